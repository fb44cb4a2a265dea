"""Relaxation to the ground state, in the relaxation-time approximation: Eqs. (27) and (67).

d rho / dt = -gamma_r (rho - rho0)
"""

from ...common.key_types import NonNegative
from .channel import Channel
from .ground_state import GroundState
from .term import Term


class Relaxation(Term):
    def __init__(self, gamma: float) -> None:
        self.gamma = gamma

    def damping(self, ground: GroundState) -> float:
        return self.gamma


CHANNEL = Channel(
    name="relaxation_eV",
    keys=NonNegative,
    absent=0.0,
    term=None,
    words="relaxation of {:g} eV".format,
)
