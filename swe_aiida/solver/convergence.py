"""The one loop that refines what is too coarse, and the supercells that it goes through."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Generic, Literal, TypeVar

import numpy as np

from ..common.errors import InputError
from ..common.key_types import Shape
from .engines.sizes import cells_that_fit, default_max_cells
from .model import Model
from .model.supercell import Supercell
from .system import System
from .units import ANGSTROM

Found = TypeVar("Found")

# Quick to transform, and multiples of 6, which keeps a honeycomb's K and M on the k grid.
_SIZES = sorted(
    6 * 2**twos * odd for twos in range(16) for odd in (1, 3, 5, 7) if odd < 7 or twos > 2
)
# In bulk one of those steps more than doubles the cost.
_BULK_SIZES = sorted({*_SIZES, 16, 20, 28, 32, 40, 42, 56, 64, 80})
_FIRST_EDGE = {1: 120 * ANGSTROM, 2: 55 * ANGSTROM, 3: 25 * ANGSTROM}


def converge(compute: Callable[[], Found], *refinements: Callable[[Found], bool]) -> Found:
    """Computes again and again, until nothing is left to refine.

    There is one refinement for each thing that may be too coarse, such as the supercell. It judges
    what was found, and if that does not hold and its limit allows, it makes its own setting finer
    and returns True. A later one is asked only once those before it are done.
    """
    while True:
        found = compute()
        if not any(refine(found) for refine in refinements):
            return found


class Supercells(Generic[Found]):
    """The supercell of a task, given or growing, and what was found on each one that was tried."""

    def __init__(
        self,
        system: System,
        given: Shape | Literal["auto"],
        max_cells: int | None,
        on_cell: Callable[[Supercell], Found],
        memory_share: float = 1.0,
    ) -> None:
        """`memory_share` is what symmetry leaves of the memory that a cell takes."""
        self.system, self._on_cell, self._ladder = system, on_cell, None
        self._found: dict[Shape, Found] = {}
        self._tried: set[Shape] = set()
        self.max_cells = max_cells or default_max_cells(system.model)
        if given == "auto":
            most = min(self.max_cells, cells_that_fit(system.model, memory_share))
            # Excitons start where independent particles have ended.
            below, last = system.tried_before[:-1], next(reversed(system.tried_before), None)
            cutoff = (system.interaction_keys and system.interaction_keys.cutoff_angstrom) or 0.0
            self._ladder = Ladder(system.model, most, cutoff * ANGSTROM, last)
            self.shape = self._ladder.shape
        else:
            self.shape, below = given, [_three_quarters_of(given)]
        self._below = [x for x in below if math.prod(x) < math.prod(self.shape)]

    @property
    def tried(self) -> list[Supercell]:
        """From the smallest to the present one."""
        return [self.system.supercell(shape) for shape in sorted(self._tried, key=math.prod)]

    def compute(self) -> Found:
        self._found.pop(self.shape, None)
        return self._on(self.shape)

    def smaller(self, worth_a_run: bool = True, sizes: int = 1) -> Found | None:
        """What the supercell so many `sizes` before the present one gives, if there is one."""
        if len(self._below) < sizes:
            return None
        shape = self._below[-sizes]
        return self._on(shape) if worth_a_run else self._found.get(shape)

    def forget(self, outdated: Callable[[Found], bool]) -> None:
        """What is asked for again is then computed anew."""
        self._found = {shape: x for shape, x in self._found.items() if not outdated(x)}

    def _on(self, shape: Shape) -> Found:
        if shape not in self._found:
            self._found[shape] = self._on_cell(self.system.supercell(shape))
            self._tried.add(shape)
        return self._found[shape]

    def grow(self, factor: float, costly: bool = True) -> bool:
        """Lengthens the edges by about this factor, or as far as `max_cells` allows. `costly` runs
        go at least so far that all before cost half of the next."""
        if not (self._ladder and self._ladder.lengthen(factor)):
            return False
        spent = sum(map(math.prod, {*self._tried, *self._below[-1:]})) if costly else 0
        while math.prod(self._ladder.shape) < 2 * spent and self._ladder.lengthen(1):
            pass
        self._below, self.shape = [*self._below, self.shape], self._ladder.shape
        return True


def _three_quarters_of(shape: Shape) -> Shape:
    """A multiple of 3 stays one, and so keeps a honeycomb's K."""
    first, second, third = (
        3 * (n // 4) if n % 3 == 0 and n > 3 else max(3 * n // 4, min(n, 2)) for n in shape
    )
    return first, second, third


class Ladder:
    """The shapes that `supercell: auto` may take: edges of about equal length, up to `max_cells`.

    The first holds a sphere of the `least_radius` and has the cells of `least_shape`, if it may.
    """

    def __init__(
        self, model: Model, max_cells: int, least_radius: float, least_shape: Shape | None
    ) -> None:
        self.model, self.max_cells = model, max_cells
        self._edge = _FIRST_EDGE[model.dimensions]
        while least_shape and math.prod(self.shape) < math.prod(least_shape):
            self._edge *= 1.02
        while self._at(self._edge).inner_radius < least_radius and self._fits(1.1 * self._edge):
            self._edge *= 1.1
        while not self._fits(self._edge):
            if max(self.shape) == _SIZES[0]:
                least = _SIZES[0] ** model.dimensions
                raise InputError(
                    f"max_cells is {max_cells}; supercell: auto needs at least {least}"
                )
            self._edge /= 1.1

    @property
    def shape(self) -> Shape:
        return self._at(self._edge).shape

    def lengthen(self, factor: float) -> bool:
        """By one size at least. False if none is left."""
        before = self.shape
        # In bulk, from the sizes that were taken: their rounding would cost too much.
        taken = np.prod(self._lengths * before) ** (1 / 3)
        target = factor * (taken if self.model.dimensions == 3 else self._edge)
        while (self._edge < target or self.shape == before) and self._fits(1.02 * self._edge):
            self._edge *= 1.02
        return self.shape != before

    def _fits(self, edge: float) -> bool:
        cell = self._at(edge)
        return cell.size <= self.max_cells and max(cell.shape) < _SIZES[-1]

    @cached_property
    def _lengths(self) -> np.ndarray:
        lengths = np.linalg.norm(self.model.lattice, axis=1)
        if not np.array_equal(self.model.reducing_matrix, np.eye(3)):
            # Only equal counts make a skewed cell's supercell as round as the reduced cell.
            lengths[:] = np.linalg.norm(self.model.shortest_vectors, axis=1).min()
        return lengths

    def _at(self, edge: float) -> Supercell:
        wanted = edge / self._lengths
        sizes = _BULK_SIZES if self.model.dimensions == 3 else _SIZES
        first, second, third = (
            min(sizes, key=lambda size: abs(math.log(size / n))) if periodic else 1
            for n, periodic in zip(wanted, self.model.periodic, strict=True)
        )
        return Supercell(self.model.lattice, self.model.periodic, (first, second, third))
