"""Where the hoppings of a k grid belong: each at its shortest, as Wannier90 has it."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from ..symmetry.lattice import shortest_basis

# Distances that agree this well (bohr) are equal.
_EQUAL = 1e-3
# A hop that falls this little (bohr) short of what the grid can resolve is at its edge.
_EDGE = 0.2


class Hops(NamedTuple):
    """From the orbitals of one site to those of another, in every cell that the grid can tell."""

    rows: np.ndarray  # masks of the two sites' orbitals
    columns: np.ndarray
    on_grid: np.ndarray  # the cell's number in the supercell of the grid,
    cells: np.ndarray  # its nearest image (integers),
    shares: np.ndarray  # and 1, or less where several images are equally near
    is_far: np.ndarray


def shortest_hops(lattice: np.ndarray, grid: np.ndarray, places: np.ndarray) -> Iterator[Hops]:
    """For each pair of sites among the orbitals' `places` (Cartesian)."""
    sites, site = np.unique(places.round(6), axis=0, return_inverse=True)
    edges = (lattice * grid[:, None])[grid > 1]
    edges = shortest_basis(edges) @ edges
    images = np.array(list(product((-1, 0, 1), repeat=len(edges)))) @ edges
    reach = np.sort(np.linalg.norm(images, axis=1))[1] / 2
    cells, in_edges = np.indices(tuple(grid)).reshape(3, -1).T @ lattice, np.linalg.pinv(edges)
    for a, b in np.ndindex(len(sites), len(sites)):
        offset = (sites[b] - sites[a]) @ in_edges @ edges
        near = cells - np.rint((cells + offset) @ in_edges) @ edges
        squares = ((near + offset) ** 2).sum(axis=1)[:, None] + 2 * (near + offset) @ images.T
        lengths = np.sqrt(abs(squares + (images**2).sum(axis=1)))
        shortest = lengths < lengths.min(axis=1, keepdims=True) + _EQUAL
        on_grid, image = np.nonzero(shortest)
        yield Hops(
            rows=site.ravel() == a,
            columns=site.ravel() == b,
            on_grid=on_grid,
            cells=np.rint((near[on_grid] + images[image]) @ np.linalg.inv(lattice)).astype(int),
            shares=(shortest / shortest.sum(axis=1, keepdims=True))[shortest],
            is_far=lengths[shortest] > reach - _EDGE,
        )
