"""The harmonic spectrum, above the current and the carriers that made it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from ..measured import Measurement
from ..solver import Harmonics
from .legends import legend_below
from .optics import over_intensity
from .style import DECADES, curve


def draw_hhg(figure: FigureBase, *runs: Harmonics, measured: Sequence[Measurement] = ()) -> None:
    first, peak = runs[0], max(run.intensity_au.max() for run in runs)
    has_perpendicular = first.perpendicular_intensity_au.max() > 1e-8 * peak
    top: Any = ["parallel", "perpendicular" if has_perpendicular else "parallel"]
    panels = figure.subplot_mosaic([top, ["current", "carriers"]], height_ratios=[5, 2])
    for part in dict.fromkeys(top):
        draw_spectrum(panels[part], part, *runs)
    for name, x, y, colour, _ in over_intensity(first, measured).lines:
        panels["parallel"].plot(x, y, ".", color=colour, markersize=2, label=name, zorder=4)
    legend_below(figure, *(panels[part] for part in top))

    direction = np.linalg.svd(first.field_au, full_matrices=False)[2][0]
    direction *= np.sign(direction[abs(direction).argmax()])
    for run in runs:
        style = curve(run.excitons, 0.8)
        panels["current"].plot(run.time_fs, run.conserving_current_au @ direction, **style)
        gained = (run.populations - run.populations[0])[:, run.populations[0] < 0.5]
        panels["carriers"].plot(run.time_fs, gained.sum(axis=1), **style)
    panels["current"].set(xlabel="time (fs)", ylabel="current\n(a.u.)")
    panels["carriers"].set(xlabel="time (fs)", ylabel="excited\nper cell")


def draw_spectrum(axes: Axes, part: str, *runs: Harmonics) -> None:
    """`part` is parallel or perpendicular, to the field."""
    first, peak = runs[0], max(run.intensity_au.max() for run in runs) or 1.0
    floor = peak * 10.0**-DECADES
    for run in runs:
        intensity = np.maximum(getattr(run, f"{part}_intensity_au"), floor / 10)
        axes.semilogy(run.order, intensity, **curve(run.excitons, 0.8))
    last = max(run.order[run.intensity_au > 100 * floor].max(initial=5) for run in runs)
    last = min(last, 1.3 * max(run.required_order for run in runs) + 2)
    for run in runs:
        _draw_evidence(axes, run, last + 1)
    axes.set(xlim=(0, last + 1), ylim=(floor, 10 * peak), xlabel="harmonic order")
    axes.locator_params(axis="x", integer=True)
    axes.set_ylabel(f"{part} intensity (a.u.)")
    photon = first.photon_energy_eV
    scales = (lambda order: np.multiply(order, photon), lambda energy: np.divide(energy, photon))
    energy = axes.secondary_xaxis("top", functions=scales)
    energy.set_xlabel("photon energy (eV)")
    if first.gap_eV > 0:
        axes.axvline(first.gap_eV / photon, color="grey", ls="--", lw=0.8, label="direct gap")


def _draw_evidence(axes: Axes, run: Harmonics, right: float) -> None:
    """Shades the harmonics that are not converged, and marks the noise."""
    colour, level = curve(run.excitons)["color"], "TD-HSEX" if run.excitons else "independent"
    label = f"{level}: not converged from harmonic {run.converged_order + 1} on"
    if run.converged_order + 0.5 < right:
        axes.axvspan(run.converged_order + 0.5, right, color=colour, alpha=0.1, lw=0, label=label)
    floor = f"{level}: noise floor at {run.noise_floor_au:.0e}"
    axes.axhline(max(run.noise_floor_au, 1e-300), color=colour, linestyle=":", lw=0.8, label=floor)
