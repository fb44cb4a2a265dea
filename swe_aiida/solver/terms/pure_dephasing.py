"""Pure dephasing, the T2 of the semiconductor Bloch equations: Eqs. (26) and (66).

    d rho_mn(k) / dt = -rho_mn(k) / T2    between field-free bands m and n of different energy

The paper damps every m != n. We spare degenerate bands, such as a Kramers pair, or the result
would depend on which eigenvectors the eigensolver picks within their level.
"""

from typing import Annotated

import numpy as np
from pydantic import Field

from .channel import Channel
from .state import State
from .term import Term


class PureDephasing(Term):
    def __init__(self, gamma: float) -> None:
        self.gamma = self.fastest_rate = gamma

    def rate(self, state: State) -> np.ndarray:
        return -self.gamma * (state.delta - state.within_levels)


_T2 = Annotated[float, Field(ge=1e-3)] | None
CHANNEL = Channel(name="t2_fs", keys=_T2, term=None, words="T2 = {:g} fs".format)
