"""Lays the supercell out for the kernels: rows x columns, with LANES columns to a strip."""

import math
from functools import cache
from typing import Any

import numpy as np

from ....common.key_types import Shape
from ...model import Model
from ...model.field_group import FieldSymmetry
from ...symmetry.group import Group, Operation
from .kernels.structs import LANES, RADICES, Mesh, SparseOperator, Transform, from_lanes, zeros


def no_symmetry(model: Model, shape: Shape, across: int | None = None) -> FieldSymmetry:
    """The identity alone, with the axis that wastes the fewest lanes, but not `across`."""
    size, same = model.orbitals, np.eye(3, dtype=int)
    identity = Operation(np.eye(3), same, np.eye(size), np.zeros((size, 3), int))
    axes = [axis for axis in (2, 1, 0) if shape[axis] > 1 and axis != across]
    axis = min(axes, key=lambda axis: _padding(math.prod(shape), shape[axis]))
    return FieldSymmetry(Group([identity]), same, axis)


class Layout:
    """One axis runs along the columns, and the others down the rows. A chain has no others, so
    it is folded: cell n lies in row n // columns.

    The axes are those of the symmetry's basis, so that it takes rows of k points to rows.
    """

    def __init__(self, shape: Shape, symmetry: FieldSymmetry) -> None:
        self.shape, self.basis, self.lane_axis = shape, symmetry.basis, symmetry.axis
        self._to_basis = np.linalg.inv(self.basis).round().astype(int)
        other_axes = [axis for axis in range(3) if axis != self.lane_axis]
        steps = np.indices(shape).transpose(*np.add([*other_axes, self.lane_axis], 1), 0)
        size = math.prod(shape)
        self.folded = folded = size == shape[self.lane_axis]
        self.columns = _fold(size) if folded else shape[self.lane_axis]
        self.rows, self.strips = size // self.columns, -(-self.columns // LANES)
        self._cell = self._number(steps @ self.basis).reshape(self.rows, self.columns)
        self._place = np.argsort(self._cell.ravel())

        down_rows, k_row = _transform([self.rows] if folded else [shape[a] for a in other_axes])
        along_columns, k_column = _transform([self.columns])
        k = self._number(steps @ self._to_basis.T).reshape(self.rows, -1)[k_row][:, k_column]
        k = k_row[:, None] + self.rows * k_column if folded else k
        k_rows = self._assign(k, symmetry.operations)
        self.mesh = Mesh(
            rows=self.rows,
            columns=self.columns,
            strips=self.strips,
            k_strips=len(self.k_point),
            k_rows=k_rows,
            k_weight=self.k_weight[:, 0],
            stride=self.strips * LANES + 1,  # odd, so that elements do not share cache sets
            down_rows=down_rows,
            along_columns=along_columns,
        )

    def _number(self, steps: np.ndarray) -> np.ndarray:
        """Of cells or k points, from their three indices along the last axis."""
        return np.ravel_multi_index(tuple(np.moveaxis(steps, -1, 0)), self.shape, mode="wrap")

    def _assign(self, k: np.ndarray, operations: Group) -> np.ndarray:
        """Deals one row of k points of each star out to the lanes; returns the mesh's k_rows.

        `k_point` is the point in each [k strip][column][lane], or -1 where the slot only pads,
        and `k_weight` for how many points it stands. `first_points` are those of column 0.
        """
        first = np.array(np.unravel_index(k[:, 0], self.shape)).T / self.shape
        images = [g.image_of_k(first) for g in operations]
        numbers = self._number(np.rint(np.multiply(images, self.shape)).astype(int))
        stars = np.argsort(k.ravel())[numbers] // self.columns
        kept = stars[0] == stars.min(axis=0)
        weight = len(stars) // (stars == stars[0]).sum(axis=0)
        self.k_point = _in_strips(k[kept].T, -1)
        self.k_weight = np.broadcast_to(_in_strips(weight[kept], 0)[:, None], self.k_point.shape)
        self.first_points = _in_strips(first[kept].T, 0).swapaxes(1, 2)
        return _in_strips(stars[:, kept], self.rows).reshape(-1, LANES)

    def columns_across(self, cells: np.ndarray) -> np.ndarray:
        """By how many columns these steps (..., 3) move a cell."""
        return np.rint(cells @ self._to_basis[:, self.lane_axis]).astype(int) % self.columns

    def real_space(self, elements: np.ndarray) -> np.ndarray:
        """From (elements, N) to [strip][element][row]."""
        return _in_strips(elements[:, self._cell], 0)

    def cells(self, strips: np.ndarray) -> np.ndarray:
        """The inverse of `real_space`, for complex values that are split into lanes."""
        rows = from_lanes(strips).transpose(1, 2, 0, 3).reshape(strips.shape[1], self.rows, -1)
        return rows[..., : self.columns].reshape(len(rows), -1)[:, self._place]

    def sparse(
        self, cells: np.ndarray, values: np.ndarray, shifts: Any = ((0, 0, 0),), weights: Any = (1,)
    ) -> SparseOperator:
        """For values (components, elements, n) at n distinct cells, which may lie outside.

        With `shifts`, it is moved so far from its cells with each weight, and keeps their phases.
        """
        shift, item = np.indices((len(shifts), len(cells))).reshape(2, -1)
        place = self._place[self._number(cells[item] + np.array(shifts)[shift])]
        row, column = np.divmod(place, self.columns)
        strip, lane = np.divmod(column, LANES)
        origin = cells[item] @ self._to_basis - np.outer(lane, np.arange(3) == self.lane_axis)
        offset = origin - origin.min(axis=0)
        key = np.ravel_multi_index(
            (strip, shift, *offset.T), (self.strips, len(shifts), *offset.max(axis=0) + 1)
        )
        _, example, entry = np.unique(key, return_index=True, return_inverse=True)
        components, elements, _ = values.shape
        split = zeros(elements, len(example), components, 2)
        for moved, weight in zip(np.split(np.arange(len(key)), len(shifts)), weights, strict=True):
            for part, numbers in enumerate((values.real, values.imag)):
                split[:, entry[moved], :, part, lane[moved]] = weight * numbers.T
        return SparseOperator(
            components=components,
            entries=len(example),
            first=np.searchsorted(strip[example], np.arange(self.strips + 1)),
            row=row[example],
            origin=origin[example],
            values=split,
        )


