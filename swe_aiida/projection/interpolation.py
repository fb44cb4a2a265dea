"""Fourier interpolation from a k grid."""

import numpy as np

from ..solver.model import shortest_hops


def to_real_space(on_grid: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """X(R) = sum_k exp(-i k.R) X(k) / N, along the first axis."""
    blocks = on_grid.reshape(*grid, *on_grid.shape[1:])
    return np.fft.fftn(blocks, axes=(0, 1, 2), norm="forward").reshape(on_grid.shape)


class Interpolation:
    """From the points of `grid` to the points `k`, for any of the orbitals at `places`."""

    def __init__(
        self, lattice: np.ndarray, grid: np.ndarray, places: np.ndarray, k: np.ndarray
    ) -> None:
        self._grid, self._points = grid, len(k)
        self._pairs = [
            (hops, hops.shares * np.exp(2j * np.pi * k @ hops.cells.T))
            for hops in shortest_hops(lattice, grid, places)
        ]

    def at_points(self, on_grid: np.ndarray, orbitals: np.ndarray) -> tuple[np.ndarray, float]:
        """X at the points `k`, from X between `orbitals` (indices of `places`) on the grid; and
        its largest hopping that is about as long as the grid can resolve, or longer."""
        hoppings, at_the_edge = to_real_space(on_grid, self._grid), 0.0
        values = np.empty((self._points, *on_grid.shape[1:]), complex)
        for hops, phases in self._pairs:
            rows, columns = np.ix_(hops.rows[orbitals], hops.columns[orbitals])
            block = hoppings[:, rows, columns][hops.on_grid]
            values[:, rows, columns] = np.tensordot(phases, block, 1)
            at_the_edge = max(at_the_edge, abs(block[hops.is_far]).max(initial=0))
        return values, float(at_the_edge)
