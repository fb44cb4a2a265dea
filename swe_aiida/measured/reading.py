"""Reads a measured file."""

import math
from pathlib import Path

from ..common.errors import InputError
from ..common.tables.columns import Meanings
from ..solver.optics import OF_ONE_CELL, read_curves
from .measurement import Measurement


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
    curves = read_curves(Path(path), columns)
    is_of_one_cell = curves.pop(OF_ONE_CELL, None) is not None
    return Measurement(Path(path).name, curves, thickness_angstrom, is_of_one_cell)
