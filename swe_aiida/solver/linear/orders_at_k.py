"""The orders of `sternheimer.py` for independent electrons, at one k point after another.

With no self-energy, only the d/dk of the position operator links the points. So rho_n(k + x e) is
expanded in x as well, and its coefficients rho_nj follow from those of h and of the dipole d:

    n w rho_nj = sum_i ([h_i, rho_n(j-i)] + [d_i, rho_(n-1)(j-i)]) + i (j + 1) rho_(n-1)(j+1).

This needs no supercell, and so affords the dense mesh that the edge of a light band asks for.
"""

import math
from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from ...common.key_types import Shape
from ...common.machine import as_they_come
from ..model import Model, dagger
from ..model.grid_sums import GridSum, GridVelocity, parts
from ..model.model_group import model_group
from ..model.velocity import commutator
from ..symmetry.group import Group
from ..symmetry.irreducible import Wedge

ORDERS = 3


def independent_currents(
    model: Model,
    filled: int,
    mesh: Shape,
    direction: np.ndarray,
    frequencies: np.ndarray,
    threads: int = 1,
    pause: Callable[[], None] = lambda: None,
) -> np.ndarray:
    """Per cell and spin, for E = 1; shape (orders, waves, 3).

    A row of `frequencies` is w, 2 w and 3 w, with i times the broadening for a resonant one.
    """
    wedge = Wedge(keeping_axis(model, direction), mesh)
    step = 1j * (model.cells @ model.lattice @ direction)[:, None, None]
    series = [step**j / math.factorial(j) for j in range(ORDERS + 1)]
    dipole = np.tensordot(direction, model.position, 1)
    blocks = [x * model.hamiltonian for x in series[1:]] + [x * dipole for x in series[:-1]]
    coefficients, velocity = GridSum(model, np.array(blocks), wedge.k), GridVelocity(model, wedge.k)

    def summed(part: slice) -> np.ndarray:
        h, (slope, position) = velocity(part)
        energies, U = np.linalg.eigh(h)
        slopes, dipoles = np.split(dagger(U) @ coefficients(part) @ U, 2)
        v = dagger(U) @ (slope + commutator(position, h)) @ U * wedge.weights[part, None, None]
        bands = _Expansion(energies, filled, slopes, dipoles)
        return np.array(
            [np.tensordot(bands.orders(w), v.conj(), ((1, 2, 3), (1, 2, 3))) for w in frequencies]
        )

    total = np.zeros((len(frequencies), ORDERS, 3), complex)
    for each in as_they_come(summed, parts(model, len(wedge.k)), threads):
        pause()
        total -= each / wedge.weights.sum()
    return symmetrised(total.swapaxes(0, 1), wedge.group, direction)


def keeping_axis(model: Model, direction: np.ndarray) -> Group:
    """The operations that keep the field, or turn it round."""
    group = model_group(model).without_time_reversal()
    return group.where(abs(direction @ group.rotations @ direction) > 1 - 1e-9)


def symmetrised(currents: np.ndarray, group: Group, direction: np.ndarray) -> np.ndarray:
    """Of the shape (orders, ..., 3). To turn the field round changes the sign of odd orders."""
    signs = np.sign(direction @ group.rotations @ direction)[:, None] ** np.arange(1, ORDERS + 1)
    return np.asarray(
        np.einsum("sn,sab,n...b->n...a", signs, group.rotations, currents) / len(group)
    )


class _Expansion:
    """Matrices are those between the bands at each point. `slopes` are h_1, h_2 and h_3."""

    def __init__(
        self, energies: np.ndarray, filled: int, slopes: np.ndarray, dipoles: np.ndarray
    ) -> None:
        self._slopes, self._dipoles = slopes, dipoles
        self._differences = energies[:, :, None] - energies[:, None, :]
        filling = (np.arange(energies.shape[1]) < filled).astype(float)
        self._is_coherence = filling[:, None] != filling
        self._of_square = 1 - filling[:, None] - filling  # rho^2 = rho gives the other elements
        self._rho: dict[tuple[int, int], np.ndarray] = {(0, 0): np.diag(filling)}
        for j in range(1, ORDERS + 1):
            self._solve(0, j, 0.0)

    def orders(self, frequencies: Sequence[complex]) -> np.ndarray:
        for n, frequency in enumerate(frequencies, 1):
            for j in range(ORDERS + 1 - n):
                self._solve(n, j, frequency)
        return np.array([self._rho[n, 0] for n in range(1, ORDERS + 1)])

    def _solve(self, n: int, j: int, frequency: complex) -> None:
        rho = self._rho
        terms = [(self._slopes[i - 1], rho[n, j - i]) for i in range(1, j + 1)]
        terms += [(self._dipoles[i], rho[n - 1, j - i]) for i in range(j + 1) if n]
        source = sum(x @ y - y @ x for x, y in terms)
        if n:
            source += 1j * (j + 1) * rho[n - 1, j + 1]
        lower = list(product(range(n + 1), range(j + 1)))[1:-1]
        found = np.zeros(self._differences.shape, complex)
        for m, i in lower:
            found += rho[m, i] @ rho[n - m, j - i]
        found *= self._of_square
        rho[n, j] = np.divide(
            source, frequency - self._differences, found, where=self._is_coherence
        )
