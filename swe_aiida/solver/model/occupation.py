"""How the bands are filled before the pulse: the lowest ones, or by Fermi and Dirac."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...common.errors import InputError
from ...common.key_types import Shape
from ..units import EV
from .tight_binding import Model

# Levels closer than this (Hartree, 3 micro-eV) are one level: no result may depend on which
# eigenvectors the eigensolver picks within it.
DEGENERATE = 1e-7
# A band that lies this many kT from the chemical potential still holds carriers to speak of.
_THERMAL_REACH = 5


@dataclass(frozen=True)
class Occupation:
    spin_degeneracy: int
    filled_bands: int | None = None
    chemical_potential: float = 0.0
    temperature: float = 0.0

    def __call__(self, energies: np.ndarray) -> np.ndarray:
        """f for band energies of shape (n, M), ascending along the last axis."""
        if self.filled_bands is not None:
            # Where the count cuts through a degenerate level, the level shares the electrons.
            same_level = abs(energies[:, :, None] - energies[:, None, :]) <= DEGENERATE
            return same_level[..., : self.filled_bands].sum(axis=-1) / same_level.sum(axis=-1)
        above = energies - self.chemical_potential
        if self.temperature > 0:
            return (1 - np.tanh(above / (2 * self.temperature))) / 2
        return np.where(abs(above) <= DEGENERATE, 0.5, above < 0)

    def slope(self, occupations: np.ndarray) -> np.ndarray:
        """-df/de, which weights the motion within a band."""
        if self.temperature > 0:
            return occupations * (1 - occupations) / self.temperature
        return np.zeros_like(occupations)

    def check(self, energies: np.ndarray) -> None:
        """Refuses a filling that leaves empty states below filled ones, or nothing to respond."""
        filled, bands = self.filled_bands, energies.shape[1]
        if filled is None:
            self._check_chemical_potential(energies.min(), energies.max())
            return
        if filled > bands:
            raise InputError(f"model.filled_bands is {filled}, but there are only {bands} bands")
        if filled == bands:
            raise InputError(f"model.filled_bands fills all {bands} bands: nothing can respond")
        if np.median(energies[:, filled] - energies[:, filled - 1]) < 1e-3 * EV:
            raise InputError(
                f"model.filled_bands is {filled}, which cuts through a degenerate level: bands "
                f"{filled} and {filled + 1} coincide. Fill both or neither; spinors count singly"
            )
        overlap = energies[:, filled - 1].max() - energies[:, filled].min()
        if overlap > 1e-3 * EV:
            raise InputError(
                f"model.filled_bands is {filled}, but bands {filled} and {filled + 1} overlap by "
                f"{overlap / EV:.3g} eV. For a metal give chemical_potential_eV and temperature_K"
            )

    def _check_chemical_potential(self, lowest: float, highest: float) -> None:
        reach = _THERMAL_REACH * self.temperature + DEGENERATE
        if not lowest - reach <= self.chemical_potential <= highest + reach:
            state = "empty" if self.chemical_potential < lowest else "full"
            raise InputError(
                f"model.chemical_potential_eV is {self.chemical_potential / EV:.4g}, but the bands "
                f"lie between {lowest / EV:.4g} and {highest / EV:.4g} eV, so all are {state} and "
                "nothing can respond. Wannier90 keeps the DFT run's zero of energy: give that "
                "run's Fermi energy, or filled_bands"
            )

    def is_cold_metal(self, energies: np.ndarray) -> bool:
        if self.filled_bands is not None or self.temperature > 0:
            return False
        above, margin = energies - self.chemical_potential, 1e-3 * EV
        return bool(((above.min(axis=0) < -margin) & (above.max(axis=0) > margin)).any())

    def fermi_level(self, energies: np.ndarray) -> float:
        if self.filled_bands is None:
            return self.chemical_potential
        return float(energies[:, self.filled_bands - 1].max())

    def on_mesh(self, model: Model, shape: Shape, thirds: np.ndarray | int = 0) -> Self:
        """A filling that is given by its density depends on the mesh, as a `Wedge` has it."""
        return self

    def gain_range(self, energies: np.ndarray) -> float:
        """Over which photon energies above the gap the populations are inverted, if positive."""
        return 0.0

    def direct_gap(self, energies: np.ndarray) -> float:
        """The least vertical distance from a filled to an empty state; zero if there is none."""
        occupations = self(energies)
        top = np.where(occupations >= 0.5, energies, -np.inf).max(axis=1)
        bottom = np.where(occupations <= 0.5, energies, np.inf).min(axis=1)
        gap = float((bottom - top).min())
        return max(gap, 0.0) if np.isfinite(gap) else 0.0
