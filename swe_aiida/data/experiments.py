"""The nodes `swe.susceptibility`, `swe.transient_absorption` and `swe.excitons`."""

from ..solver import Excitons, Susceptibility, TransientAbsorption
from .part import PartData


class SusceptibilityData(PartData):
    """Second and third harmonic, and the shift current, against the driving photon's energy."""

    PART, NAME = Susceptibility, "susceptibility"


class TransientAbsorptionData(PartData):
    """The conductivity that a probe sees, against its delay and photon energy."""

    PART, NAME = TransientAbsorption, "transient_absorption"


class ExcitonsData(PartData):
    """The lowest excitons, bright and dark: energies, strengths and wavefunctions."""

    PART, NAME = Excitons, "excitons"

    def get_description(self) -> str:
        count, formula = self.get_shape("energy_eV")[0], self.base.attributes.get("formula")
        words = f"{count} from {self.base.attributes.get('lowest_energy_eV'):.3f} eV"
        return ", ".join(filter(None, [formula, words, *self._caveats]))
