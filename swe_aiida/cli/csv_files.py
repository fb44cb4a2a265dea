"""A result as CSV files: one for each table that its parts declare."""

import re
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from ..common.output import Kind, followed, free_name, tag_of, write_whole
from ..common.wording import csv_text
from ..solver import InputError, Result, Scan, read_result
from ..solver.results import RESULT_ENDINGS, stem_of

# Columns by their headings.
Table = dict[str, list[float | str]]
_LONGEST_LINE = 1 << 24


def _is_our_table(file: BinaryIO) -> bool:
    """A mark would trip other readers, so it is known by its caveats, which end every row.

    A column or a row that someone has added spoils that, as do a spreadsheet's line ends.
    """
    heading = file.readline(_LONGEST_LINE)
    if not (b",converged," in heading and heading.endswith(b",preview\n")):
        return False
    return all(line.endswith((b",0\n", b",1\n")) for line in file)


_TABLE = Kind("table as swe-aiida wrote it", _is_our_table)


def save_tables(result: Result, file: Path, folder: Path, shared: bool = False) -> list[Path]:
    """Writes each table of the result in `file` as STEM_NAME.csv.

    `shared` says that `folder` is known to hold the files of another result of the same name.
    """
    paths, tag = [], tag_of(file, folder)
    for name, table in _tables(result).items():
        path = folder / f"{stem_of(file)}_{name}.csv"
        taken = shared or _is_of_another(path, file)
        path = free_name(path, _TABLE, tag, "is the name of another result's table" * taken)
        text = csv_text([table, *zip(*table.values(), strict=True)])
        paths.append(write_whole(path, _TABLE, text.encode()))
    return paths


def _is_of_another(table: Path, file: Path) -> bool:
    """Whether a result beside it has such a table, as a.h5 and a_independent.h5 both may."""
    for cut in re.finditer("_", table.stem):
        stem, name = table.stem[: cut.start()], table.stem[cut.end() :]
        for other in (table.parent / (stem + ending) for ending in ("", *RESULT_ENDINGS)):
            if other.is_file() and followed(other) != followed(file):
                with suppress(InputError):
                    if name.startswith(tuple(read_result(other).parts)):
                        return True
    return False


def _tables(result: Result) -> dict[str, Table]:
    tables = {}
    for name, part in result.parts.items():
        declared = {name: part.columns()}
        declared |= {f"{name}_{key}": columns for key, columns in part.further_tables().items()}
        # The caveats are columns, for a comment line would trip spreadsheets and pandas.
        caveats = {"converged": getattr(part, "converged", True), "preview": result.preview}
        for title, columns in declared.items():
            table: Table = {heading: values.tolist() for heading, values in columns.items()}
            rows = len(next(iter(table.values())))
            for heading, holds in caveats.items():
                table[heading] = [int(x) for x in table.get(heading, [holds] * rows)]
            tables[title] = table
    for name, scan in ("scan", result.scan), ("independent_scan", result.independent_scan):
        if scan:
            tables[name] = _with_key_and_units(tables[name], scan, result.points[0])
    return tables


def _with_key_and_units(table: Table, scan: Scan, point: Result) -> Table:
    """A scan does not hold the units that depend on the crystal's dimensions, but its points do."""
    units = {}
    if point.conductivity:
        units["absorption"] = point.conductivity.unit
    if point.susceptibility:
        names = "chi2", "chi3", "shift_conductivity"
        units |= dict(zip(names, point.susceptibility.units, strict=True))
    # A label rounds its number, and values that are no numbers are stored as their indices.
    named: Table = {scan.key: table["value"] if scan.is_numeric else list(scan.labels)}
    for heading, values in table.items():
        unit = next((f"_{unit}" for name, unit in units.items() if name in heading), "")
        if heading != "value":
            named[heading + unit.replace(" ", "*")] = values
    return named
