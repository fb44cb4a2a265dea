"""Tells the kinds of measured files apart."""

import math
import re
from pathlib import Path

from ..common.files import MEGABYTE, read_text
from ..common.inputs import read_yaml
from ..solver import InputError
from ..solver.job import Meanings
from .columns import table_curves
from .measurement import Measurement
from .refractiveindex import record_curves

_MOST_BYTES = 16 * MEGABYTE


def read_measured(
    path: str | Path, thickness_angstrom: float | None = None, columns: Meanings = ()
) -> Measurement:
    """Reads a table with named columns, or a page of refractiveindex.info as YAML or CSV.

    Args:
        path: The file.
        thickness_angstrom: That which a sheet's n and k, or its dielectric function, assume.
        columns: What a table's columns hold, by their headings or their numbers from 1, such as
            `{"Sample 2": "reflectance (%)", 3: "ignore"}`; or a list for all in turn.

    Raises:
        InputError: The file cannot be read, or does not say what it holds.
    """
    if thickness_angstrom is not None and not 0 < thickness_angstrom < math.inf:
        raise InputError(f"the thickness should be above 0 angstrom; got {thickness_angstrom}")
    path = Path(path)
    content = read_text(path, _MOST_BYTES)
    is_record = path.suffix.lower() in (".yml", ".yaml") or re.search(r"(?m)^DATA:\s*$", content)
    record = read_yaml(path, _MOST_BYTES) if is_record else None
    try:
        if re.match(r"(?i)\s*<(!doctype|html)", content):
            raise InputError("is a web page. Save the page's CSV file, or its database record")
        curves = record_curves(record) if record else table_curves(content, columns)
    except InputError as error:
        raise InputError(f"{path}{',' if str(error).startswith('line') else ':'} {error}") from None
    return Measurement(path.name, curves, thickness_angstrom)