def _fold(size: int) -> int:
    """The number of columns that wastes the fewest lanes on a chain."""
    divisors = [size // n for n in range(1, math.isqrt(size) + 1) if size % n == 0]
    return min(divisors, key=lambda n: (_padding(size, n), n))


def _padding(size: int, columns: int) -> float:
    return sum(math.ceil(n / LANES) * LANES / n for n in (columns, size // columns))


def _in_strips(values: np.ndarray, padding: float) -> np.ndarray:
    """From (..., n) to (strips, ..., LANES)."""
    strips = -(-values.shape[-1] // LANES)
    padded = np.full((*values.shape[:-1], strips * LANES), padding, values.dtype)
    padded[..., : values.shape[-1]] = values
    return np.moveaxis(padded.reshape(*values.shape[:-1], strips, LANES), -2, 0)


@cache
def _radices(n: int) -> tuple[int, ...]:
    """The fewest passes, and among those the most even ones."""
    if n == 1:
        return ()
    choices = [(p, *_radices(n // p)) for p in RADICES if n % p == 0]
    if not choices:
        prime = next(p for p in range(2, n + 1) if n % p == 0)
        return prime, *_radices(n // prime)
    return min(choices, key=lambda radices: (len(radices), sum(radices)))


def _transform(sizes: list[int]) -> tuple[Transform, np.ndarray]:
    """The passes over a row-major array of these sizes, and each place's frequency."""
    plan, twiddles, frequency = [], np.zeros(0, complex), np.zeros(1, int)
    for axis, size in enumerate(sizes):
        inner, left, order = math.prod(sizes[axis + 1 :]), size, np.zeros(1, int)
        for radix in _radices(size):
            order = np.add.outer(order, size // left * np.arange(radix)).ravel()
            stride, roots = left // radix * inner, np.exp(2j * np.pi * np.arange(radix) / radix)
            turns = np.exp(2j * np.pi / left * np.outer(np.arange(stride) // inner, range(radix)))
            first_turn = len(twiddles) + radix if left > radix else -1
            plan.append([radix, stride, first_turn, len(twiddles)])
            twiddles = np.r_[twiddles, roots, turns.ravel()]
            left //= radix
        frequency = np.add.outer(frequency * size, order).ravel()
    passes, length = np.array(plan, int), len(frequency)
    return Transform(length=length, passes=len(plan), plan=passes, twiddles=twiddles), frequency
