"""The k grid, the exchange grid within it, and the points between on which a model is tested."""

import math
from typing import Any

import numpy as np
from aiida import orm
from ase.cell import Cell

from ...calculations.build_model import atoms_of
from ...calculations.quality import is_off_grid
from ...common.key_types import Shape
from ...projection.stars import Stars, crystal_operations
from ...solver import InputError
from ...solver.units import ANGSTROM

_TEST_POINTS = 24
_MOST_POINTS = 1_000_000
_shape: Any = tuple  # of three counts, which mypy cannot tell


def _steps(structure: orm.StructureData) -> list[int]:
    """What each axis of a grid should be a multiple of: 3 puts a honeycomb's K point on it."""
    (a, b, _), (alpha, beta, gamma) = structure.cell_lengths, structure.cell_angles
    hexagonal = np.allclose([b / a, alpha / 90, beta / 90, abs(gamma - 90) / 30], 1, atol=1e-3)
    return [3, 3, 1] if hexagonal else [1, 1, 1]


def _rounded_up(structure: orm.StructureData, counts: np.ndarray, halves: bool) -> Shape:
    """Even, and with K on it; if `halves`, such that a grid of half the density has K too."""
    steps = [2 * step if halves or step == 1 else step for step in _steps(structure)]
    return _shape(
        step * math.ceil(count / step) if periodic else 1
        for count, step, periodic in zip(counts, steps, structure.pbc, strict=True)
    )


def k_grid(
    structure: orm.StructureData,
    distance: float,
    halves: bool = True,
    key: str = "kpoints_distance",
) -> Shape:
    """Points at most `distance` (1/A) apart, which the setting `key` asks for."""
    lengths = 2 * np.pi * np.linalg.norm(np.linalg.inv(structure.cell), axis=0)
    if math.prod(x / distance for x in lengths[list(structure.pbc)].tolist()) > _MOST_POINTS:
        raise InputError(
            f"{key} asks for more than {_MOST_POINTS:,} k points. It is in 1/A, and usually "
            "between 0.1 and 0.5"
        )
    return _rounded_up(structure, lengths / distance, halves)


def spanning(structure: orm.StructureData, width: float) -> Shape:
    """The coarsest grid that keeps K, and whose supercell is `width` (A) along each vector."""
    axes = zip(structure.cell_lengths, _steps(structure), structure.pbc, strict=True)
    return _shape(
        max(step * math.ceil(width / length / step), 2) if periodic else 1
        for length, step, periodic in axes
    )


def divisor_spanning(structure: orm.StructureData, grid: Shape, width: float) -> Shape:
    """The coarsest grid within `grid` that is no coarser than `spanning`, or else `grid`."""
    axes = zip(grid, spanning(structure, width), _steps(structure), strict=True)
    return _shape(
        next((n for n in range(least, points, step) if points % n == 0), points)
        for points, least, step in axes
    )


def exchange_grid(structure: orm.StructureData, grid: Shape) -> Shape:
    """The densest grid within `grid` that keeps K. One point alone makes pw.x fail."""

    def divisor(points: int, step: int) -> int:
        step = step if points % step == 0 else 1
        fitting = [n for n in range(2, points) if points % n == 0 and n % step == 0]
        return max(fitting, default=points)

    return _shape(map(divisor, grid, _steps(structure)))


def check_grids(
    periodic: tuple[bool, ...], grid: Shape, exchange: Shape | None, key: str = "kpoints"
) -> None:
    if any((points > 1) != axis for points, axis in zip(grid, periodic, strict=True)):
        raise InputError(
            f"{key} should be at least 2 along each periodic lattice vector, and 1 across "
            f"vacuum; got {list(grid)} for the periodicity {list(periodic)}"
        )
    if math.prod(grid) > _MOST_POINTS:
        raise InputError(f"{key} is {list(grid)}, and the limit is {_MOST_POINTS:,} points in all")
    if exchange and any(k % q for k, q in zip(grid, exchange, strict=True)):
        raise InputError(f"exchange_grid {list(exchange)} should divide kpoints {list(grid)}")


def denser_grid(
    structure: orm.StructureData, grid: Shape, factor: float = 1.5, halves: bool = True
) -> Shape:
    return _rounded_up(structure, factor * np.array(grid), halves)


def shape_of(kpoints: orm.KpointsData) -> Shape:
    """Of a mesh, or of the list of all its points."""
    if "mesh" in kpoints.base.attributes.all:
        return _shape(kpoints.get_kpoints_mesh()[0])
    return _shape(len(set(axis.round(8))) for axis in kpoints.get_kpoints().T)


def listed(k_reduced: np.ndarray) -> orm.KpointsData:
    points = orm.KpointsData()
    points.set_kpoints(k_reduced)
    return points


def irreducible_points(structure: orm.StructureData, grid: Shape) -> np.ndarray:
    operations = crystal_operations(np.array(structure.cell) * ANGSTROM, atoms_of(structure))
    return Stars(operations, grid).k


def mesh(grid: Shape, offset: Any = None) -> orm.KpointsData:
    points = orm.KpointsData()
    points.set_kpoints_mesh(grid, offset)
    return points


def shifted_mesh(structure: orm.StructureData, grid: Shape) -> orm.KpointsData:
    """Half a step away from Gamma, where a narrow gap would outweigh the rest of the zone.

    Not within a hexagonal plane, where that would triple the points that symmetry leaves.
    """
    axes = zip(grid, _steps(structure), strict=True)
    return mesh(grid, [0.5 if count > 1 and step == 1 else 0 for count, step in axes])


def off_grid_points(structure: orm.StructureData, grid: Shape) -> orm.KpointsData:
    """Points on the lines of high symmetry, where band edges lie, that are not on the grid."""
    path = Cell(structure.cell).bandpath(npoints=_TEST_POINTS, pbc=structure.pbc)
    return listed(path.kpts[is_off_grid(path.kpts, grid)])
