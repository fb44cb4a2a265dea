"""Lays the supercell out for the kernels: rows x columns, with LANES columns to a strip."""

import math
from functools import cache

import numpy as np

from .job import Shape
from .kernels.structs import LANES, RADICES, Mesh, Stencil, Transform, from_lanes, to_lanes, zeros


class Layout:
    """One axis runs along the columns, and the others down the rows. A chain has no others, so
    it is folded: cell n lies in row n // columns."""

    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        size, long_axes = math.prod(shape), [axis for axis in range(3) if shape[axis] > 1]
        self.lane_axis = min(reversed(long_axes), key=lambda axis: _padding(size, shape[axis]))
        other_axes = [axis for axis in range(3) if axis != self.lane_axis]
        numbers = np.arange(size).reshape(shape).transpose(*other_axes, self.lane_axis)
        folded = len(long_axes) == 1
        if folded:
            divisors = [n for n in range(1, math.isqrt(size) + 1) if size % n == 0]
            self.columns = min((size // n for n in divisors), key=lambda n: (_padding(size, n), n))
        else:
            self.columns = shape[self.lane_axis]
        self.rows = size // self.columns
        self.strips, self.k_strips = -(-self.columns // LANES), -(-self.rows // LANES)

        down_rows, k_row = _transform([self.rows] if folded else [shape[a] for a in other_axes])
        along_columns, k_column = _transform([self.columns])
        self._cell = numbers.reshape(self.rows, self.columns)
        self._place = np.argsort(numbers.ravel())
        k = k_row[:, None] + self.rows * k_column if folded else self._cell[k_row][:, k_column]
        # Which k point each [k strip][column][lane] holds; -1 where it only pads.
        self.k_point = _in_strips(k.T, self.k_strips, -1)
        twist = np.exp(2j * np.pi / size * np.outer(np.arange(self.columns * folded), k_row))
        self.mesh = Mesh(
            rows=self.rows,
            columns=self.columns,
            strips=self.strips,
            k_strips=self.k_strips,
            pitch=self.strips * LANES + 1,  # odd, so that planes do not share cache sets
            down_rows=down_rows,
            along_columns=along_columns,
            twisted=folded,
            twist=to_lanes(_in_strips(twist, self.k_strips, 0)),
        )

    def real_space(self, planes: np.ndarray) -> np.ndarray:
        """From (planes, N) to [strip][plane][row]."""
        return to_lanes(_in_strips(planes[:, self._cell], self.strips, 0))

    def cells(self, strips: np.ndarray) -> np.ndarray:
        """The inverse of `real_space`, for complex values."""
        rows = from_lanes(strips).transpose(1, 2, 0, 3).reshape(strips.shape[1], self.rows, -1)
        return rows[..., : self.columns].reshape(len(rows), -1)[:, self._place]

    def stencil(
        self, cells: np.ndarray, values: np.ndarray, shifts: np.ndarray | None = None
    ) -> Stencil:
        """For values (components, planes, n) at n distinct cells, which may lie outside.

        With `shifts`, one copy lies that far from its cells for each, and keeps their phases.
        """
        shifts = np.zeros((1, 3), int) if shifts is None else shifts
        copy, item = np.indices((len(shifts), len(cells))).reshape(2, -1)
        cells, spots = cells[item], cells[item] + shifts[copy]
        place = self._place[np.ravel_multi_index(tuple(spots.T), self.shape, mode="wrap")]
        row, column = np.divmod(place, self.columns)
        strip, lane = np.divmod(column, LANES)
        origin = cells - np.outer(lane, np.arange(3) == self.lane_axis)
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
            part[..., at], part[..., at + LANES] = taken.real, taken.imag
        return Stencil(
            components=components,
            first=first,
            row=row[example],
            origin=np.ascontiguousarray(origin[example]),
            values=stored,
        )


def _padding(size: int, columns: int) -> float:
    return sum(math.ceil(n / LANES) * LANES / n for n in (columns, size // columns))


def _in_strips(values: np.ndarray, strips: int, padding: float) -> np.ndarray:
    """From (..., n) to (strips, ..., LANES)."""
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
    """The passes over a row-major array of these sizes, and the frequency that ends in each place."""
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
