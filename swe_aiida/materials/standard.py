"""One cell and one orientation for each crystal, however its file describes it.

All crystals here are exactly symmetric, and sheets lie in xy, as `as_crystal` leaves them.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
from ase import Atoms
from ase.geometry import minkowski_reduce

from ..solver import InputError
from ..solver.symmetry.group import ask_spglib
from ..solver.symmetry.lattice import coinciding, superpositions
from .periodicity import SHEET, VACUUM_ANGSTROM
from .symmetry import EXACT_ANGSTROM, dataset

# Two crystals are one if their lattice vectors and their atoms agree as well as this.
_SAME_STRAIN, _SAME_ANGSTROM = 1e-3, 0.02
_EQUAL_ANGSTROM = 1e-4
_FIRST_TRIGONAL_GROUP = 143


def primitive_cell(crystal: Atoms) -> Atoms:
    """In the same orientation; the crystal itself if its own cell is as good as the standard."""
    standard = _primitive(crystal, keep_orientation=True)
    ours, theirs = standard.cell.lengths(), crystal.cell.lengths()
    # A k grid holds the K point only if the two hexagonal axes come first.
    any_order = dataset(crystal).number < _FIRST_TRIGONAL_GROUP
    as_short = np.allclose(ours, theirs) or (any_order and theirs.sum() < ours.sum() + 1e-6)
    return crystal if len(standard) == len(crystal) and as_short else standard


def standardise(crystal: Atoms, source: str) -> Atoms:
    """A sheet with its shortest lattice vector along x; bulk as its conventional cell lies in
    spglib.
    """
    try:
        primitive = _primitive(crystal, keep_orientation=not crystal.pbc.all())
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return primitive if crystal.pbc.all() else _along_x(primitive)


def _primitive(crystal: Atoms, keep_orientation: bool) -> Atoms:
    given = crystal.cell.array, crystal.get_scaled_positions(), crystal.numbers
    options = {"to_primitive": True, "no_idealize": keep_orientation, "symprec": EXACT_ANGSTROM}
    if not (found := ask_spglib("standardize_cell", given, **options)):
        raise InputError("spglib finds no primitive cell in it")
    cell, fractions, numbers = found
    if crystal.pbc.all():
        return Atoms(numbers, scaled_positions=fractions, cell=cell, pbc=True)
    return _primitive_sheet(crystal, np.array(cell))


def _primitive_sheet(sheet: Atoms, lattice: np.ndarray) -> Atoms:
    """With the two shortest vectors in the plane, at an obtuse or right angle."""
    # spglib may permute the axes, or tilt the one across the vacuum.
    tall = np.diag([1, 1, 1e3])
    reduced = minkowski_reduce(lattice @ tall)[0] @ np.linalg.inv(tall)
    first, second = reduced[np.argsort(abs(reduced[:, 2]))][:2] * [1, 1, 0]
    vectors = [i * first + j * second for i, j in product((-1, 0, 1), repeat=2) if i or j]
    a = min(vectors, key=lambda v: (_rounded_length(v), -round(v[0], 6), -v[1]))
    left = [v for v in vectors if np.cross(a, v)[2] > 1e-3]
    b = min(left, key=lambda v: (_rounded_length(v), a @ v))
    cell = [a, b if a @ b < 1e-6 else -b, [0, 0, abs(sheet.cell[2, 2])]]
    primitive = Atoms(sheet.numbers, sheet.positions, cell=cell, pbc=SHEET)
    primitive.wrap()
    _, same = coinciding(primitive.positions, primitive.positions, np.array(cell), _SAME_ANGSTROM)
    return primitive[np.unique(same.argmax(axis=1))]


def _along_x(sheet: Atoms) -> Atoms:
    """With the first atom on the z axis, and the same vacuum for all, so that they compare."""
    a, b, _ = sheet.cell
    x, z = a / np.linalg.norm(a), np.cross(a, b) / np.linalg.norm(np.cross(a, b))
    axes = np.array([x, np.cross(z, x), z])
    positions = (sheet.positions - sheet.positions[0]) @ axes.T
    positions[:, 2] += VACUUM_ANGSTROM / 2 - positions[:, 2].min()
    (ax, _, _), (bx, by, _) = axes @ a, axes @ b
    cell = [[ax, 0, 0], [bx, by, 0], [0, 0, np.ptp(positions[:, 2]) + VACUUM_ANGSTROM]]
    upright = Atoms(sheet.numbers, positions, cell=cell, pbc=SHEET)
    upright.wrap()
    return upright


def _rounded_length(vector: np.ndarray) -> float:
    return round(float(np.linalg.norm(vector)), 6)


def is_same_crystal(first: Atoms, second: Atoms) -> bool:
    """For standardised structures: equal but for rounding, so that a strained one is another.

    Not ASE's comparator, which takes 1H-MoS2 for 1T.
    """
    if not _have_same_atoms(first, second):
        return False
    basis = np.array(minkowski_reduce(first.cell)[0])
    return any(
        _superposable(first, second, np.linalg.solve(other, basis), basis, _SAME_ANGSTROM)
        for other in _congruent_bases(basis, second)
    )


def is_same_setting(first: Atoms, second: Atoms, with_vacuum: bool) -> bool:
    """The same lattice vectors and atoms, but for the origin: a model of one serves the other."""
    cell, other = first.cell[:], second.cell[:]
    return (
        _have_same_atoms(first, second)
        and abs(cell - other)[first.pbc | with_vacuum].max() <= _EQUAL_ANGSTROM
        and _superposable(first, second, np.eye(3), cell[first.pbc], _EQUAL_ANGSTROM)
    )


def _have_same_atoms(first: Atoms, second: Atoms) -> bool:
    return sorted(first.numbers) == sorted(second.numbers) and all(first.pbc == second.pbc)


def _superposable(
    first: Atoms, second: Atoms, turn: np.ndarray, periods: np.ndarray, within: float
) -> bool:
    """Whether some translation puts each atom of `first` on one of its kind in `second`, turned."""
    alike = second.numbers[:, None] == first.numbers
    found = superpositions(second.positions @ turn, first.positions, periods, within)
    return any((meets & alike).any(axis=0).all() for _, meets in found)


def _congruent_bases(basis: np.ndarray, crystal: Atoms) -> Iterator[np.ndarray]:
    """Each basis of the crystal's lattice that has the lengths and angles of a reduced one."""
    vectors = np.array(list(product((-1, 0, 1), repeat=3))) @ minkowski_reduce(crystal.cell)[0][:]
    lengths = np.linalg.norm(basis, axis=1)
    fits = abs(np.linalg.norm(vectors, axis=1) / lengths[:, None] - 1) < _SAME_STRAIN
    for other in map(np.array, product(*(vectors[fit] for fit in fits))):
        strain = (other @ other.T - basis @ basis.T) / np.outer(lengths, lengths) / 2
        if abs(strain).max() < _SAME_STRAIN:
            yield other
