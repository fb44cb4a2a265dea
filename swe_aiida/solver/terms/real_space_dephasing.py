"""Dephasing of an electron and a hole that are far apart: Eqs. (28), (29) and (68).

d rho_ab(R) / dt = -gamma_rs(|tau_b + R - tau_a|) (rho - rho0)_ab(R)
gamma_rs(r) = beta (r - cutoff)^alpha beyond the cutoff, and zero within it

A Fermi sea reaches far in R. Once the field has moved it, this term would take electrons from
where it was, though none are there. So the term can spare free carriers: it then acts on
the part of rho - rho0 between different levels, as pure dephasing does.
"""

import numpy as np

from .ground_state import GroundState
from .state import State
from .term import Term

# What is spared is given back explicitly, so its rate must stay slow against a time step. No pair
# outlives this one by more than a femtosecond.
_FASTEST_SPARING = 0.03


class RealSpaceDephasing(Term):
    def __init__(
        self, cutoff: float, alpha: float, beta: float, spare_carriers: bool = False
    ) -> None:
        self.cutoff, self.alpha, self.beta = cutoff, alpha, beta
        self.spare_carriers = spare_carriers

    def gamma(self, distance: np.ndarray) -> np.ndarray:
        gamma = self.beta * np.maximum(distance - self.cutoff, 0) ** self.alpha
        return np.minimum(gamma, _FASTEST_SPARING) if self.spare_carriers else gamma

    def damping(self, ground: GroundState) -> np.ndarray:
        return self.gamma(ground.distances)

    def rate(self, state: State) -> np.ndarray | None:
        return self.damping(state.ground) * state.within_levels if self.spare_carriers else None
