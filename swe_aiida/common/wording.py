"""Nested settings as text, for the terminal and the report alike."""

import zlib
from collections.abc import Mapping
from typing import Any

_LONGEST_LIST = 16


def flatten(nested: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """By the keys that a scan takes, such as hhg.pulses[0].fwhm_fs for the first pulse."""
    flat: dict[str, Any] = {}
    for key, value in nested.items():
        if isinstance(value, list) and value and all(isinstance(x, Mapping) for x in value):
            for index, item in enumerate(value):
                flat |= flatten(item, f"{prefix}{key}[{index}].")
        elif isinstance(value, Mapping):
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def in_words(value: Any, digits: int = 6) -> str:
    """As a job file would have it."""
    if isinstance(value, Mapping):
        return ", ".join(f"{key} {in_words(x, digits)}" for key, x in flatten(value).items())
    if isinstance(value, list | tuple) and len(value) > _LONGEST_LIST:
        # The checksum tells two lists apart that differ only in what is left out.
        ends = ", ..., ".join(in_words(item, digits) for item in (value[0], value[-1]))
        checksum = zlib.crc32(" ".join(in_words(item, 12) for item in value).encode())
        return f"[{ends}] ({len(value)} items, checksum {checksum:08x})"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(in_words(item, digits) for item in value) + "]"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.{digits}g}"
    return "-" if value is None else str(value)


def one_line(text: str) -> str:
    """A label may hold line breaks, or codes that a terminal would obey."""
    return text if text.isprintable() else "".join(x if x.isprintable() else " " for x in text)


def grid_in_words(counts: Any) -> str:
    return " x ".join(map(str, counts))
