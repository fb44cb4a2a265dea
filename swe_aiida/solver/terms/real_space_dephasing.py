"""Dephasing of an electron and a hole that are far apart: Eqs. (28), (29) and (68).

d rho_ab(R) / dt = -gamma_rs(|tau_b + R - tau_a|) (rho - rho0)_ab(R)
gamma_rs(r) = beta (r - cutoff)^alpha beyond the cutoff, and zero within it

A Fermi sea reaches far in R. Once the field has moved it, this term would take electrons from
where it was, though none are there. So the term can spare free carriers: it then acts on
the part of rho - rho0 between different levels, as pure dephasing does.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field

from ...common.errors import InputError
from ...common.inputs import Section
from ...common.key_types import NonNegative, naming_one_fault
from ..model import Model
from ..model.bands import has_free_carriers
from ..model.occupation import Occupation
from ..pulses.pulse import Pulse
from ..units import ANGSTROM
from .channel import Channel
from .ground_state import GroundState
from .state import State
from .term import Term

# What is spared is given back explicitly, so its rate must stay slow against a time step. No pair
# outlives this one by more than a femtosecond.
_FASTEST_SPARING = 0.03


@dataclass
class RealSpaceDephasing(Term):
    cutoff: float
    alpha: float
    beta: float
    spare_carriers: bool

    def gamma(self, distance: np.ndarray) -> np.ndarray:
        gamma = self.beta * np.maximum(distance - self.cutoff, 0) ** self.alpha
        return np.minimum(gamma, _FASTEST_SPARING) if self.spare_carriers else gamma

    def damping(self, ground: GroundState) -> np.ndarray:
        return self.gamma(ground.distances)

    def rate(self, state: State) -> np.ndarray | None:
        return self.damping(state.ground) * state.within_levels if self.spare_carriers else None

    def reach_of_pairs(self, speed: float, decays: float) -> float:
        """How far a pair gets before this term has weakened it by exp(-decays)."""
        if not self.beta:
            return np.inf
        power = self.alpha + 1  # from the integral of beta (r - cutoff)^alpha over its flight
        return float(self.cutoff + (decays * power * speed / self.beta) ** (1 / power))


class RealSpaceKeys(Section):
    cutoff_angstrom: NonNegative | Literal["paper"] = 5.0
    alpha: Annotated[float, Field(gt=0, le=20)] = 2.0
    beta_au: NonNegative | None = None
    spare_carriers: bool | None = None

    _cutoff_fault = naming_one_fault("cutoff_angstrom", "paper, or a length from 0 up")

    def with_defaults(self, model: Model, occupation: Occupation) -> Self:
        """A steeper onset makes rho(k) ring out of its range, and an earlier one ionises the
        crystal by itself. Spared carriers are still dressed by the field, and dephasing their
        dressing overfills the bands in proportion to beta (docs/physics/equations.md)."""
        if (spare := self.spare_carriers) is None:
            spare = has_free_carriers(model, occupation)
        beta = (1.5e-6 if spare else 3e-6) if self.beta_au is None else self.beta_au
        return self.model_copy(update={"beta_au": beta, "spare_carriers": spare})

    def term(self, pulses: Sequence[Pulse]) -> RealSpaceDephasing:
        """The paper's cutoff is 4 pi w / E0, for the pulse that makes it shortest."""
        if self.cutoff_angstrom != "paper":
            cutoff = self.cutoff_angstrom * ANGSTROM
        elif ranges := [pulse.excursion for pulse in pulses if pulse.peak_field]:
            cutoff = min(ranges)
        else:
            raise InputError("real_space.cutoff_angstrom should be a length when the field is zero")
        beta = self.beta_au or 0.0
        return RealSpaceDephasing(cutoff, self.alpha, beta, bool(self.spare_carriers and beta))


def _in_words(keys: Mapping[str, Any]) -> str:
    if not keys["beta_au"]:
        return ""
    cutoff = keys.get("cutoff_angstrom", "paper")
    beyond = "4 pi w / E0" if cutoff == "paper" else f"{cutoff:.3g} A"
    rate = f"alpha {keys['alpha']:g}, beta {keys['beta_au']:.3g} a.u."
    sparing = ", which spares the carriers" if keys.get("spare_carriers") else ""
    return f"real-space dephasing beyond {beyond} ({rate}){sparing}"


CHANNEL = Channel(
    name="real_space",
    keys=RealSpaceKeys | None,
    term=None,
    with_defaults=RealSpaceKeys.with_defaults,
    words=_in_words,
)
