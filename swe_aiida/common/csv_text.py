"""Rows as CSV, in which text stays text when a spreadsheet opens it."""

import csv
import re
from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    """Numbers read back exactly. A text that would be taken for a formula gets a leading '."""
    lines: list[str] = []
    # The writer quotes only the line breaks that it ends its own rows with, so it is left both.
    csv.writer(SimpleNamespace(write=lines.append)).writerows(map(_cell, row) for row in rows)
    return "".join(line.removesuffix("\r\n") + "\n" for line in lines)


def _cell(value: Any) -> Any:
    is_formula = isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value)
    return f"'{value}" if is_formula else value
