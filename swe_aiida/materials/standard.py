"""One cell and one orientation for each crystal, however its file describes it."""

import contextlib
import warnings
from collections.abc import Iterator
from itertools import product

import numpy as np
import spglib
from ase import Atoms
from ase.geometry import minkowski_reduce
from ase.spacegroup.symmetrize import refine_symmetry

from ..solver import InputError

_TOLERANCE_ANGSTROM = 1e-3
# The same for all sheets, so that they can be compared. The protocol sets the one that is used.
_VACUUM_ANGSTROM = 15.0
# Two crystals are one if their lattice vectors and their atoms agree as well as this.
_SAME_STRAIN, _SAME_ANGSTROM = 1e-3, 0.02


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # between ASE and spglib
        yield


def standardise(crystal: Atoms, source: str) -> Atoms:
    """The primitive cell. A sheet lies in xy with its shortest lattice vector along x; bulk lies
    as its conventional cell does in spglib. `crystal.pbc` is false across vacuum.
    """
    dimensions = int(crystal.pbc.sum())
    if dimensions < 2:
        kind = "a chain" if dimensions else "a molecule"
        raise InputError(f"{source}: is {kind}; only sheets and bulk crystals are supported")
    with _quietly():
        if dimensions == 3:
            return _primitive(crystal, source, keep_orientation=False)
        sheet = _upright(_primitive(_upright(crystal), source, keep_orientation=True))
        sheet.pbc = True
        refine_symmetry(sheet, symprec=_TOLERANCE_ANGSTROM)
        sheet.pbc = True, True, False
        return _upright(sheet)


def _primitive(crystal: Atoms, source: str, keep_orientation: bool) -> Atoms:
    given = crystal.cell.array, crystal.get_scaled_positions(), crystal.numbers
    found = spglib.standardize_cell(
        given,  # type: ignore[arg-type]
        to_primitive=True,
        no_idealize=keep_orientation,
        symprec=_TOLERANCE_ANGSTROM,
    )
    if found is None:
        raise InputError(f"{source}: spglib finds no primitive cell in it")
    cell, fractions, numbers = found
    primitive = Atoms(numbers, scaled_positions=fractions, cell=cell, pbc=True)
    if not crystal.pbc.all():
        # spglib may permute the axes, or tilt the one across the vacuum.
        tall = np.diag([1, 1, 1e3])
        reduced = minkowski_reduce(primitive.cell @ tall)[0] @ np.linalg.inv(tall)
        primitive.set_cell(reduced[np.argsort(abs(reduced[:, 2]))])
        primitive.pbc = True, True, False
    return primitive


def _upright(sheet: Atoms) -> Atoms:
    """In the xy plane, with an obtuse or right angle, the first atom on the z axis, and vacuum."""
    across = int(np.flatnonzero(~sheet.pbc)[0])
    a, b = sorted(minkowski_reduce(sheet.cell, sheet.pbc)[0][sheet.pbc], key=_rounded_length)
    if a @ b > _TOLERANCE_ANGSTROM:
        b = -b
    # The cell's edge may cut through the sheet.
    fractions = sheet.cell.scaled_positions(sheet.positions)[:, across]
    ordered = np.sort(fractions % 1)
    bottom = ordered[np.diff(ordered, prepend=ordered[-1] - 1).argmax()]
    whole = sheet.positions - np.outer(np.floor(fractions - bottom + 1e-6), sheet.cell[across])
    x, z = a / np.linalg.norm(a), np.cross(a, b) / np.linalg.norm(np.cross(a, b))
    axes = np.array([x, np.cross(z, x), z])
    positions = (whole - whole[0]) @ axes.T
    positions[:, 2] += _VACUUM_ANGSTROM / 2 - positions[:, 2].min()
    (ax, _, _), (bx, by, _) = axes @ a, axes @ b
    cell = [[ax, 0, 0], [bx, by, 0], [0, 0, np.ptp(positions[:, 2]) + _VACUUM_ANGSTROM]]
    upright = Atoms(sheet.numbers, positions, cell=cell, pbc=(True, True, False))
    upright.wrap()
    return upright


def _rounded_length(vector: np.ndarray) -> float:
    return round(float(np.linalg.norm(vector)), 6)


def is_same_crystal(first: Atoms, second: Atoms) -> bool:
    """For standardised structures: equal but for rounding, so that a strained one is another.

    Not ASE's comparator, which takes 1H-MoS2 for 1T.
    """
    if sorted(first.numbers) != sorted(second.numbers) or (first.pbc != second.pbc).any():
        return False
    basis = np.array(minkowski_reduce(first.cell)[0])
    ours = (first.positions - first.positions[0]) @ np.linalg.inv(basis)
    alike = first.numbers[:, None] == second.numbers
    for other in _congruent_bases(basis, second):
        theirs = second.positions @ np.linalg.inv(other)
        for origin in theirs[alike[0]]:
            apart = theirs - origin - ours[:, None]
            close = np.linalg.norm((apart - apart.round()) @ basis, axis=-1) < _SAME_ANGSTROM
            if (close & alike).any(axis=1).all():
                return True
    return False


def _congruent_bases(basis: np.ndarray, crystal: Atoms) -> Iterator[np.ndarray]:
    """Each basis of the crystal's lattice that has the lengths and angles of a reduced one."""
    vectors = np.array(list(product((-1, 0, 1), repeat=3))) @ minkowski_reduce(crystal.cell)[0][:]
    lengths = np.linalg.norm(basis, axis=1)
    fits = abs(np.linalg.norm(vectors, axis=1) / lengths[:, None] - 1) < _SAME_STRAIN
    for other in map(np.array, product(*(vectors[fit] for fit in fits))):
        strain = (other @ other.T - basis @ basis.T) / np.outer(lengths, lengths) / 2
        if abs(strain).max() < _SAME_STRAIN:
            yield other
