"""The spectra of several results on the same axes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
from matplotlib.figure import Figure

from ..solver import Conductivity, Harmonics, Result
from ..solver.units import SIEMENS
from .legends import legend_below

DECADES = 14
_PANEL_INCHES, _ENTRY_INCHES = 3.4, 0.18  # the heights of the axes, and of a line of their legend


@dataclass
class Panel:
    """Curves against photon energy that share a unit, by their names."""

    title: str
    ylabel: str
    logarithmic: bool
    curves: dict[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)


def overlay_panels(results: Mapping[str, Result]) -> list[Panel]:
    """A sheet's conductivity and a bulk crystal's differ in unit, and so get a panel each."""
    panels: dict[str, Panel] = {}
    for name, result in results.items():
        if linear := result.conductivity:
            scale, unit = conductivity_unit(linear.unit)
            diagonal = scale * np.diagonal(linear.conserving_sigma, axis1=1, axis2=2).real
            strongest = diagonal[:, diagonal.max(axis=0).argmax()]
            empty = Panel(
                f"Absorption along the strongest axis, in {unit}", f"Re σ ({unit})", False
            )
            curves = panels.setdefault(unit, empty).curves
            curves[_legend(name, result, linear)] = linear.energy_eV, strongest
    emission = Panel("Harmonic spectra", "intensity per cell (a.u.)", True)
    for name, result in results.items():
        if hhg := result.hhg:
            kept = hhg.order <= last_order(hhg)
            emission.curves[_legend(name, result, hhg)] = (
                hhg.energy_eV[kept],
                hhg.intensity_au[kept],
            )
    return [panel for panel in (*panels.values(), emission) if panel.curves]


def conductivity_unit(unit: str) -> tuple[float, str]:
    """The factor from the result's `unit` to the one that is drawn, and the name of that."""
    return (4 * SIEMENS, "e²/4ħ") if unit == "S" else (1.0, unit)


def logarithmic_range(
    peaks: Iterable[float], top: float, decades: float = DECADES
) -> tuple[float, float]:
    """So many decades below `top` and one above it, or as many more as show each curve's peak."""
    drawn = [peak for peak in peaks if 0 < peak < np.inf]
    return min([top / 10**decades, *(peak / 10 for peak in drawn)]), 10 * max([top, *drawn])


def last_order(hhg: Harmonics) -> float:
    """Far enough to show where the spectrum ends."""
    return 1.3 * hhg.required_order + 3


def result_caveats(result: Result, *parts: object) -> list[str]:
    converged = all(getattr(part, "converged", True) for part in parts)
    return ["preview"] * result.preview + ["NOT CONVERGED"] * (not converged)


def _legend(name: str, result: Result, part: Conductivity | Harmonics) -> str:
    caveats = result_caveats(result, part)
    return f"{name} ({', '.join(caveats)})" if caveats else name


def overlay_figure(panels: list[Panel]) -> Figure:
    heights = [_PANEL_INCHES + _ENTRY_INCHES * len(panel.curves) for panel in panels]
    figure = Figure(figsize=(8, sum(heights)), dpi=130, layout="constrained")
    boxes = figure.subfigures(len(panels), squeeze=False, height_ratios=heights)[:, 0]
    for panel, box in zip(panels, boxes, strict=True):
        axes = box.subplots()
        for name, curve in panel.curves.items():
            axes.plot(*curve, linewidth=1, label=name)
        axes.set(xlabel="photon energy (eV)", ylabel=panel.ylabel, xlim=(0, None))
        peaks = [y.max() for _, y in panel.curves.values()]
        if panel.logarithmic and max(peaks) > 0:
            axes.set(yscale="log", ylim=logarithmic_range(peaks, max(peaks)))
        legend_below(box, axes)
    return figure
