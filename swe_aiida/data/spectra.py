"""The nodes `swe.conductivity` and `swe.hhg`. They mirror the groups of the result file."""

from ..solver import Conductivity, Harmonics
from .part import PartData


class ConductivityData(PartData):
    """The optical conductivity tensor against photon energy."""

    PART, NAME = Conductivity, "conductivity"

    def get_conductivity(self) -> Conductivity:
        return self.get_part()


class HhgData(PartData):
    """The current that the pulses drive, its harmonics, and any snapshots of the state."""

    PART, NAME = Harmonics, "hhg"

    def get_harmonics(self) -> Harmonics:
        return self.get_part()
