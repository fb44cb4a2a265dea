"""Restores the symmetry that a file's rounding or a relaxation's noise has hidden.

Without it pw.x would work many times as long, and forbidden harmonics would appear.
"""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from ase import Atoms
from ase.geometry import minkowski_reduce

from ..solver.symmetry.group import Group, ask_spglib, space_group
from .notes import Notes

EXACT_ANGSTROM = 1e-5
# What a relaxation leaves, however many digits it prints.
_NOISE_ANGSTROM = 0.01
# An atom's tolerance over this length is that of the strain: 0.1 % for the noise.
_STRAINED_ANGSTROM = 10.0
_CARTESIAN_ANGSTROM = 2e-3  # what positions in A with three decimals leave
_MOST_ANGSTROM, _WIDEST_SEARCH_ANGSTROM = 0.1, 0.8
_UNREMARKABLE_ANGSTROM, _UNREMARKABLE_STRAIN = 1e-4, 1e-5
# The cosines between the Cartesian axes and those of a cubic or hexagonal cell, as people lay it.
_COSINES = np.outer([1, -1], np.sqrt([0, 1 / 4, 1 / 2, 3 / 4, 1])).ravel()


@dataclass(frozen=True)
class Distortion:
    shift_angstrom: float  # the largest of any atom
    strain: float  # the largest principal one

    def is_within(self, limit: "Distortion", times: float = 1) -> bool:
        return self.shift_angstrom <= times * limit.shift_angstrom and self.strain <= limit.strain

    def __str__(self) -> str:
        return f"atoms by {self.shift_angstrom:.4f} A and the lattice by {self.strain:.3%}"


def dataset(crystal: Atoms, tolerance_angstrom: float = EXACT_ANGSTROM) -> Any:
    """What spglib knows of the crystal, or None. A sheet counts as its cell with the vacuum."""
    cell = crystal.cell.array, crystal.get_scaled_positions(wrap=False), crystal.numbers
    return ask_spglib("get_symmetry_dataset", cell, tolerance_angstrom)


def rounding_of(atoms: Atoms) -> Distortion:
    """How far from the crystal that was meant the digits of its file may have put it.

    It is told from the numbers themselves, and so holds for any format. Fewer than three decimals
    of a reduced coordinate, as in 0.25, count as three.
    """
    cell = atoms.cell.complete()
    corners = np.array(list(product((-1, 1), repeat=3))) @ atoms.cell[:]
    rounded = _has_decimals(cell.scaled_positions(atoms.positions), 3)
    # An atom is off by half a digit, and the mean of its images by up to as much again.
    shift = 0.75e-3 * np.linalg.norm(corners, axis=1).max() if rounded else 0.0
    # Less than half of the second decimal, so that 3.30 and 3.31 stay two lengths.
    length = 4.5e-3 if _has_decimals(atoms.cell[:], 2) else 1.5e-3
    strain = length * np.linalg.norm(np.linalg.pinv(atoms.cell[:]), 2)
    return Distortion(min(float(shift), _MOST_ANGSTROM), min(float(strain), 0.005))


def _has_decimals(values: np.ndarray, count: int) -> bool:
    return bool(abs(values - values.round(count)).max() < 1e-9)


def symmetrised(
    crystal: Atoms, rounding: Distortion, tolerance_angstrom: float | None, notes: Notes
) -> Atoms:
    """The most symmetric crystal within the tolerance, in the same cell.

    With no tolerance given, it is the larger of `rounding` and a relaxation's noise.
    """
    shift = tolerance_angstrom or _NOISE_ANGSTROM
    limit = Distortion(shift, shift / _STRAINED_ANGSTROM)
    if tolerance_angstrom is None:
        limit = Distortion(max(shift, rounding.shift_angstrom), max(limit.strain, rounding.strain))
    near = None
    # spglib compares pairs of atoms that are both off, so it needs more room than our limit.
    for search in min(10 * limit.shift_angstrom, _WIDEST_SEARCH_ANGSTROM) / 1.5 ** np.arange(18):
        if (found := _idealised(crystal, search)) is None:
            continue
        ideal, moved = found
        group = dataset(ideal)
        if group is None:
            continue
        words = f"{group.international} ({group.number})"
        if moved.is_within(limit):
            _tell(words, moved, rounding, notes)
            if near and tolerance_angstrom is None:
                notes.warnings.append(f"its space group is {words}, but {near}")
            return _aligned(ideal, group.std_rotation_matrix)
        if moved.is_within(limit, times=3):
            needed = 1.2 * max(moved.shift_angstrom, _STRAINED_ANGSTROM * moved.strain)
            near = (
                f"to move {moved} would give it {words}; if that is meant, set "
                f"symmetry_tolerance_angstrom: {needed:.2g}"
            )
    return crystal


