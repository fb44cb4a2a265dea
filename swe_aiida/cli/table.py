"""Runs as a table for the terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..common.wording import one_line
from ..queries import Run
from ..queries.cells import run_columns


def table(runs: Sequence[Run], extra: Mapping[str, Sequence[Any]] | None = None) -> str:
    """`extra` holds further columns, by their headings."""
    return text_table(run_columns(runs) | dict(extra or {}))


def text_table(columns: Mapping[str, Sequence[Any]]) -> str:
    padded = []
    for heading, values in columns.items():
        cells = ["" if value is None else one_line(str(value)) for value in values]
        width = max(map(len, [heading, *cells]))
        padded.append([cell.ljust(width) for cell in (heading, "-" * width, *cells)])
    return "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))
