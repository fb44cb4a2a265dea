"""Gives a job its interaction: the model's own screening, or else an estimate of it.

The estimate is from the model's static polarisability alpha:

    sheet: r0 = 2 pi alpha / dielectric,  with the dielectric constant of its surroundings
    bulk:  dielectric = 1 + 4 pi alpha

It holds the model's own bands alone, as independent particles with no local fields.
"""

import math
from typing import Any

from aiida import orm
from aiida.engine import calcfunction

from ..common.inputs import validate
from ..data import ModelData
from ..solver.model import converged_polarisability
from ..solver.optics import SurroundingsKeys
from ..solver.units import ANGSTROM

NO_GAP = "with no gap there is no dielectric constant, so the electrons are independent"


def with_screening(
    tasks: dict[str, Any], given: dict[str, Any], alpha: float, sheet: bool
) -> dict[str, Any]:
    """`tasks` with the interaction that `given` begins and the polarisability completes."""
    media = validate(SurroundingsKeys, tasks.get("surroundings") or {}, "surroundings").media()
    interaction = {"dielectric": media.mean, **given["interaction"], "estimated": True}
    if sheet:
        interaction["r0_angstrom"] = 2 * math.pi * alpha / ANGSTROM / interaction["dielectric"]
    else:
        interaction["dielectric"] = 1 + 4 * math.pi * alpha
    return tasks | given | {"interaction": interaction}


@calcfunction
def estimate_screening(
    model: ModelData, parameters: orm.Dict, given: orm.Dict
) -> dict[str, orm.Dict]:
    """The solver's `parameters` with an interaction, and in `screening` where it is from.

    `given` holds the job keys `interaction`, less what is to be estimated, and
    `compare_independent`.
    """
    crystal, occupation = model.get_model(), model.occupation
    if own := crystal.screening:
        found = {"r0_in_vacuum_angstrom": own.r0_angstrom} if own.r0_angstrom else {}
        found = found or {"dielectric": own.mean_epsilon}
        record = {
            "format_version": 1,
            "estimated": False,
            **found,
            "note": f"the crystal has {own}" if own.pbe_epsilon else f"ph.x gives {own}",
        }
        tasks = parameters.get_dict() | given.get_dict()
        return {"parameters": orm.Dict(tasks), "screening": orm.Dict(record)}
    if "filled_bands" not in occupation:
        record = {"format_version": 1, "estimated": False, "note": NO_GAP}
        return {"parameters": orm.Dict(parameters.get_dict()), "screening": orm.Dict(record)}
    alpha, error = converged_polarisability(
        crystal, occupation["filled_bands"], occupation["spin_degeneracy"]
    )
    sheet = crystal.dimensions == 2
    tasks = with_screening(parameters.get_dict(), given.get_dict(), alpha, sheet)
    key = "r0_angstrom" if sheet else "dielectric"
    value = tasks["interaction"][key]
    record = {
        "format_version": 1,
        "estimated": True,
        key: value,
        "grid_error": error,
        "note": f"{key} = {value:.3g} is an estimate from the model's own polarisability",
    }
    return {"parameters": orm.Dict(tasks), "screening": orm.Dict(record)}