def _tell(group: str, moved: Distortion, rounding: Distortion, notes: Notes) -> None:
    if moved.is_within(Distortion(_UNREMARKABLE_ANGSTROM, _UNREMARKABLE_STRAIN)):
        return
    words = f"the symmetry {group} was restored, which moved {moved}"
    if moved.is_within(
        Distortion(max(rounding.shift_angstrom, _CARTESIAN_ANGSTROM), rounding.strain)
    ):
        notes.changes.append(words)
    else:
        way_out = "if that distortion is meant, set symmetry_tolerance_angstrom: 0.0001"
        notes.warnings.append(f"{words}; {way_out}")


def _idealised(crystal: Atoms, search: float) -> tuple[Atoms, Distortion] | None:
    """The crystal averaged over the operations that spglib finds within `search`, in A."""
    if (whole := dataset(crystal, search)) is None:
        return None
    # In the primitive cell there are at most 48 operations, however large the supercell.
    multiple = np.round(
        crystal.cell[:] @ np.linalg.inv(minkowski_reduce(whole.primitive_lattice)[0])
    )
    lattice = np.linalg.solve(multiple, crystal.cell[:])
    given = crystal.positions @ np.linalg.inv(lattice)
    _, first, site = np.unique(whole.mapping_to_primitive, return_index=True, return_inverse=True)
    offsets = _nearest(given - given[first][site])
    fractions = given[first] + [offsets[site == i].mean(axis=0) for i in range(len(first))]
    kinds = crystal.numbers[first]
    primitive = Atoms(kinds, scaled_positions=fractions, cell=lattice)
    if not (
        group := space_group(lattice, list(zip(kinds, primitive.positions, strict=True)), search)
    ):
        return None
    exact = group.symmetric_places(primitive.get_scaled_positions(wrap=False), lattice, kinds)
    shifts = _nearest(exact[site] - given) @ lattice
    stretch = _symmetric_stretch(lattice, group)
    positions, cell = (crystal.positions + shifts) @ stretch, crystal.cell[:] @ stretch
    moved = np.linalg.norm(shifts, axis=1).max(), np.linalg.norm(stretch - np.eye(3), 2)
    ideal = Atoms(crystal.numbers, positions, cell=cell, pbc=crystal.pbc)
    return ideal, Distortion(*map(float, moved))


def _nearest(fractions: np.ndarray) -> np.ndarray:
    return fractions - fractions.round()


def _symmetric_stretch(lattice: np.ndarray, group: Group) -> np.ndarray:
    """The pure strain, plus one, that gives the lattice a metric which the group keeps."""
    metric = np.mean([g.cell_map @ lattice @ lattice.T @ g.cell_map.T for g in group], axis=0)
    inverse = np.linalg.inv(lattice)
    squares, axes = np.linalg.eigh(inverse @ metric @ inverse.T)
    return axes * np.sqrt(squares) @ axes.T


def _aligned(crystal: Atoms, to_standard: np.ndarray) -> Atoms:
    """Noise also turns a crystal a little, and pw.x sees only symmetry along its own axes."""
    exact = _COSINES[abs(to_standard[..., None] - _COSINES).argmin(axis=-1)]
    turn = to_standard.T @ exact
    keeps_plane = crystal.pbc.all() or abs(turn[2, :2]).max() < 1e-9
    if np.allclose(turn @ turn.T, np.eye(3)) and abs(turn - np.eye(3)).max() < 2e-3 and keeps_plane:
        crystal.set_cell(crystal.cell[:] @ turn, scale_atoms=True)
    crystal.cell[:] = np.where(abs(crystal.cell[:]) < 1e-10, 0, crystal.cell[:])
    return crystal
