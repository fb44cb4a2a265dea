"""Pure dephasing whose rate grows with the energy of the transition.

    d rho_mn(k) / dt = -gamma_mn(k) rho_mn(k),    gamma_mn = (|e_m - e_n| / E_ref)^exponent / T2

between field-free bands m and n of different energy. It damps the pairs high in the bands, which
make the plateau, more than those at the gap. With an exponent of 0 it is the plain T2 of Eq. (66).
"""

from typing import Annotated

import numpy as np
from pydantic import Field

from ...common.inputs import Section
from ..units import EV, FS
from .channel import Channel
from .ground_state import GroundState
from .state import State
from .term import Term


class EnergyDependentKeys(Section):
    t2_fs: Annotated[float, Field(ge=1e-3, description="T₂ of a transition at `reference_eV`")]
    reference_eV: Annotated[float, Field(ge=1e-3, le=1e3, description="Such as the direct gap")]
    exponent: Annotated[float, Field(ge=0, le=4, description="The power of the energy")] = 1.0


class EnergyDependentDephasing(Term):
    keeps_symmetry = True  # it knows a transition by its energy alone
    damps_pairs = True

    def __init__(self, keys: EnergyDependentKeys) -> None:
        self.keys = keys

    def prepare(self, ground: GroundState) -> None:
        transitions = abs(ground.energies[:, :, None] - ground.energies[:, None, :])
        relative = (transitions / (self.keys.reference_eV * EV)) ** self.keys.exponent
        self.gamma = np.where(ground.same_level, 0, relative / (self.keys.t2_fs * FS))
        self.fastest_rate = self.gamma.max()

    def rate(self, state: State) -> np.ndarray:
        return state.from_bands(-self.gamma * state.in_bands)


CHANNEL = Channel(
    name="energy_dependent",
    keys=EnergyDependentKeys | None,
    term=EnergyDependentDephasing,
    meaning="Pure dephasing at the rate (ΔE / `reference_eV`)<sup>`exponent`</sup> / `t2_fs` for a "
    "transition of the energy ΔE. It needs `engine: numpy`, which is then the default, or `jax`.",
    words="T2 = {t2_fs:g} fs x ({reference_eV:g} eV / transition energy)^{exponent:g}".format_map,
)
