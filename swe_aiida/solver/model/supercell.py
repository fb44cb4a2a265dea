"""The geometry of a Born-von Karman supercell: every R is its nearest image."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from ...common.key_types import Shape
from ..symmetry.lattice import inverse, shortest_basis
from ..units import EV
from .tight_binding import Model, Periodic

# Images whose distances agree this well (bohr) are equally near. Files round their lattices.
_EQUALLY_NEAR = 1e-3
_STRONG_HOPPING = 0.01 * EV


@dataclass(frozen=True, eq=False)
class Supercell:
    """Cells are numbered as numpy.ravel_multi_index numbers them, and so are k points."""

    lattice: np.ndarray
    periodic: Periodic
    shape: Shape

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def _given_edges(self) -> np.ndarray:
        """In cells, shape (D, 3)."""
        return np.diag(self.shape)[list(self.periodic)]

    @cached_property
    def _shortening(self) -> np.ndarray:
        return shortest_basis(self._given_edges @ self.lattice)

    @property
    def _short_edges(self) -> np.ndarray:
        """In a long, slanted supercell the nearest image of a cell can lie many edges away; with
        these edges it is at most one of each."""
        return self._shortening @ self._given_edges

    @cached_property
    def _edges(self) -> np.ndarray:
        """Those of the box that counts as the supercell. A skewed cell's own box is a sliver."""
        vectors = self.lattice[list(self.periodic)]
        reduced = np.array_equal(shortest_basis(vectors), np.eye(len(vectors)))
        return self._given_edges if reduced else self._short_edges

    @property
    def inner_radius(self) -> float:
        """Of the largest sphere that fits inside."""
        return float(0.5 / np.linalg.norm(np.linalg.pinv(self._edges @ self.lattice), axis=0).max())

    @property
    def twist(self) -> np.ndarray:
        """A shift of the k grid, in thirds of its spacing along each axis, that turns the phase
        along each of the shortest edges by 120 degrees, one way or the other."""
        edges = self._short_edges @ self.lattice
        lengths = np.linalg.norm(edges, axis=1)
        cosines = (edges @ edges.T / np.outer(lengths, lengths)).round(3)
        # As in Niggli's cell the angles become all acute, or else none, whatever signs they had.
        acute = len(edges) == 3 and cosines.prod(where=np.tri(3, dtype=bool)) > 0
        signs = np.array([(1, *s) for s in product((1, -1), repeat=len(edges) - 1)])
        alignment = np.einsum("si,ij,sj->s", signs, cosines, signs).round(3)
        thirds = np.zeros(3, int)
        chosen = signs[alignment.argmax() if acute else alignment.argmin()]
        thirds[list(self.periodic)] = inverse(self._shortening) @ chosen % 3
        return thirds

    @cached_property
    def _around_origin(self) -> np.ndarray:
        """An image of each cell that is at most one edge from its nearest, shape (N, 3)."""
        basis = self._short_edges
        cells = np.indices(self.shape).reshape(3, -1).T
        return cells - (np.rint(cells @ np.linalg.pinv(basis)) @ basis).astype(int)

    @cached_property
    def _shifts(self) -> np.ndarray:
        """From there to the images that may be the nearest, in cells, shape (3^D, 3)."""
        basis = self._short_edges
        return np.array(list(product((0, -1, 1), repeat=len(basis)))) @ basis

    def _squares(self) -> np.ndarray:
        """|R|^2 of those images, shape (3^D, N)."""
        R, shifts = self._around_origin @ self.lattice, self._shifts @ self.lattice
        squares = 2 * shifts @ R.T
        squares += (R**2).sum(axis=1)
        squares += (shifts**2).sum(axis=1)[:, None]
        return squares

    def nearest_images(self) -> tuple[np.ndarray, np.ndarray]:
        """Cells (n, 3) and their shares: 1, but on the edge, where several are equally near."""
        squares = self._squares()
        cell, shift = np.nonzero((squares <= (np.sqrt(squares.min(axis=0)) + _EQUALLY_NEAR) ** 2).T)
        return self._around_origin[cell] + self._shifts[shift], 1 / np.bincount(cell)[cell]

    def positions(self) -> np.ndarray:
        """One nearest image of each cell, in bohr, shape (N, 3)."""
        nearest = self._squares().round(6).argmin(axis=0)
        return (self._around_origin + self._shifts[nearest]) @ self.lattice

    def wave_vectors(self) -> np.ndarray:
        """Each k point within the first Brillouin zone, shape (N, 3)."""
        periodic = np.array(self.periodic)[:, None]
        steps = 2 * np.pi * np.linalg.pinv(self.lattice * periodic).T / np.c_[list(self.shape)]
        return Supercell(steps, self.periodic, self.shape).positions()

    def index(self, cells: np.ndarray) -> np.ndarray:
        """The numbers of these integer cells, shape (n, 3), which may lie outside."""
        return np.ravel_multi_index(tuple(cells.T), self.shape, mode="wrap")

    @cached_property
    def _images(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The nearest images in bohr, their shares, and where those of each cell begin."""
        images, shares = self.nearest_images()
        return images @ self.lattice, shares, np.searchsorted(self.index(images), range(self.size))

    @property
    def image_vectors(self) -> np.ndarray:
        """Every nearest image of every cell, in bohr, shape (images, 3)."""
        return self._images[0]

    def mean_over_images(self, values: np.ndarray) -> np.ndarray:
        """From values at the `image_vectors`, along the last axis, to one for each cell."""
        _, shares, first = self._images
        return np.add.reduceat(shares * values, first, axis=-1)

    def peierls(self, A: np.ndarray) -> np.ndarray:
        """exp(i A.R), as a mean over the nearest images of each cell."""
        return self.mean_over_images(np.exp(1j * (self.image_vectors @ A)))

    def reach_warnings(self, model: Model) -> list[str]:
        strong = abs(model.hamiltonian).max(axis=(1, 2)) > _STRONG_HOPPING
        if abs(model.cells[strong] @ np.linalg.pinv(self._edges)).max(initial=0) < 0.5 - 1e-9:
            return []
        needed = 2 * abs(model.cells[strong]).max(axis=0) + 1
        return [
            f"the supercell {list(self.shape)} is smaller than the hoppings' reach: those above "
            f"10 meV need {needed.tolist()} cells, or they meet their own images"
        ]

    @cached_property
    def shortest_periods(self) -> np.ndarray:
        """The shortest vectors of the supercell's lattice, in cells, one of each opposite pair."""
        edges = self._short_edges
        shortest: dict[tuple[int, ...], np.ndarray] = {}
        signs = [s for s in product((0, 1, -1), repeat=len(edges)) if any(s)]
        for sign in sorted(signs, key=lambda s: round(np.linalg.norm(s @ edges @ self.lattice), 3)):
            shortest.setdefault(tuple(map(abs, sign)), sign @ edges)
        return np.array(list(shortest.values()))

    def distances(self, offsets: np.ndarray) -> np.ndarray:
        """The least |R + offset| over the images of each cell, shape (offsets, N)."""
        images, along_shifts = self._squares(), 2 * self._shifts @ self.lattice @ offsets.T
        squares = 2 * offsets @ self.lattice.T @ self._around_origin.T
        for row, offset, along in zip(squares, offsets, along_shifts.T, strict=True):
            row += (images + along[:, None]).min(axis=0) + offset @ offset
        return np.sqrt(np.maximum(squares, 0))

    def radial(self, f: Callable[[np.ndarray], np.ndarray], offsets: np.ndarray) -> np.ndarray:
        """f of the `distances`. Many pairs of orbitals share an offset, and so their values."""
        distinct, index = np.unique(offsets.round(10), axis=0, return_inverse=True)
        return f(self.distances(distinct))[index.ravel()]

    def to_real(self, values: np.ndarray) -> np.ndarray:
        """X(R) = sum_k exp(-i k.R) X(k) / N along the last axis."""
        return self._transform(np.fft.fftn, values)

    def to_k(self, values: np.ndarray) -> np.ndarray:
        return self._transform(np.fft.ifftn, values)

    def _transform(self, fft: Callable[..., np.ndarray], values: np.ndarray) -> np.ndarray:
        grid = values.reshape(*values.shape[:-1], *self.shape)
        axes = [axis - 3 for axis in range(3) if self.shape[axis] > 1]
        return fft(grid, axes=axes, norm="forward").reshape(values.shape)
