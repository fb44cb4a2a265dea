"""Other lattice vectors for the same crystal, and other cells for its orbitals.

Supercells, Peierls's phases and the estimates of their errors all take a cell to be compact. So
the solver works with the shortest lattice vectors, and with the orbitals gathered in one cell.
Cartesian space is not turned, so directions and tensors need no conversion.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...common.key_types import Shape
from ..symmetry.lattice import inverse
from .tight_binding import Model, distinct_cells

_WHOLE_CELL = 0.99  # two orbitals of one site that lie a cell apart may have centres a bit nearer


@dataclass(frozen=True, eq=False)
class Setting:
    basis: np.ndarray  # (3, 3) integers: the new lattice vectors, in the model's own
    moves: np.ndarray  # (M, 3) integers: by how many new vectors each orbital is moved

    @classmethod
    def as_given(cls, model: Model) -> Self:
        return cls(np.eye(3, dtype=int), np.zeros((model.orbitals, 3), int))

    @classmethod
    def compact(cls, model: Model) -> Self:
        """A reduced cell that holds all orbitals stays as it is."""
        moves = np.zeros((model.orbitals, 3), int)
        places = model.centres @ np.linalg.pinv(model.shortest_vectors)
        moves[:, list(model.periodic)] = np.transpose([_gathering(x) for x in places.T])
        return cls(model.reducing_matrix, moves)

    @property
    def changes_vectors(self) -> bool:
        return not np.array_equal(self.basis, np.eye(3))

    def keeps(self, shape: Shape) -> bool:
        """Whether so many new vectors span the same supercell as so many old ones."""
        return not (np.c_[list(shape)] * self.basis % shape).any()

    def with_given_vectors(self) -> Self:
        return type(self)(np.eye(3, dtype=int), self.moves @ self.basis)

    def undoing(self) -> Self:
        return type(self)(inverse(self.basis), -self.moves @ self.basis)

    def applied(self, model: Model) -> Model:
        if self.changes_vectors:
            cells = model.cells @ inverse(self.basis)
            model = replace(model, lattice=self.basis @ model.lattice, cells=cells)
        return _moved(model, self.moves) if self.moves.any() else model


def _gathering(places: np.ndarray) -> np.ndarray:
    """The whole steps that bring these reduced coordinates closest together."""
    if np.ptp(places) < _WHOLE_CELL:
        return np.zeros(len(places), int)
    around = np.sort((places - places[0]) % 1)
    gaps = np.diff(around, append=around[0] + 1)
    widest = gaps.round(4).argmax()
    steps = -np.floor(places - places[0] - around[widest] - gaps[widest] / 2).astype(int)
    return np.asarray(steps - steps[0])


def _moved(model: Model, moves: np.ndarray) -> Model:
    """The image of orbital a in the cell `moves[a]` becomes the home cell's."""
    blocks = model.blocks
    cell, a, b = np.nonzero(blocks.any(axis=0))
    reached, index = distinct_cells(np.vstack([(0, 0, 0), model.cells[cell] + moves[a] - moves[b]]))
    # A matrix that is Hermitian only to rounding may have an element whose partner is zero.
    cells, row = distinct_cells(np.vstack([reached, -reached]))
    moved = np.zeros((4, len(cells), *blocks.shape[2:]), complex)
    moved[:, row[index[1:]], a, b] = blocks[:, cell, a, b]
    offsets, each = moves @ model.lattice, np.arange(model.orbitals)
    moved[1:, row[index[0]], each, each] += offsets.T
    sites = None if model.sites is None else model.sites + offsets
    return model.with_blocks(cells, moved, sites=sites)
