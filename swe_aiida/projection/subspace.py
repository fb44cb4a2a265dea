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
# Levels bend over this range towards a cap.
_BEND_EV = 20.0


@dataclass(frozen=True)
class Window:
    """A Fermi function of energy. A sharp one is exact on the grid, a soft one smooth between."""

    above_ceiling_eV: float
    width_eV: float
    cap_above_ceiling_eV: float | None = None  # from where the levels are `capped`

    def weights(self, energies: np.ndarray, edges: Edges) -> np.ndarray:
        def fermi(energy: np.ndarray | float) -> np.ndarray:
            excess = (energy - edges.ceiling - self.above_ceiling_eV) / self.width_eV
            return np.asarray(1 / (1 + np.exp(excess)))

        highest = energies[:, -1].min()
        fading = np.clip((highest - energies) / _FADE_EV, 0, 1) ** 2
        return fermi(energies) * fading + _FAINT * fermi(highest)

    def capped(self, hamiltonian: np.ndarray, edges: Edges) -> np.ndarray:
        """With the levels above the cap bent smoothly into one flat band.

        The highest states of many orbitals change their character abruptly with k. That gives
        hoppings as long as the grid, which spoil all bands between its points. Among states of one
        energy the character does not matter, and those hoppings fall ten to thirty times.
        """
        if self.cap_above_ceiling_eV is None:
            return hamiltonian
        cap = edges.ceiling + self.cap_above_ceiling_eV
        levels, states = np.linalg.eigh(hamiltonian)
        x = np.clip((levels - cap) / _BEND_EV, 0, 1)
        levels = np.minimum(levels, cap) + _BEND_EV * (x - x**3 + x**4 / 2)
        return (states * levels[:, None]) @ dagger(states)


@dataclass(frozen=True, eq=False)
class Subspace:
    """The orbitals that `shells` give, from all bands but the `excluded` lowest."""

    projected: Projected
    shells: tuple[Shell, ...]
    excluded: int
    window: Window
    bands: int | None = None  # with it, no higher band has a part in them
    kept: "Subspace | None" = (
        None  # whose orbitals stay as they are, with the rest made around them
    )

    @property
    def edges(self) -> Edges:
        return self.projected.states.edges

    @property
    def columns(self) -> np.ndarray:
        return self.projected.columns(self.shells)

    def amplitudes(self) -> np.ndarray:
        """<band n|orbital a> at the irreducible points, for the bands that are not excluded."""
        energies = self.projected.energies[:, self.excluded : self.bands]
        projections = self.projected.projections[:, self.excluded :, self.columns]
        weights = np.zeros(projections.shape[:2])
        weights[:, : energies.shape[1]] = self.window.weights(energies, self.edges)
        weighted = weights[..., None] * projections
        if self.kept is None:
            return _closest(weighted)
        old = np.isin(self.columns, self.kept.columns)
        U = np.zeros_like(weighted)
        U[:, self.kept.excluded - self.excluded :, old] = self.kept.amplitudes()
        U[..., ~old] = _closest((weighted - U @ (dagger(U) @ weighted))[..., ~old])
        return U

    def hamiltonian(self) -> np.ndarray:
        """Between the orbitals, at the irreducible points."""
        U = self.amplitudes()
        projected = dagger(U) @ (self.projected.energies[:, self.excluded :, None] * U)
        return self.window.capped(projected, self.edges)

    def overlap_with_trials(self) -> np.ndarray:
        """<orbital a|trial orbital b> at the irreducible points, as far as the bands hold those."""
        energies = self.projected.energies[:, self.excluded :]
        x = np.clip((energies[:, -1].min() - energies) / _BEND_EV, 0, 1)[..., None]
        trials = self.projected.projections[:, self.excluded :, self.columns]
        return dagger(self.amplitudes()) @ (x * x * (3 - 2 * x) * trials)

    def overlap_with(self, other: "Subspace") -> np.ndarray:
        """<own orbital a|the other's b> at the irreducible points."""
        shared = self.projected.energies.shape[1] - max(self.excluded, other.excluded)
        return dagger(self.amplitudes()[:, -shared:]) @ other.amplitudes()[:, -shared:]

    def places(self) -> np.ndarray:
        """Where each orbital is centred, Cartesian."""
        return self.projected.places[self.columns]


def _closest(vectors: np.ndarray) -> np.ndarray:
    """The orthonormal columns that lie closest to these."""
    left, _, right = np.linalg.svd(vectors, full_matrices=False)
    return left @ right
