"""Values as text, for the terminal, the report and spreadsheets alike."""

import csv
import re
import zlib
from collections.abc import Iterable, Mapping
from types import SimpleNamespace
from typing import Any

_LONGEST_LIST = 16
_CHAINED = "\n\nThe above exception was the direct cause of the following exception:"
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")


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


def first_exception(traceback: str | None) -> str:
    """A traceback's last line; of a chain, the cause's. AiiDA's wrappers say only where."""
    return (traceback or "").partition(_CHAINED)[0].strip().rpartition("\n")[2]


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    """Numbers read back exactly. What a spreadsheet would take for a formula gets a leading '."""
    lines: list[str] = []
    # The writer quotes only the line breaks that it ends its own rows with, so it is left both.
    csv.writer(SimpleNamespace(write=lines.append)).writerows(map(_cell, row) for row in rows)
    return "".join(line.removesuffix("\r\n") + "\n" for line in lines)


def _cell(value: Any) -> Any:
    is_formula = isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value)
    return f"'{value}" if is_formula else value
