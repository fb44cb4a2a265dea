"""The nodes `swe.susceptibility`, `swe.transient_absorption` and `swe.excitons`."""

from typing import Any

import numpy as np

from ..solver import Excitons, Susceptibility, TransientAbsorption
from .part import PartData, components

_RESPONSES = "chi2", "chi3", "shift_conductivity"


class SusceptibilityData(PartData):
    """Second and third harmonic, and the shift current, against the driving photon's energy."""

    FORMAT_VERSION, PART, NAME = 1, Susceptibility, "susceptibility"

    @staticmethod
    def _summary(part: Susceptibility) -> dict[str, Any]:
        sizes = {name: np.linalg.norm(getattr(part, name), axis=1) for name in _RESPONSES}
        return {f"peak_{name}": float(size.max()) for name, size in sizes.items()}

    @staticmethod
    def _columns(part: Susceptibility) -> dict[str, np.ndarray]:
        columns = {"energy_eV": part.energy_eV}
        for name, unit in zip(_RESPONSES, part.units, strict=True):
            columns |= components(name, getattr(part, name), unit)
        return columns


class TransientAbsorptionData(PartData):
    """The conductivity that a probe sees, against its delay and photon energy."""

    FORMAT_VERSION, PART, NAME = 1, TransientAbsorption, "transient_absorption"

    @staticmethod
    def _summary(part: TransientAbsorption) -> dict[str, Any]:
        change, peak = abs(part.sigma - part.unpumped_sigma).max(), abs(part.unpumped_sigma).max()
        return {"largest_change": float(change / peak) if peak else None}

    @staticmethod
    def _columns(part: TransientAbsorption) -> dict[str, np.ndarray]:
        delay, energy = np.meshgrid(part.delay_fs, part.energy_eV, indexing="ij")
        unpumped = np.broadcast_to(part.unpumped_sigma, part.sigma.shape)
        return (
            {"delay_fs": delay.ravel(), "energy_eV": energy.ravel()}
            | components("sigma", part.sigma.reshape(-1, 3), part.unit)
            | components("unpumped_sigma", unpumped.reshape(-1, 3), part.unit)
        )


class ExcitonsData(PartData):
    """The lowest excitons, bright and dark: energies, strengths and wavefunctions."""

    FORMAT_VERSION, PART, NAME = 1, Excitons, "excitons"

    @staticmethod
    def _summary(part: Excitons) -> dict[str, Any]:
        return {
            "lowest_energy_eV": float(part.energy_eV.min()),
            "largest_binding_energy_eV": float(part.binding_energy_eV.max()),
        }

    @staticmethod
    def _columns(part: Excitons) -> dict[str, np.ndarray]:
        names = "energy_eV", "binding_energy_eV", "radius_angstrom"
        strengths = components("oscillator_strength", part.oscillator_strength)
        return {name: getattr(part, name) for name in names} | strengths

    def get_description(self) -> str:
        count, formula = self.get_shape("energy_eV")[0], self.base.attributes.get("formula")
        words = f"{count} from {self.base.attributes.get('lowest_energy_eV'):.3f} eV"
        return ", ".join(filter(None, [formula, words, *self._caveats]))
