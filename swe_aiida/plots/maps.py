"""Values over the cells of a supercell or over its k points."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm


def draw_points(axes: Axes, points: np.ndarray, values: np.ndarray, unit: str, **style: Any) -> Any:
    """A curve for a chain; else a map over the two widest axes, in bulk of the central slice."""
    spread = np.ptp(points, axis=0)
    first, second, third = np.argsort(-spread.round(6), kind="stable")
    if (rank := np.linalg.matrix_rank(points, tol=1e-6 * spread.max())) < 2:
        order = points[:, first].argsort()
        axes.plot(points[order, first], values[order], color="black", lw=1)
        axes.set(xlabel=f"{'xyz'[first]} ({unit})", yscale="log" if "norm" in style else "linear")
        return None
    first, second = sorted((first, second))
    near = (rank == 2) | (abs(points[:, third]) <= spread[third] / len(points) ** (1 / 3) / 2)
    flat, kept = np.unique(points[near][:, [first, second]].round(9), axis=0, return_index=True)
    axes.set(aspect="equal", xlabel=f"{'xyz'[first]} ({unit})")
    axes.tick_params(labelsize="x-small")
    x, y = flat.T
    if len(flat) < 4:
        return axes.scatter(x, y, c=values[near][kept], **style)
    return axes.tripcolor(x, y, values[near][kept], shading="gouraud", rasterized=True, **style)


def decades(peak: float, count: int) -> LogNorm:
    peak = max(peak, 1e-200)
    return LogNorm(peak / 10**count, peak, clip=True)
