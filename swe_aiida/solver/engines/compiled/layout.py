"""Lays the supercell out for the kernels: rows x columns, with LANES columns to a strip."""

import math
from functools import cache

import numpy as np

from ....common.key_types import Shape
from ...model.field_group import FieldSymmetry
from .kernels.structs import LANES, RADICES, Mesh, Stencil, Transform, from_lanes, to_lanes, zeros


class Layout:
    """One axis runs along the columns, and the others down the rows. A chain has no others, so
    it is folded: cell n lies in row n // columns.

    With a `symmetry` the axes are those of its basis, so that it takes rows of k points to rows.
    Without one, the columns run along any axis but `across`.
    """

    def __init__(
        self, shape: Shape, symmetry: FieldSymmetry | None = None, across: int | None = None
    ) -> None:
        self.shape, size = shape, math.prod(shape)
        long_axes = [axis for axis in range(3) if shape[axis] > 1]
        choices = [symmetry.axis] if symmetry else [a for a in long_axes[::-1] if a != across]
        self.lane_axis = min(choices, key=lambda axis: _padding(size, shape[axis]))
        self.basis = symmetry.basis if symmetry else np.eye(3, dtype=int)
        self._to_basis = np.linalg.inv(self.basis).round().astype(int)
        other_axes = [axis for axis in range(3) if axis != self.lane_axis]
        steps = np.indices(shape).transpose(*np.add([*other_axes, self.lane_axis], 1), 0)
        folded = len(long_axes) == 1
        self.columns = _fold(size) if folded else shape[self.lane_axis]
        self.rows, self.strips = size // self.columns, -(-self.columns // LANES)
        self._cell = self._number(steps @ self.basis).reshape(self.rows, self.columns)
        self._place = np.argsort(self._cell.ravel())

        down_rows, k_row = _transform([self.rows] if folded else [shape[a] for a in other_axes])
        along_columns, k_column = _transform([self.columns])
        k = self._number(steps @ self._to_basis.T).reshape(self.rows, -1)[k_row][:, k_column]
        k_rows = self._assign(k_row[:, None] + self.rows * k_column if folded else k, symmetry)
        twist = np.exp(2j * np.pi / size * np.outer(np.arange(self.columns * folded), k_row))
        self.mesh = Mesh(
            rows=self.rows,
            columns=self.columns,
            strips=self.strips,
            k_strips=len(self.k_point),
            k_rows=k_rows,
            pitch=self.strips * LANES + 1,  # odd, so that planes do not share cache sets
            down_rows=down_rows,
            along_columns=along_columns,
            twisted=folded,
            twist=to_lanes(_in_strips(twist, 0)),
        )

    def _number(self, steps: np.ndarray) -> np.ndarray:
        """Of cells or k points, from their three indices along the last axis."""
        return np.ravel_multi_index(tuple(np.moveaxis(steps, -1, 0)), self.shape, mode="wrap")

    def _assign(self, k: np.ndarray, symmetry: FieldSymmetry | None) -> np.ndarray:
        """Deals one row of k points of each star out to the lanes; returns the mesh's k_rows.

        `k_point` is the point in each [k strip][column][lane], or -1 where the slot only pads,
        and `k_weight` for how many points it stands. `first_points` are those of column 0.
        """
        first = np.array(np.unravel_index(k[:, 0], self.shape)).T / self.shape
        images = [g.image_of_k(first) for g in symmetry.operations] if symmetry else [first]
        numbers = self._number(np.rint(np.multiply(images, self.shape)).astype(int))
        stars = np.argsort(k.ravel())[numbers] // self.columns
        kept = stars[0] == stars.min(axis=0)
        weight = len(stars) // (stars == stars[0]).sum(axis=0)
        self.k_point = _in_strips(k[kept].T, -1)
        self.k_weight = np.broadcast_to(_in_strips(weight[kept], 0)[:, None], self.k_point.shape)
        self.first_points = _in_strips(first[kept].T, 0).swapaxes(1, 2)
        return np.concatenate([_in_strips(rows[kept], self.rows) for rows in stars])

    def columns_across(self, cells: np.ndarray) -> np.ndarray:
        """By how many columns these steps (..., 3) move a cell."""
        return np.rint(cells @ self._to_basis[:, self.lane_axis]).astype(int) % self.columns

    def real_space(self, planes: np.ndarray) -> np.ndarray:
        """From (planes, N) to [strip][plane][row]."""
        return to_lanes(_in_strips(planes[:, self._cell], 0))

    def cells(self, strips: np.ndarray) -> np.ndarray:
        """The inverse of `real_space`, for complex values."""
        rows = from_lanes(strips).transpose(1, 2, 0, 3).reshape(strips.shape[1], self.rows, -1)
        return rows[..., : self.columns].reshape(len(rows), -1)[:, self._place]

    def stencil(
        self,
        cells: np.ndarray,
        values: np.ndarray,
        shifts: np.ndarray | None = None,
        weights: np.ndarray | None = None,
    ) -> Stencil:
        """For values (components, planes, n) at n distinct cells, which may lie outside.

        With `shifts`, one copy of that weight lies so far from its cells, and keeps their phases.
        """
        shifts = np.zeros((1, 3), int) if shifts is None else shifts
        copy, item = np.indices((len(shifts), len(cells))).reshape(2, -1)
        place = self._place[self._number(cells[item] + shifts[copy])]
        row, column = np.divmod(place, self.columns)
        strip, lane = np.divmod(column, LANES)
        origin = cells[item] @ self._to_basis - np.outer(lane, np.arange(3) == self.lane_axis)
        offset = origin - origin.min(axis=0)
        key = np.ravel_multi_index(
            (strip, copy, *offset.T), (self.strips, len(shifts), *offset.max(axis=0) + 1)
        )
        _, example, run = np.unique(key, return_index=True, return_inverse=True)
        first = np.searchsorted(strip[example], np.arange(self.strips + 1))

        components, planes, _ = values.shape
        stored = zeros(len(example) * planes * components, 2)
        for s in np.unique(strip):
            here, per_run = np.flatnonzero(strip == s), planes * components
            part = stored[first[s] * per_run : first[s + 1] * per_run]
            part = part.reshape(planes, components, -1).swapaxes(0, 1)
            at, taken = (run[here] - first[s]) * 2 * LANES + lane[here], values[..., item[here]]
            if weights is not None:
                taken *= weights[copy[here]]
            part[..., at], part[..., at + LANES] = taken.real, taken.imag
        return Stencil(
            components=components,
            first=first,
            row=row[example],
            origin=np.ascontiguousarray(origin[example]),
            values=stored,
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
            plan.append(
                [radix, stride, len(twiddles) + radix if left > radix else -1, len(twiddles)]
            )
            twiddles = np.r_[twiddles, roots, turns.ravel()]
            left //= radix
        frequency = np.add.outer(frequency * size, order).ravel()
    passes = np.array(plan, int)
    return Transform(
        length=len(frequency), passes=len(plan), plan=passes, twiddles=twiddles
    ), frequency
