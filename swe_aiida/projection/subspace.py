"""Turns projections into orthonormal orbitals that hold the bands near the gap.

These are the closest Wannier functions of Ozaki, Phys. Rev. B 110, 125115 (2024): each band's
projection is weighted by a function of its energy, and the result is made orthonormal. That takes
no iteration, and keeps every symmetry of the trial orbitals.
"""

from dataclasses import dataclass

import numpy as np

from ..solver.model import dagger
from .edges import Edges
from .projected import Projected
from .shells import Shell

# Weights fade over this range below the highest band, so that it does not matter which members of
# a multiplet pw.x has computed.
_FADE_EV = 3.0
# What is left of them there: an orbital that finds no other band still has to be made of these.
_FAINT = 1e-3


@dataclass(frozen=True)
class Window:
    """A Fermi function of energy. A sharp one is exact on the grid, a soft one smooth between."""

    above_ceiling_eV: float
    width_eV: float

    def weights(self, energies: np.ndarray, edges: Edges) -> np.ndarray:
        def fermi(energy: np.ndarray | float) -> np.ndarray:
            excess = (energy - edges.ceiling - self.above_ceiling_eV) / self.width_eV
            return np.asarray(1 / (1 + np.exp(excess)))

        highest = energies[:, -1].min()
        fading = np.clip((highest - energies) / _FADE_EV, 0, 1) ** 2
        return fermi(energies) * fading + _FAINT * fermi(highest)


@dataclass(frozen=True, eq=False)
class Subspace:
    """The orbitals that `shells` give, from all bands but the `excluded` lowest."""

    projected: Projected
    shells: tuple[Shell, ...]
    excluded: int
    window: Window

    @property
    def edges(self) -> Edges:
        return self.projected.states.edges

    @property
    def columns(self) -> np.ndarray:
        return self.projected.columns(self.shells)

    def amplitudes(self) -> np.ndarray:
        """<band n|orbital a> at the irreducible points, for the bands that are not excluded."""
        energies = self.projected.energies[:, self.excluded :]
        projections = self.projected.projections[:, self.excluded :, self.columns]
        weighted = self.window.weights(energies, self.edges)[..., None] * projections
        left, _, right = np.linalg.svd(weighted, full_matrices=False)
        return left @ right

    def hamiltonian(self) -> np.ndarray:
        """Between the orbitals, at the irreducible points."""
        U = self.amplitudes()
        return dagger(U) @ (self.projected.energies[:, self.excluded :, None] * U)

    def places(self) -> np.ndarray:
        """Where each orbital is centred, Cartesian."""
        return self.projected.places[self.columns]
