"""Reads the atoms, the projections and the k grid from Wannier90's input file, seedname.win."""

import re
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..inputs import decode, read_bytes
from ..key_types import Shape
from ..units import ANGSTROM
from .projections import Atoms


def read_win(path: Path, lattice: np.ndarray) -> tuple[Atoms, list[str], Shape | None]:
    """The atoms (bohr), projections and k grid of the run that made a model with `lattice`."""
    text = re.sub(r"[!#].*", "", decode(read_bytes(path), path))
    cell, unit = _without_unit(_block(text, "unit_cell_cart"))
    vectors = [_vector(row, path) * unit for row in cell]
    if len(vectors) != 3:
        raise InputError(f"{path}: should have a block unit_cell_cart with three vectors")
    if abs(vectors - lattice).max() > 1e-3:
        raise InputError(f"{path}: its lattice is not the model's; it belongs to another run")
    rows, unit = _without_unit(_block(text, "atoms_cart"))
    basis = unit * np.eye(3)
    if not rows:
        rows, basis = _without_unit(_block(text, "atoms_frac"))[0], lattice
    if not rows:
        raise InputError(f"{path}: should have a block atoms_cart or atoms_frac")
    atoms = [(label, _vector(numbers, path) @ basis) for label, *numbers in rows]
    mesh = re.search(r"mp_grid" + r"[\s:=,]+([1-9]\d*)" * 3, text, re.I)
    grid = (int(mesh[1]), int(mesh[2]), int(mesh[3])) if mesh else None
    return atoms, _block(text, "projections"), grid


def _block(text: str, name: str) -> list[str]:
    found = re.search(rf"begin[\s:=]*{name}\b(.*?)end[\s:=]*{name}\b", text, re.I | re.S)
    return [line.strip() for line in found[1].splitlines() if line.strip()] if found else []


def _without_unit(lines: list[str]) -> tuple[list[list[str]], float]:
    rows = [line.replace(",", " ").split() for line in lines]
    if rows and len(rows[0]) == 1:
        return rows[1:], 1.0 if "bohr" in rows[0][0].lower() else ANGSTROM
    return rows, ANGSTROM


def _vector(words: list[str], path: Path) -> np.ndarray:
    try:
        x, y, z = np.asarray_chkfinite([w.lower().replace("d", "e") for w in words[:3]], float)
    except ValueError:
        raise InputError(f"{path}: '{' '.join(words):.60}' should be three numbers") from None
    return np.array([x, y, z])
