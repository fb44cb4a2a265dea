"""The nodes `swe.conductivity` and `swe.hhg`. They mirror the groups of the result file."""

from typing import Any

import numpy as np

from ..solver import Conductivity, Harmonics
from .part import PartData, components


class ConductivityData(PartData):
    """The optical conductivity tensor against photon energy."""

    FORMAT_VERSION, PART, NAME = 1, Conductivity, "conductivity"

    def get_conductivity(self) -> Conductivity:
        return self.get_part()

    @staticmethod
    def _columns(part: Conductivity) -> dict[str, np.ndarray]:
        return {"energy_eV": part.energy_eV} | components("sigma", part.sigma, part.unit)


class HhgData(PartData):
    """The current that the pulses drive, its harmonics, and any snapshots of the state."""

    FORMAT_VERSION, PART, NAME = 1, Harmonics, "hhg"

    def get_harmonics(self) -> Harmonics:
        return self.get_part()

    @staticmethod
    def _summary(part: Harmonics) -> dict[str, Any]:
        # A query reads a bare number in a key's path as an index.
        yields = enumerate(part.harmonic_yield_au.tolist(), start=1)
        return {
            "yield_au": {f"h{order}": value for order, value in yields},
            "converged_order": part.converged_order,
        }

    @staticmethod
    def _columns(part: Harmonics) -> dict[str, np.ndarray]:
        intensities = "intensity_au", "parallel_intensity_au", "perpendicular_intensity_au"
        return {name: getattr(part, name) for name in ("energy_eV", "order", *intensities)}
