"""Where the hoppings put the orbitals, and how to make one piece of a slab that is torn."""

import numpy as np

from ...units import ANGSTROM, EV
from ..tight_binding import distinct_cells

Periodic = tuple[bool, bool, bool]
WEAK_HOPPING = 1e-4 * EV
LEAST_VACUUM = 5 * ANGSTROM


def balanced(cells: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The reduced places x that minimise the sum of w_ab(R) |R + x_b - x_a|^2."""
    links, pull = weights.sum(axis=0), weights.sum(axis=2).T @ cells
    return np.linalg.lstsq(np.diag(links.sum(axis=1)) - links, pull, rcond=1e-12)[0]


def folded(
    cells: np.ndarray, blocks: np.ndarray, periodic: Periodic
) -> tuple[np.ndarray, np.ndarray]:
    """With every cell across the vacuum counted as the home cell."""
    if np.array_equal(cells * periodic, cells):
        return cells, blocks
    kept, index = distinct_cells(cells * periodic)
    summed = np.zeros((len(kept), *blocks[:, 0].shape), complex)
    np.add.at(summed, index, blocks.swapaxes(0, 1))
    return kept, summed.swapaxes(0, 1)


def across_vacuum(centres: np.ndarray, lattice: np.ndarray, periodic: Periodic) -> np.ndarray:
    """The whole cells by which to move each centre, so that a torn slab or chain is one piece."""
    reduced, steps = centres @ np.linalg.inv(lattice), np.zeros(centres.shape, int)
    heights = 1 / np.linalg.norm(np.linalg.inv(lattice), axis=0)
    for axis in np.flatnonzero(np.logical_not(periodic)):
        around = np.sort(reduced[:, axis] % 1)
        gaps = np.diff(around, append=around[0] + 1)
        torn = np.ptp(reduced[:, axis]) > 1 - gaps.max() + 1e-6
        if torn and gaps.max() * heights[axis] > LEAST_VACUUM:
            middle = around[gaps.argmax()] + gaps.max() / 2
            steps[:, axis] = -np.floor(reduced[:, axis] - middle)
    return fewest_moved(steps)


def fewest_moved(steps: np.ndarray) -> np.ndarray:
    """The same steps relative to each other, with the commonest one zero."""
    kinds, first, counts = np.unique(steps, axis=0, return_index=True, return_counts=True)
    return steps - kinds[np.lexsort((first, -counts))[0]]
