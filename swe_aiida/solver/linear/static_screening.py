"""The dielectric tensor of a bulk crystal that agrees with the gap and the excitons it implies.

ph.x finds it with PBE, and so too large wherever that gap is far too small. Here it gives W and the
gap's correction; the model with those two gives the next tensor; and so on.
"""

from dataclasses import replace

import numpy as np

from ...common.errors import SolverError
from ...common.inputs import validate
from ..model import Model, Screening
from ..model.model_group import model_group, symmetric_mesh
from ..model.occupation import Occupation
from ..model.remainder import remainder
from ..model.supercell import Supercell
from ..terms.interaction import Interaction, InteractionKeys
from ..terms.own_screening import OwnScreening
from ..units import ANGSTROM

# A static polarisation lies within a few bonds: this supercell has silicon's and GaAs's to 1 %.
_EDGE = 28 * ANGSTROM
_TOLERANCE, _MOST_ITERATIONS = 2e-3, 20


def _rows(tensor: np.ndarray) -> list[tuple[float, ...]]:
    return [tuple(row) for row in (tensor.round(6) + 0).tolist()]


def self_consistent(model: Model, filled: int, spin: int, start: Screening) -> Screening:
    """`start` has the tensor of ph.x, which is kept as `pbe_epsilon`."""
    from .sternheimer import Sternheimer  # SciPy is slow to import

    model = replace(model, screening=start)
    beyond = remainder(model, Occupation(spin, filled), 0.0)
    cell = Supercell(
        model.lattice, model.periodic, symmetric_mesh(model, _EDGE**3 / model.cell_size)
    )
    equation, turns = Sternheimer(model, filled, cell), model_group(model).rotations
    screening = start.model_copy(
        update={"pbe_epsilon": start.epsilon, "remainder": _rows(4 * np.pi * beyond)}
    )
    for _ in range(_MOST_ITERATIONS):
        interaction = Interaction.from_keys(
            InteractionKeys(), replace(model, screening=screening), cell
        )
        assert interaction
        scissor = OwnScreening(screening).gap_correction(1.0)
        alpha = spin * equation.polarisability(equation.kernel(interaction, spin), scissor)
        alpha = (turns @ (alpha + alpha.T) @ turns.swapaxes(1, 2)).mean(axis=0) / 2
        before, epsilon = screening.epsilon, np.eye(3) + 4 * np.pi * (alpha + beyond)
        keys = screening.model_dump() | {"epsilon": _rows(epsilon)}
        screening = validate(Screening, keys, "the self-consistent screening")
        if abs(epsilon - before).max() < _TOLERANCE * epsilon.max():
            return screening
    raise SolverError("the dielectric tensor and the gap do not settle")
