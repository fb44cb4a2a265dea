"""The static polarisability of a model's own bands: independent particles, no local fields.

alpha_ab = (spin / N size) sum_k sum_vc 2 Re(conj(r_a) r_b) / (e_c - e_v)
"""

from collections.abc import Callable

import numpy as np

from ...common.key_types import Shape
from .bands import default_grid, k_grid
from .grid_sums import GridVelocity, between_bands, parts
from .tight_binding import Model

_TOLERANCE = 0.02
# The sum may run in the process of AiiDA's daemon, which must stay responsive.
_MOST_POINTS = 50_000


def polarisability_tensor(
    model: Model,
    filled: int,
    spin: int,
    k: np.ndarray,
    moved: Callable[[np.ndarray], np.ndarray] = lambda gaps: gaps,
) -> np.ndarray:
    """For each area of a sheet or volume of bulk, in atomic units, from the grid of points `k`.

    The transitions keep their dipoles, and take the energies that they are `moved` to.
    """
    velocity, total = GridVelocity(model, k), np.zeros((3, 3))
    for part in parts(model, len(k)):
        h, slope_and_position = velocity(part)
        energies, U = np.linalg.eigh(h)
        gaps = energies[:, None, filled:] - energies[:, :filled, None]
        v = between_bands(slope_and_position, U[..., :filled], U[..., filled:], gaps)
        weighted = (v / (gaps * np.sqrt(moved(gaps)))).reshape(3, -1)
        total += (weighted.conj() @ weighted.T).real
    return 2 * spin * total / (len(k) * model.cell_size)


def polarisability(model: Model, filled: int, spin: int, grid: Shape | np.ndarray) -> float:
    """Its mean over the directions along the crystal."""
    tensor = polarisability_tensor(model, filled, spin, k_grid(grid))
    return float(np.trace(model.axes @ tensor @ model.axes.T)) / model.dimensions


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
