"""Tells a sheet from bulk, and lays it in the xy plane."""

from itertools import product

import numpy as np
from ase import Atoms
from ase.geometry import minkowski_reduce
from scipy.spatial.transform import Rotation

from ..solver import InputError
from ..solver.model import LEAST_VACUUM_ANGSTROM, WIDEST_INTERLAYER_ANGSTROM, empty_slabs
from .notes import Notes

SHEET = True, True, False
# From the widest interlayer up to this, a file that does not mark a sheet draws a warning.
_SURELY_SHEET_ANGSTROM = 6.0
# Where we have to choose one. The protocol sets the vacuum that is computed.
VACUUM_ANGSTROM = 15.0
_THINNEST_CELL_ANGSTROM = 0.5
_MILLER = np.array([hkl for hkl in product((0, 1, -1), repeat=3) if hkl > (0, 0, 0)])


def as_sheet_or_bulk(atoms: Atoms, notes: Notes) -> Atoms:
    """Bulk as it is; a sheet in xy, in one piece, with its third lattice vector along z.

    An axis that `atoms.pbc` calls open is open. Most formats call every axis periodic, so there
    we look for vacuum.
    """
    crystal = Atoms(atoms.numbers, atoms.positions, cell=atoms.cell, pbc=True)
    if atoms.cell.rank < 2:
        raise InputError("has no unit cell. Use a CIF, POSCAR or extended XYZ file")
    periodic = atoms.pbc & atoms.cell.mask()
    _refuse_below_two(periodic.sum(), f"it is marked as periodic along {periodic.sum()} axes (pbc)")
    if not periodic.all():
        _open_axis(crystal, int(periodic.argmin()), notes)
    _check_cell(crystal)
    normals, widest = _vacuum_normals(crystal)
    dimensions = 3 - np.linalg.matrix_rank(normals) if len(normals) else 3
    _refuse_below_two(dimensions, f"{LEAST_VACUUM_ANGSTROM:g} A of vacuum or more surround it")
    if WIDEST_INTERLAYER_ANGSTROM < widest < _SURELY_SHEET_ANGSTROM:
        notes.warnings.append(
            f"its layers are {widest:.2g} A apart, so it is taken for "
            + ("bulk; for a sheet, add vacuum" if dimensions == 3 else "a sheet with little vacuum")
        )
    return crystal if dimensions == 3 else _flat(crystal, normals[0], notes)


def _refuse_below_two(dimensions: int, evidence: str) -> None:
    if dimensions < 2:
        kind = "a chain" if dimensions else "a molecule"
        raise InputError(f"is {kind}, for {evidence}; only sheets and bulk crystals are supported")


def _open_axis(crystal: Atoms, axis: int, notes: Notes) -> None:
    """Makes room along an open axis, whose lattice vector may be short or absent."""
    normal = np.cross(crystal.cell[axis - 2], crystal.cell[axis - 1])
    if np.linalg.norm(normal) < 0.1:
        raise InputError("has no unit cell: its two periodic lattice vectors span no area")
    normal /= np.linalg.norm(normal)
    normal *= np.sign(crystal.cell[axis] @ normal) or 1
    period, heights = crystal.cell[axis] @ normal, crystal.positions @ normal
    ordered = np.sort(heights)
    gaps = np.diff(ordered)
    if 0 < period - np.ptp(heights) < gaps.max(initial=0) > WIDEST_INTERLAYER_ANGSTROM:
        # The vacuum lies between the atoms, for the cell's edge cuts through the sheet.
        crystal.positions[heights > ordered[gaps.argmax()]] -= crystal.cell[axis]
        heights = crystal.positions @ normal
    if period - np.ptp(heights) < _SURELY_SHEET_ANGSTROM + 1e-6:
        crystal.cell[axis] = (np.ptp(heights) + VACUUM_ANGSTROM) * normal
        notes.changes.append(f"it is marked as a sheet, and got {VACUUM_ANGSTROM:g} A of vacuum")


