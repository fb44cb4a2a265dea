"""Runs as a table for the terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

from tabulate import tabulate

from ..queries import Run
from ..queries.cells import run_columns


def table(runs: Sequence[Run], extra: Mapping[str, Sequence[Any]] | None = None) -> str:
    """`extra` holds further columns, by their headings."""
    return text_table(run_columns(runs) | dict(extra or {}))


def text_table(columns: Mapping[str, Sequence[Any]]) -> str:
    rows = [[_one_line(value) for value in row] for row in zip(*columns.values(), strict=True)]
    return tabulate(rows, list(columns), disable_numparse=True)


def _one_line(value: Any) -> str:
    """A label may hold line breaks, or codes that a terminal would obey."""
    text = "" if value is None else str(value)
    return "".join(letter if letter.isprintable() else " " for letter in text)
