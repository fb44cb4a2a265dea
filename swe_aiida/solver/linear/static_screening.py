"""What a bulk model adds to the screening of ph.x: its contact term, and a better epsilon.

ph.x works with PBE, so its tensor is too large wherever that gap is far too small. Here the tensor
gives the gap and the attraction of a hybrid with the share 1 / epsilon of exchange; the model with
those two gives the next tensor; and so on (Skone, Govoni and Galli, Phys. Rev. B 89, 195112).
"""

import math
from collections.abc import Callable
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
# In that hybrid the ions are at rest, and the screening holds at all distances, as if the electrons
# were infinitely dense.
_OF_THE_HYBRID = {"zero_point_eV": None, "electrons_per_angstrom3": math.inf}
_TOLERANCE, _MOST_ITERATIONS = 2e-3, 20


def _rows(tensor: np.ndarray) -> list[tuple[float, ...]]:
    return [tuple(row) for row in (tensor.round(6) + 0).tolist()]


def screening_of_model(
    model: Model, filled: int, spin: int, start: Screening, spreads_angstrom2: np.ndarray
) -> Screening:
    """`start` has the tensor of ph.x. That stays, unless it has a `hybrid_opening_eV`."""
    from .contact import PolarisedPairs  # SciPy is slow to import

    pairs = PolarisedPairs(model, filled, spreads_angstrom2)
    if start.hybrid_opening_eV is not None:
        start = _self_consistent(model, filled, spin, start, pairs.with_contact)
    return pairs.with_contact(start)


def _self_consistent(
    model: Model,
    filled: int,
    spin: int,
    start: Screening,
    with_contact: Callable[[Screening], Screening],
) -> Screening:
    from .sternheimer import Sternheimer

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
        hybrid = with_contact(screening.model_copy(update=_OF_THE_HYBRID))
        interaction = Interaction.from_keys(
            InteractionKeys(), replace(model, screening=hybrid), cell
        )
        assert interaction
        scissor = OwnScreening(hybrid).gap_correction(1.0)
        alpha = spin * equation.polarisability(equation.kernel(interaction, spin), scissor)
        alpha = (turns @ (alpha + alpha.T) @ turns.swapaxes(1, 2)).mean(axis=0) / 2
        before, epsilon = screening.epsilon, np.eye(3) + 4 * np.pi * (alpha + beyond)
        keys = screening.model_dump() | {"epsilon": _rows(epsilon)}
        screening = validate(Screening, keys, "the self-consistent screening")
        if abs(epsilon - before).max() < _TOLERANCE * epsilon.max():
            return screening
    raise SolverError("the dielectric tensor and the gap do not settle")
