"""The field's coupling to the position matrix, Eqs. (4) and (33), as it stands in Eq. (44):

    H_ab(R) = exp(i A.R) E.<0a|r|Rb>

The rest of the position operator, the cell's own R of Eq. (34), has become the Peierls phase.
"""

import numpy as np

from .state import State
from .term import Term


class Dipole(Term):
    def hamiltonian(self, state: State) -> np.ndarray:
        model = state.ground.model
        return state.from_blocks(model.cells, state.xp.tensordot(state.E, model.position, 1))
