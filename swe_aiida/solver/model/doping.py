"""The gap of a crystal that may be doped, and whether its bands hold free carriers."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..units import EV
from .bands import default_grid, k_grid
from .grid_sums import grid_energies
from .occupation import Occupation
from .tight_binding import Model

_LEAST_GAP = 1e-3 * EV
_FEWEST_CARRIERS = 1e-3  # in the fullest state of a band


class BandEdges(NamedTuple):
    filled_bands: int  # of the undoped crystal
    top: float  # of these
    bottom: float  # of the others


def undoped_gap(model: Model, occupation: Occupation) -> BandEdges | None:
    """The gap that is less than half a band of electrons or holes away from this filling."""
    occupation.check(energies := _energies(model))
    electrons = occupation(energies).sum(axis=1).mean()
    # A band of spinors counts together with its Kramers partner.
    reach = 1 / occupation.spin_degeneracy
    gaps = (
        BandEdges(n, energies[:, n - 1].max(), energies[:, n].min())
        for n in range(1, model.orbitals)
    )
    near = [
        gap
        for gap in gaps
        if gap.bottom - gap.top > _LEAST_GAP and abs(gap.filled_bands - electrons) < reach - 1e-6
    ]
    return min(near, key=lambda gap: abs(gap.filled_bands - electrons), default=None)


def has_free_carriers(model: Model, occupation: Occupation) -> bool:
    """Whether it is a metal, or doped. Undoped graphene is neither, however hot."""
    if occupation.filled_bands is not None:
        return False
    energies = _energies(model)
    if undoped_gap(model, occupation):
        return bool(np.ptp(occupation(energies), axis=0).max() > _FEWEST_CARRIERS)
    return replace(occupation, temperature=0.0).is_cold_metal(energies)


@lru_cache(maxsize=1)
def _energies(model: Model) -> np.ndarray:
    return grid_energies(model, k_grid(default_grid(model)))
