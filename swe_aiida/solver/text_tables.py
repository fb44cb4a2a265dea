"""Reads the columns of numbers that a job's `table` keys name: a field, or an interaction."""

import math
import re
from pathlib import Path
from typing import Any

from .errors import InputError
from .files import MEGABYTE, read_text

_MOST_BYTES = 16 * MEGABYTE


def with_tables(keys: Any, folder: Path) -> Any:
    """With its rows in place of each table's path, so that the job is whole by itself."""
    if isinstance(keys, list):
        return [with_tables(item, folder) for item in keys]
    if not isinstance(keys, dict):
        return keys
    found = {key: with_tables(value, folder) for key, value in keys.items()}
    if isinstance(path := keys.get("table"), str | Path):
        found["table"] = read_table(located(Path(path), folder))
    if str(keys.get("key")).endswith(".table") and isinstance(keys.get("values"), list):
        found["values"] = [with_tables({"table": x}, folder)["table"] for x in keys["values"]]
    return found


def located(path: Path, folder: Path) -> Path:
    try:
        return folder / path.expanduser()
    except (RuntimeError, ValueError):  # no such user
        return folder / path


def read_table(path: Path) -> list[list[float]]:
    """Columns apart by blanks, commas or semicolons; # starts a comment, and headings may lead."""
    rows: list[list[float]] = []
    for number, line in enumerate(read_text(path, _MOST_BYTES).split("\n"), start=1):
        text = line.partition("#")[0].replace('"', "").strip(" \t,;")
        if not text or not (rows or re.match(r"[-+−]?[.,]?\d", text)):
            continue
        words = re.split(r"\s*,\s*" if "," in text else r"\s*;\s*|\s+", text)
        try:
            row = [float(word.lower().replace("d", "e").replace("−", "-")) for word in words]
        except ValueError:
            row = [math.nan]
        if not all(map(math.isfinite, row)) or len(row) != len(rows[0] if rows else row):
            count = f"{len(rows[0])} " if rows else ""
            raise InputError(
                f"{path}, line {number}: should hold {count}numbers, with decimal points; "
                f"got {text!r:.60}"
            )
        rows.append(row)
    if not rows:
        raise InputError(f"{path}: holds no rows of numbers")
    return rows
