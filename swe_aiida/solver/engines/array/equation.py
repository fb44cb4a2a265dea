"""The sum of the terms: the right-hand side of the semiconductor Wannier equations, Eq. (44)."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...terms.dipole import Dipole
from ...terms.ground_state import matrix_product
from ...terms.hopping import Hopping
from ...terms.state import State
from ...terms.term import Term


class Equation:
    """The equation at one moment. The `terms` are prepared ones, and add to h + E.r."""

    def __init__(self, terms: Sequence[Term], state: State) -> None:
        self.state = state
        self.hopping, self.dipole = Hopping().hamiltonian(state), Dipole().hamiltonian(state)
        self.potentials = [(t, H) for t in terms if (H := t.hamiltonian(state)) is not None]
        self.self_energy = total(H for _, H in self.potentials)
        self.incoherent = total(term.rate(state) for term in terms)

    def slope(self) -> np.ndarray:
        """d delta / dt for delta = rho - p rho0, without the damping, which is taken exactly."""
        coherent = self.commutator(self.hopping + self.dipole + self.self_energy)
        return coherent + self.incoherent - self.state.phase_rate * self.state.ground.density

    def commutator(self, H: np.ndarray) -> np.ndarray:
        """-i [H, rho]. The sum over R' is a convolution, and so a product at each k point."""
        ground = self.state.ground
        product = -1j * matrix_product(ground.to_k(H), self._rho_at_k)
        return ground.to_real(product + product.mT.conj())

    @cached_property
    def _rho_at_k(self) -> np.ndarray:
        return self.state.ground.to_k(self.state.rho)


def total(parts: Iterable[np.ndarray | float | None]) -> np.ndarray:
    """The sum of what the terms gave; zero if they gave nothing."""
    given: list[Any] = [part for part in parts if part is not None] or [np.zeros(())]
    return sum(given[1:], start=given[0])
