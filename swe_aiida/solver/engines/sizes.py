"""The supercells that `supercell: auto` tries, and the refusal of one that cannot fit in memory."""

import math
from collections.abc import Sequence

import numpy as np

from ...common.errors import InputError
from ...common.key_types import Shape
from ...common.machine import memory_bytes
from ..model import Model
from ..model.setting import Setting
from ..model.supercell import Supercell
from ..model.velocity import product_reach
from ..units import ANGSTROM

# Quick to transform, and multiples of 6, which keeps a honeycomb's K and M on the k grid.
_SIZES = sorted(
    6 * 2**twos * odd for twos in range(16) for odd in (1, 3, 5, 7) if odd < 7 or twos > 2
)
# In bulk one of those steps more than doubles the cost.
_BULK_SIZES = sorted({*_SIZES, 40, 56, 64, 80})
_BYTES_PER_ELEMENT, _BYTES_PER_IMAGE = 170, 150  # of rho; of a cell's candidates for the nearest
_FIRST_EDGE = {1: 120 * ANGSTROM, 2: 55 * ANGSTROM, 3: 25 * ANGSTROM}


class Ladder:
    """Supercells with edges of about equal length, from a small one up to `max_cells`.

    After a run that has `climbed` it already, it starts where that ended, with its last but one
    supercell `below`.
    """

    def __init__(
        self, model: Model, max_cells: int, least_radius: float = 0.0, climbed: Sequence[Shape] = ()
    ) -> None:
        self.model, self.max_cells = model, min(max_cells, cells_that_fit(model))
        self._edge, self._spent = _FIRST_EDGE[model.dimensions], 0
        while climbed and self._at(self._edge).size < math.prod(climbed[-1]):
            self._edge *= 1.02
        while self._at(self._edge).inner_radius < least_radius and self._fits(1.1 * self._edge):
            self._edge *= 1.1
        while not self._fits(self._edge):
            if max(self._at(self._edge).shape) == _SIZES[0]:
                least = _SIZES[0] ** model.dimensions
                raise InputError(
                    f"max_cells is {max_cells}; supercell: auto needs at least {least}"
                )
            self._edge /= 1.1
        self.cell, self.below = self._at(self._edge), None
        if len(climbed) > 1 and math.prod(climbed[-2]) < self.cell.size:
            self.below = Supercell(model.lattice, model.periodic, climbed[-2])

    def climb(self, factor: float) -> bool:
        """Lengthens the edges by about this factor, or as far as the budget goes."""
        target, before = factor * self._edge, self.cell.shape
        while self._edge < target or self._at(self._edge).shape == before:
            if not self._fits(1.02 * self._edge):
                break
            self._edge *= 1.02
        self.cell = self._at(self._edge)
        return self.cell.shape != before

    def leap(self, factor: float) -> bool:
        """As `climb`, but so far that the runs up to here cost at most half of the next."""
        self._spent += self.cell.size + (self.below.size if self.below and not self._spent else 0)
        moved = self.climb(factor)
        while self.cell.size < 2 * self._spent and self.climb(1):
            pass
        return moved

    def _fits(self, edge: float) -> bool:
        cell = self._at(edge)
        return cell.size <= self.max_cells and max(cell.shape) < _SIZES[-1]

    def _at(self, edge: float) -> Supercell:
        lengths = np.linalg.norm(self.model.lattice, axis=1)
        if not np.array_equal(self.model.reducing_matrix, np.eye(3)):
            # Only equal counts make a skewed cell's supercell as round as the reduced cell.
            lengths[:] = np.linalg.norm(self.model.shortest_vectors, axis=1).min()
        wanted = edge / lengths
        sizes = _BULK_SIZES if self.model.dimensions == 3 else _SIZES
        first, second, third = (
            min(sizes, key=lambda size: abs(math.log(size / n))) if periodic else 1
            for n, periodic in zip(wanted, self.model.periodic, strict=True)
        )
        return Supercell(self.model.lattice, self.model.periodic, (first, second, third))


def default_max_cells(model: Model) -> int:
    """What a workstation does within an hour or two: 60^3 cells for the 14 bands of GaAs."""
    return max(min(250_000, 50_000_000 // model.orbitals**2), 6**model.dimensions)


def bytes_per_cell(model: Model) -> int:
    """Of the density matrix, its history, transforms and tables, with no blocks to save on."""
    return _BYTES_PER_ELEMENT * model.orbitals**2 + _BYTES_PER_IMAGE * 3**model.dimensions


def cells_that_fit(model: Model) -> int:
    return memory_bytes() // bytes_per_cell(model)


def check_memory(model: Model, key: str, shape: Shape, snapshots: int = 0) -> None:
    kept = 48 * (snapshots + 2) * model.orbitals**2 if snapshots else 0
    check_bytes(model, key, shape, kept)
    # The velocity reaches as far as h and r together, and is made on a grid that holds it.
    model = Setting.compact(model).applied(model)
    needed = 160.0 * model.orbitals**2 * np.prod(2 * product_reach(model) + 1)
    if needed > memory_bytes():
        reach = abs(model.cells).max(axis=0)
        raise InputError(
            f"the model's hoppings reach {reach.tolist()} cells, so its velocity needs about "
            f"{needed / 1e9:.3g} GB, but there are {memory_bytes() / 1e9:.3g} GB"
        )


def check_bytes(model: Model, key: str, shape: Shape, more_per_cell: int) -> None:
    cells, each = math.prod(shape), bytes_per_cell(model) + more_per_cell
    if cells > (most := memory_bytes() // each):
        scale = (most / cells) ** (1 / model.dimensions)
        smaller = [max(int(n * scale), 2) if n > 1 else 1 for n in shape]
        raise InputError(
            f"{key} {list(shape)} needs about {cells * each / 1e9:.3g} GB for "
            f"{model.orbitals} bands, but there are {memory_bytes() / 1e9:.3g} GB. "
            f"{smaller} would fit"
        )
