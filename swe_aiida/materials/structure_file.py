"""Checks a crystal that was read from a file, and tells a sheet from bulk."""

import warnings
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.neighborlist import neighbor_list
from ase.spacegroup.symmetrize import refine_symmetry

from ..solver import InputError
from .formats import check_count, read_all

# Layers in a van der Waals crystal are at most about 4 A apart.
_VACUUM_ANGSTROM = 6.0
_LEAST_DISTANCE_ANGSTROM = 0.5
_LONGEST_ANGSTROM = 1000.0
# Files round 1/3 to a few digits, which would cost pw.x and the spectra their symmetry.
_ROUNDING_ANGSTROM = 1e-3


def read_structure(path: Path) -> Atoms:
    found = read_all(path)
    if len(found) != 1:
        raise InputError(f"{path}: should hold one structure, but holds {len(found)}")
    return as_crystal(found[0], str(path))


def as_crystal(atoms: Atoms, source: str) -> Atoms:
    """Most formats call every crystal periodic in three directions, so we look for vacuum."""
    try:
        _check_sites(atoms)
        crystal = Atoms(atoms.numbers, atoms.positions, cell=atoms.cell, pbc=True)
        _complete_cell(crystal)
        if len(neighbor_list("d", crystal, _LEAST_DISTANCE_ANGSTROM)):
            raise InputError(f"two atoms are closer than {_LEAST_DISTANCE_ANGSTROM} A")
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    periodic = [_widest_gap(crystal, axis) < _VACUUM_ANGSTROM for axis in range(3)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # between ASE and spglib
        refine_symmetry(crystal, symprec=_ROUNDING_ANGSTROM)
    crystal.pbc = periodic
    return crystal


def _check_sites(atoms: Atoms) -> None:
    check_count(len(atoms))
    if not len(atoms) or not (np.abs([*atoms.positions, *atoms.cell]) <= _LONGEST_ANGSTROM).all():
        raise InputError(
            f"should hold atoms, with finite positions and a cell within {_LONGEST_ANGSTROM:g} A"
        )
    if not ((atoms.numbers > 0) & (atoms.numbers <= 118)).all():
        raise InputError("has an atom of no known element")
    # A CIF writes ? or . for an occupancy that it does not state.
    shares = [x for site in atoms.info.get("occupancy", {}).values() for x in site.values()]
    if any(share not in ("?", ".") and not _is_whole(share) for share in shares):
        raise InputError("has partly occupied sites; give an ordered structure")
    if atoms.get_initial_magnetic_moments().any():
        raise InputError("has magnetic moments, but magnets are not supported")


def _is_whole(occupancy: object) -> bool:
    return isinstance(occupancy, int | float) and occupancy >= 0.999


def _complete_cell(crystal: Atoms) -> None:
    """A sheet may come without a third lattice vector."""
    if not crystal.cell[2].any() and np.linalg.norm(np.cross(*crystal.cell[:2])) > 0.1:
        crystal.center(vacuum=_VACUUM_ANGSTROM, axis=2)
    if crystal.cell.volume < 1:
        raise InputError("has no unit cell. Use a CIF, POSCAR or extended XYZ file")
    if min(_period(crystal, axis) for axis in range(3)) < _LEAST_DISTANCE_ANGSTROM:
        raise InputError(
            f"two faces of its cell are closer than {_LEAST_DISTANCE_ANGSTROM} A; the cell is "
            f"{crystal.cell[:].round(3).tolist()}"
        )


def _period(atoms: Atoms, axis: int) -> float:
    return float(1 / np.linalg.norm(atoms.cell.reciprocal()[axis]))


def _widest_gap(atoms: Atoms, axis: int) -> float:
    """The thickest empty slab that cuts the lattice vector `axis`, in A."""
    fractions = np.sort(atoms.cell.scaled_positions(atoms.positions)[:, axis] % 1)
    return float(np.diff(fractions, append=fractions[0] + 1).max() * _period(atoms, axis))
