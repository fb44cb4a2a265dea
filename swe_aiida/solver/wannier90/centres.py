"""Puts each orbital's centre in the cell that its hoppings say it is in.

Programs wrap centres into the home cell, or tear a slab across its vacuum, and leave the hoppings
as they were. The bands do not notice, but every optical matrix element does.
"""

import numpy as np

from ..model import distinct_cells, hopping_axes
from ..sectors import connected
from ..units import ANGSTROM, EV

Periodic = tuple[bool, bool, bool]
WEAK_HOPPING = 1e-4 * EV
_LEAST_VACUUM = 5 * ANGSTROM
_CLEARLY_SHORTER = 1.3


def _balanced(cells: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The reduced places x that minimise the sum of w_ab(R) |R + x_b - x_a|^2."""
    links, pull = weights.sum(axis=0), weights.sum(axis=2).T @ cells
    return np.linalg.lstsq(np.diag(links.sum(axis=1)) - links, pull, rcond=1e-12)[0]


def periodic_axes(lattice: np.ndarray, cells: np.ndarray, hamiltonian: np.ndarray) -> Periodic:
    """Those that hoppings cross; but not where they only join the halves of a torn slab."""
    hops, crossed = abs(hamiltonian) > WEAK_HOPPING, hopping_axes(cells, hamiltonian)
    x, (cell, a, b) = _balanced(cells, 1.0 * hops), np.nonzero(hops)
    endless = abs(cells[cell] + x[b] - x[a]).max(axis=0, initial=0) > 1e-6
    short = np.linalg.norm(lattice, axis=1) < _LEAST_VACUUM
    first, second, third = (crossed & (endless | short)).tolist()
    return (first, second, third) if first or second or third else crossed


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
        if torn and gaps.max() * heights[axis] > _LEAST_VACUUM:
            middle = around[gaps.argmax()] + gaps.max() / 2
            steps[:, axis] = -np.floor(reduced[:, axis] - middle)
    return _fewest_moved(steps)


class Hoppings:
    """Judges sets of centres by the lengths of the hops: true ones make the strong hops short."""

    def __init__(self, lattice: np.ndarray, cells: np.ndarray, hamiltonian: np.ndarray) -> None:
        self.lattice, self.cells = lattice, cells
        self.weights = abs(hamiltonian) ** 2 * (1 - np.eye(hamiltonian.shape[-1]))
        R = cells @ lattice
        self._moments = np.tensordot(
            np.c_[np.ones(len(R)), R, (R**2).sum(axis=1)].T, self.weights, 1
        )

    def lengths(self, centres: np.ndarray) -> np.ndarray:
        """The sum over R of |h_ab(R)|^2 |R + tau_b - tau_a|^2, shape (M, M)."""
        d, (count, *R, RR) = (centres[None] - centres[:, None]).transpose(2, 0, 1), self._moments
        return RR + (2 * d * R + count * d * d).sum(axis=0)

    def steps(self, centres: np.ndarray, periodic: Periodic) -> np.ndarray:
        """The whole cells by which to move each centre, if that clearly shortens its hops."""
        away = (
            _balanced(self.cells, self.weights) - centres @ np.linalg.inv(self.lattice)
        ) * periodic
        best, before = np.zeros(centres.shape, int), self.lengths(centres)
        group = connected(self._moments[0] > WEAK_HOPPING**2)
        for members in (np.flatnonzero(group == label) for label in np.unique(group)):
            least = before[members].sum()
            origins = away[members[:: 1 + len(members) // 16], None]
            for steps in np.unique(np.rint(away[members] - origins).astype(int), axis=0):
                trial = np.zeros_like(best)
                trial[members] = _fewest_moved(steps)
                after = self.lengths(centres + trial @ self.lattice)
                changed = (trial[None] != trial[:, None]).any(axis=2)
                clear = before[changed].sum() > _CLEARLY_SHORTER * after[changed].sum()
                if clear and after[members].sum() < least:
                    least, best[members] = after[members].sum(), trial[members]
        return best


def _fewest_moved(steps: np.ndarray) -> np.ndarray:
    kinds, first, counts = np.unique(steps, axis=0, return_index=True, return_counts=True)
    return steps - kinds[np.lexsort((first, -counts))[0]]
