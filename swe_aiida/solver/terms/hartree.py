"""The Hartree potential of the charge that has moved between orbitals, Eqs. (38) and (39):

    H_aa(0) = sum_b X_ab (rho - rho0)_bb(0),    X_ab = spin sum_R V(tau_b + R - tau_a)

V(r) = 1 / sqrt(r^2 + r_min^2) is not screened. The paper cuts the sum off; ours is converged.
"""

import math
from functools import lru_cache

import numpy as np

from ..model import Model
from .arrays import added_at
from .ground_state import GroundState
from .state import State
from .term import SelfEnergy

_FADE_WIDTH = 1.4  # in lattice constants; the terms with G != 0 then fall below 1e-8
_FADE_REACH = 4  # in widths: erfc(4) is 2e-8
_CHAIN_REACH = 500


class Hartree(SelfEnergy):
    def __init__(self, r_min: float) -> None:
        self.r_min = r_min

    def prepare(self, ground: GroundState) -> None:
        self.X = ground.occupation.spin_degeneracy * coulomb_sum(ground.model, self.r_min)

    def hamiltonian(self, state: State) -> np.ndarray:
        potential = state.xp.diag(self.X @ state.delta[0].diagonal().real)
        return added_at(state.xp.zeros_like(state.delta), np.array([0]), potential[None])


@lru_cache(maxsize=1)
def coulomb_sum(model: Model, r_min: float) -> np.ndarray:
    """sum_R V(tau_b + R - tau_a), up to a constant that a neutral cell does not feel.

    The sum is faded out over several cells. What the fade leaves out is smooth, so its own
    lattice sum is its integral, the same for every pair: this is Ewald's sum without G != 0.
    """
    vectors = model.shortest_vectors
    dual = np.linalg.pinv(vectors)
    sites, site = np.unique(model.centres.round(9), axis=0, return_inverse=True)
    offsets = sites[None] - sites[:, None]
    offsets -= np.rint(offsets @ dual) @ vectors
    extent = np.linalg.norm(offsets, axis=-1).max()
    width = _FADE_WIDTH * np.linalg.norm(vectors, axis=1).max()
    # Around a chain the integral does depend on the pair, by (extent / middle)^2.
    middle = (
        extent + _FADE_REACH * width if model.dimensions > 1 else _CHAIN_REACH * (extent + width)
    )
    reach = middle + _FADE_REACH * width + extent
    counts = np.ceil(reach * np.linalg.norm(dual, axis=0)).astype(int)
    R = (np.indices(2 * counts + 1).reshape(len(counts), -1).T - counts) @ vectors
    R = R[np.linalg.norm(R, axis=1) <= reach]
    erfc, total = np.frompyfunc(math.erfc, 1, 1), np.zeros(offsets.shape[:2])
    for a in range(len(sites)):
        distance = np.linalg.norm(offsets[a, a:, None] + R, axis=-1)
        fade = erfc((distance - middle) / width).astype(float) / 2
        total[a, a:] = total[a:, a] = (fade / np.hypot(distance, r_min)).sum(axis=1)
    return (total - total.mean())[site[:, None], site]
