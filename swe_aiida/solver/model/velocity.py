"""The velocity of a Wannier model, v = i R h - i [r, h], at k and in real space: Eq. (64)."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import lru_cache
from itertools import count

import numpy as np

from ...common.machine import in_parallel
from .bands import k_grid
from .grid_sums import GridSum, parts
from .setting import Setting
from .supercell import Supercell
from .tight_binding import Model, dagger

# Of an operator's largest element. In bulk, most cells that a product reaches hold less.
_NEGLIGIBLE = 1e-10
_ELEMENTS_AT_ONCE = 1 << 18
AtK = Callable[[np.ndarray, np.ndarray], np.ndarray]


def gradient(model: Model) -> np.ndarray:
    """dh/dk as blocks i R h(R), shape (3, nR, M, M)."""
    return 1j * (model.cells @ model.lattice).T[:, :, None, None] * model.hamiltonian


def commutator(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """-i [x, y] of Hermitian matrices."""
    product = -1j * (x @ y)
    return product + dagger(product)


def velocity(model: Model, k_reduced: np.ndarray) -> np.ndarray:
    """v(k) in atomic units at n points, shape (3, n, M, M)."""
    h, r = model.bloch(model.hamiltonian, k_reduced), model.bloch(model.position, k_reduced)
    return model.bloch(gradient(model), k_reduced) + commutator(r, h)


@lru_cache(maxsize=1)
def largest_pair_speed(model: Model) -> float:
    """Of one band against another, on a sample of k points."""
    rng, step = np.random.default_rng(0), 1e-4
    k = rng.random((200, 3)) * model.periodic
    moved = [model.energies(k + step * model.lattice @ axis / (2 * np.pi)) for axis in model.axes]
    slopes = (np.array(moved) - model.energies(k)) / step
    return float(np.linalg.norm(slopes[..., None] - slopes[..., None, :], axis=0).max())


def product_reach(model: Model) -> np.ndarray:
    """How many cells a product of r and h reaches along each lattice vector."""
    carries_dipole = model.position.any(axis=(0, 2, 3))
    return abs(model.cells).max(axis=0) + abs(model.cells[carries_dipole]).max(axis=0, initial=0)


class ProductGrid:
    """A k grid on which a product of r and h does not wrap round.

    It is `cubic`, if asked, and then keeps every symmetry.
    """

    def __init__(self, model: Model, cubic: bool = False) -> None:
        self._basis = model.reducing_matrix  # along skewed vectors it would be far larger
        self._model = replace(Setting.as_given(model), basis=self._basis).applied(model)
        self._reach = product_reach(self._model)
        counts = [_quick_size(2 * n + 1) for n in self._reach.tolist()]
        if cubic or not np.array_equal(self._basis, np.eye(3)):  # equal counts suit any vectors
            counts = [max(counts) if periodic else 1 for periodic in model.periodic]
        self.cell = Supercell(model.lattice, model.periodic, (counts[0], counts[1], counts[2]))
        self.k = k_grid(self.cell.shape)

    def evaluate(
        self, k: np.ndarray, directions: np.ndarray, at_k: AtK, threads: int = 1
    ) -> np.ndarray:
        """`at_k(v, r)` takes v(k) and r(k) along the `directions`, and gives (components,
        elements, points)."""
        model, counts = self._model, np.array(self.cell.shape)
        k = np.rint(k @ self._basis.T * counts) % counts / counts
        slope, position = (
            np.tensordot(directions, x, 1) for x in (gradient(model), model.position)
        )
        hoppings = GridSum(model, np.concatenate([model.hamiltonian[None], slope]), k)
        dipoles = GridSum(model, position, k)

        def product(part: slice) -> np.ndarray:
            h, r = hoppings(part), dipoles(part)
            return at_k(h[1:] + commutator(r, h[0]), r)

        values = np.empty((*product(slice(1)).shape[:2], len(k)), complex)

        def fill(part: slice) -> None:
            values[..., part] = product(part)

        in_parallel(fill, parts(model, len(k)), threads)
        return values

    def on_cells(
        self, components: Iterable[np.ndarray], threads: int = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        """Cells, and X(R) with the cells last, from each X at all of `k`, which it overwrites."""

        def transform(rows: np.ndarray) -> None:
            rows[...] = self.cell.to_real(rows)

        cells = (np.indices(2 * self._reach + 1).reshape(3, -1).T - self._reach) @ self._basis
        cells = cells[self._reached()[self.cell.index(cells)]]
        found = []
        for X in components:
            in_parallel(transform, np.array_split(X, 1 + X.size // _ELEMENTS_AT_ONCE), threads)
            found.append(X.take(self.cell.index(cells), axis=-1))
        values = np.array(found)
        size = abs(values).max(axis=(0, 1))
        kept = size >= _NEGLIGIBLE * size.max()
        return (cells, values) if kept.all() else (cells[kept], values[..., kept])

    def _reached(self) -> np.ndarray:
        """By two hoppings in a row. The other cells hold only the rounding of a symmetry."""
        one_hop = np.zeros(self.cell.size)
        one_hop[self.cell.index(self._model.cells @ self._basis)] = 1
        return self.cell.to_real(self.cell.to_k(one_hop) ** 2).real > 0.5


def _quick_size(least: int) -> int:
    """To transform: its prime factors are at most 7."""
    return next(n for n in count(least) if 210 ** n.bit_length() % n == 0)