def _check_cell(crystal: Atoms) -> None:
    if crystal.cell.volume < 1:
        raise InputError("has no unit cell. Use a CIF, POSCAR or extended XYZ file")
    reduced = minkowski_reduce(crystal.cell)[0]
    if np.linalg.norm(np.linalg.inv(reduced), axis=0).max() > 1 / _THINNEST_CELL_ANGSTROM:
        raise InputError(
            f"two faces of its cell are closer than {_THINNEST_CELL_ANGSTROM} A; the cell is "
            f"{crystal.cell[:].round(3).tolist()}"
        )


def _vacuum_normals(crystal: Atoms) -> tuple[np.ndarray, float]:
    """The reciprocal lattice vectors (without 2 pi) of the planes along which vacuum lies, and the
    width of the widest empty layer."""
    vectors = _MILLER @ minkowski_reduce(crystal.cell.reciprocal())[0][:]
    widths, _ = empty_slabs(crystal.positions, vectors.T)
    miller = np.round(vectors[widths >= LEAST_VACUUM_ANGSTROM] @ crystal.cell.T)
    return miller @ crystal.cell.reciprocal()[:], float(widths.max())


def _flat(crystal: Atoms, reciprocal: np.ndarray, notes: Notes) -> Atoms:
    a, b, c = _plane_first(crystal.cell[:], np.round(crystal.cell[:] @ reciprocal))
    if not np.allclose([a, b], crystal.cell[:2]):
        notes.changes.append("the lattice vectors in the sheet are now the first two")
    period = 1 / float(np.linalg.norm(reciprocal))
    normal = reciprocal * period * (1 if reciprocal[2] >= 0 else -1)
    sheet = _one_sheet(crystal, c * np.sign(c @ normal), normal, notes)
    height = float(np.copysign(period, c @ normal))
    if np.linalg.norm(c - height * normal) > 1e-3:
        notes.changes.append("the lattice vector across the vacuum is now normal to the sheet")
    turn = Rotation.align_vectors([0, 0, 1], normal)[0]  # the least that does it
    if (degrees := np.degrees(turn.magnitude())) > 0.01:
        axis = (turn.as_rotvec() / turn.magnitude()).round(3) + 0
        notes.changes.append(
            f"the sheet was turned into the xy plane, by {degrees:.3g} degrees about "
            f"{axis.tolist()}; directions refer to it as it now lies"
        )
    cell = np.array([*turn.apply([a, b]) * [1, 1, 0], [0, 0, height]])
    return Atoms(sheet.numbers, turn.apply(sheet.positions), cell=cell, pbc=SHEET)


def _plane_first(cell: np.ndarray, miller: np.ndarray) -> np.ndarray:
    """A basis of the same lattice whose first two vectors lie in the plane (hkl), by Euclid."""
    cell, miller = cell.copy(), miller.copy()
    while len(across := np.flatnonzero(miller)) > 1:
        small, large = sorted(across, key=lambda i: abs(miller[i]))[:2]
        times = miller[large] // miller[small]
        cell[large] -= times * cell[small]
        miller[large] -= times * miller[small]
    return np.roll(cell, 2 - across[0], axis=0)


def _one_sheet(crystal: Atoms, up: np.ndarray, normal: np.ndarray, notes: Notes) -> Atoms:
    """The cell's edge may cut through the sheet, and a supercell may hold several."""
    period = up @ normal
    heights = crystal.positions @ normal
    ordered = np.sort(heights % period)
    gaps_below = np.diff(ordered, prepend=ordered[-1] - period)
    bottoms = ordered[gaps_below >= LEAST_VACUUM_ANGSTROM - 1e-9]
    turns, above = np.divmod(heights - bottoms[0] + 1e-6, period)
    whole = Atoms(crystal.numbers, crystal.positions - np.outer(turns - turns[0], up))
    layer = np.searchsorted(bottoms - bottoms[0], above, side="right") - 1
    sheets = [whole[layer == i] for i in range(len(bottoms))]
    if len({sheet.get_chemical_formula() for sheet in sheets}) > 1:
        raise InputError(f"holds {len(sheets)} unlike parts with vacuum between them; give one")
    if len(sheets) > 1:
        notes.warnings.append(f"vacuum parts {len(sheets)} sheets in the cell; the first is taken")
    return sheets[0]
