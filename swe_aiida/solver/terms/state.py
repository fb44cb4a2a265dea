"""The density matrix at one moment, in the gauges and bases that the terms need."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .arrays import added_at, library_of
from .ground_state import GroundState


@dataclass(frozen=True, eq=False)
class State:
    """What a `Term` is given at each step, in atomic units. It must not change these arrays.

    Attributes:
        ground: The crystal before the pulse.
        delta: rho(R) - p(R) rho0(R), the change from the ground state in the Peierls gauge.
        time: Counted from the centre of a pulse that has no delay.
        E: The electric field.
        A: The vector potential, minus the integral of E.
    """

    ground: GroundState
    delta: np.ndarray
    time: float = 0.0
    E: np.ndarray = field(default_factory=lambda: np.zeros(3))
    A: np.ndarray = field(default_factory=lambda: np.zeros(3))

    @property
    def xp(self) -> Any:
        """The library of these arrays, which is `numpy`, or `jax.numpy` on JAX."""
        return library_of(self.delta)

    @cached_property
    def _image_phases(self) -> np.ndarray:
        return self.xp.exp(1j * (self.ground.cell.image_vectors @ self.A))

    @cached_property
    def phase(self) -> np.ndarray:
        """p(R) = exp(i A.R), which takes the length gauge to the Peierls gauge: Eq. (42)."""
        return self.ground.mean_over_images(self._image_phases)[:, None, None]

    @cached_property
    def phase_moment(self) -> np.ndarray:
        """R p(R), shape (3, N)."""
        return self.ground.mean_over_images(self.ground.cell.image_vectors.T * self._image_phases)

    @property
    def phase_rate(self) -> np.ndarray:
        """dp/dt = -i E.R p."""
        return -1j * (self.E @ self.phase_moment)[:, None, None]

    @cached_property
    def rho(self) -> np.ndarray:
        """The whole density matrix rho(R), in the Peierls gauge."""
        return self.delta + self.phase * self.ground.density

    @cached_property
    def delta_at_k(self) -> np.ndarray:
        """rho(k) - rho0(k) in the length gauge, in the basis of the orbitals."""
        return self.ground.to_k(self.phase.conj() * self.delta)

    @cached_property
    def in_bands(self) -> np.ndarray:
        """rho(k) - rho0(k) between the field-free bands: the paper's H gauge, Eq. (62)."""
        return self.ground.to_bands(self.delta_at_k)

    @cached_property
    def within_levels(self) -> np.ndarray:
        """The part of `delta` that is no coherence between bands of different energy."""
        return self.from_bands(self.in_bands * self.ground.same_level)

    def from_bands(self, in_bands: np.ndarray) -> np.ndarray:
        """Takes matrices between the field-free bands back to the cells and the Peierls gauge."""
        return self.phase * self.ground.to_real(self.ground.to_orbitals(in_bands))

    def from_blocks(self, cells: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        """Takes an operator's blocks <0a|X|Rb> on the integer `cells` to the Peierls gauge.

        A block that lies outside the supercell folds back into it, with the phase of its true R.
        """
        zeros = self.xp.zeros_like(self.ground.density)
        return added_at(zeros, self.ground.cell.index(cells), self.phases_of(cells) * blocks)

    def phases_of(self, cells: np.ndarray) -> np.ndarray:
        """exp(i A.R) on these integer cells, shape (n, 1, 1)."""
        return self.xp.exp(1j * (cells @ (self.ground.model.lattice @ self.A)))[:, None, None]
