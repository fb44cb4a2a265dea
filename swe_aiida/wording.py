"""Nested settings as text, for the terminal and the report alike."""

from collections.abc import Mapping
from typing import Any


def flatten(nested: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """By dotted keys. The mappings in a list, such as pulses, are counted from 1."""
    flat = {}
    for key, value in nested.items():
        if isinstance(value, list) and value and all(isinstance(x, Mapping) for x in value):
            value = {str(number): item for number, item in enumerate(value, start=1)}
        if isinstance(value, Mapping):
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def in_words(value: Any, digits: int = 6) -> str:
    """As a job file would have it."""
    if isinstance(value, Mapping):
        return ", ".join(f"{key} {in_words(x, digits)}" for key, x in flatten(value).items())
    if isinstance(value, list | tuple):
        return "[" + ", ".join(in_words(item, digits) for item in value) + "]"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.{digits}g}"
    return "-" if value is None else str(value)


def grid_in_words(counts: Any) -> str:
    return " x ".join(map(str, counts))
