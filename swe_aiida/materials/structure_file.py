"""Reads a crystal with ASE, and tells a sheet from bulk."""

import warnings
from pathlib import Path

import ase.io
import numpy as np
from ase import Atoms
from ase.io.formats import UnknownFileTypeError
from ase.neighborlist import neighbor_list
from ase.spacegroup.symmetrize import refine_symmetry

from ..solver import InputError

# Layers in a van der Waals crystal are at most about 4 A apart.
_VACUUM_ANGSTROM = 6.0
_LEAST_DISTANCE_ANGSTROM = 0.5
# Files round 1/3 to a few digits, which would cost pw.x and the spectra their symmetry.
_ROUNDING_ANGSTROM = 1e-3


def read_structure(path: Path) -> Atoms:
    """Most formats call every crystal periodic in three directions, so we look for vacuum."""
    atoms = _read(path)
    if not len(atoms) or not np.isfinite([*atoms.positions, *atoms.cell]).all():
        raise InputError(f"{path}: should hold atoms, with finite positions")
    if atoms.cell.rank == 2 and not atoms.cell[2].any():
        atoms.center(vacuum=_VACUUM_ANGSTROM, axis=2)
    if atoms.cell.volume < 1:
        raise InputError(f"{path}: has no unit cell. Use a CIF, POSCAR or extended XYZ file")
    if any(min(site.values()) < 0.999 for site in atoms.info.get("occupancy", {}).values()):
        raise InputError(f"{path}: has partly occupied sites; give an ordered structure")
    if atoms.get_initial_magnetic_moments().any():
        raise InputError(f"{path}: has magnetic moments, but magnets are not supported")
    periodic = [_widest_gap(atoms, axis) < _VACUUM_ANGSTROM for axis in range(3)]
    crystal = Atoms(atoms.numbers, atoms.positions, cell=atoms.cell, pbc=True)
    if len(neighbor_list("d", crystal, _LEAST_DISTANCE_ANGSTROM)):
        raise InputError(f"{path}: two atoms are closer than {_LEAST_DISTANCE_ANGSTROM} A")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # between ASE and spglib
        refine_symmetry(crystal, symprec=_ROUNDING_ANGSTROM)
    crystal.pbc = periodic
    return crystal


def _read(path: Path) -> Atoms:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = ase.io.read(path, ":", do_not_split_by_at_sign=True)
    except UnknownFileTypeError:
        raise InputError(
            f"{path}: is empty or of no format that ASE knows. Use a CIF, POSCAR or extended XYZ "
            "file, or a workflow file whose name ends in .yaml"
        ) from None
    except Exception as error:  # each of ASE's readers fails in its own way
        raise InputError(f"{path}: cannot be read as a structure: {error!r}") from None
    if len(found) != 1:
        raise InputError(f"{path}: should hold one structure, but holds {len(found)}")
    return found[0]  # type: ignore[return-value]


def _widest_gap(atoms: Atoms, axis: int) -> float:
    """The thickest empty slab that cuts the lattice vector `axis`, in A."""
    fractions = np.sort(atoms.cell.scaled_positions(atoms.positions)[:, axis] % 1)
    period = 1 / np.linalg.norm(atoms.cell.reciprocal()[axis])
    return float(np.diff(fractions, append=fractions[0] + 1).max() * period)
