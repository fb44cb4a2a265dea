"""Estimates the screening of the interaction from a model's own static polarisability.

    alpha = (spin / N size) sum_k sum_vc 2 |v_cv|^2 / (e_c - e_v)^3, averaged over directions

    sheet: r0 = 2 pi alpha / dielectric,  with the dielectric constant of its surroundings
    bulk:  dielectric = 1 + 4 pi alpha

It holds the model's own bands alone, as independent particles with no local fields.
"""

import math
from typing import Any

import numpy as np
from aiida import orm
from aiida.engine import calcfunction

from ..data import ModelData
from ..solver import Model
from ..solver.bands import default_grid, k_grid
from ..solver.model import dagger
from ..solver.operators import velocity
from ..solver.units import ANGSTROM

_TOLERANCE = 0.02
# The sum runs in the daemon's own process, which must stay responsive.
_MOST_POINTS = 50_000


def polarisability(model: Model, filled: int, spin: int, grid: Any) -> float:
    """For each area of a sheet or volume of bulk, in atomic units."""
    k, total = k_grid(grid), 0.0
    directions = np.linalg.qr(model.periodic_vectors.T)[0].T
    for part in model.chunks(len(k)):
        energies, U = np.linalg.eigh(model.bloch(model.hamiltonian, k[part]))
        v = dagger(U[..., filled:]) @ np.tensordot(directions, velocity(model, k[part]), 1)
        gaps = energies[:, filled:, None] - energies[:, None, :filled]
        total += (abs(v @ U[..., :filled]) ** 2 / gaps**3).sum()
    return 2 * spin * total / (len(k) * model.cell_size * model.dimensions)


def converged_polarisability(model: Model, filled: int, spin: int) -> tuple[float, float]:
    """The polarisability, and its relative change since the grid of half the density."""
    grid = np.maximum(np.array(default_grid(model)) // 2, 1)
    alpha = polarisability(model, filled, spin, grid)
    while True:
        grid = np.where(model.periodic, 2 * grid, 1)
        alpha, coarse = polarisability(model, filled, spin, grid), alpha
        error = abs(coarse - alpha) / alpha if alpha else 0.0
        if error < _TOLERANCE or grid.prod() * 2**model.dimensions > _MOST_POINTS:
            return alpha, error


def with_screening(
    tasks: dict[str, Any], given: dict[str, Any], alpha: float, sheet: bool
) -> dict[str, Any]:
    """`tasks` with the interaction that `given` begins and the polarisability completes."""
    interaction = {"dielectric": 1.0, **given["interaction"], "estimated": True}
    if sheet:
        interaction["r0_angstrom"] = 2 * math.pi * alpha / ANGSTROM / interaction["dielectric"]
    else:
        interaction["dielectric"] = 1 + 4 * math.pi * alpha
    return tasks | given | {"interaction": interaction}


@calcfunction
def estimate_screening(
    model: ModelData, parameters: orm.Dict, given: orm.Dict
) -> dict[str, orm.Dict]:
    """The solver's `parameters` with an interaction, and in `screening` what was estimated.

    `given` holds the job keys `interaction`, less what is to be estimated, and
    `compare_independent`.
    """
    crystal, occupation = model.get_model(), model.occupation
    if "filled_bands" not in occupation:
        note = "with no gap there is no static screening to estimate: independent particles"
        record = {"format_version": 1, "estimated": False, "note": note}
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
