"""The velocity of a Wannier model, v = i R h - i [r, h], at k and in real space: Eq. (64)."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ...common.machine import in_parallel
from .grid_sums import GridVelocity, parts
from .setting import Setting
from .tight_binding import Model, dagger

# Of an operator's largest element. In bulk, most cells that a product reaches hold less.
_NEGLIGIBLE = 1e-10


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


def product_on_cells(
    model: Model, at_k: Callable[[np.ndarray, np.ndarray], np.ndarray], threads: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Cells, and on them X(R) of a product of r and h, from a k grid on which it does not wrap.

    `at_k(v, r)` takes v(k) and r(k) at n points. It has the shape (components, elements, n),
    and X(R) likewise with the cells last.
    """
    basis = model.reducing_matrix  # along skewed vectors that grid would be far larger
    model = replace(Setting.as_given(model), basis=basis).applied(model)
    reach = product_reach(model)
    shape = tuple(2 * reach + 1)
    cells = np.indices(shape).reshape(3, -1).T
    k = cells / shape
    sums = GridVelocity(model, k)

    def product(part: slice) -> np.ndarray:
        h, (slope, r) = sums(part)
        return at_k(slope + commutator(r, h), r)

    values = np.empty((*product(slice(1)).shape[:2], len(k)), complex)

    def fill(part: slice) -> None:
        values[..., part] = product(part)

    in_parallel(fill, parts(model, len(k)), threads)
    grid = values.reshape(*values.shape[:2], *shape)
    values = np.fft.fftn(grid, axes=(2, 3, 4), norm="forward").reshape(values.shape)
    size = abs(values).max(axis=(0, 1))
    kept = size >= _NEGLIGIBLE * size.max()
    return np.where(cells > reach, cells - shape, cells)[kept] @ basis, values[..., kept]
