"""The spectra of several results on the same axes."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from matplotlib.figure import Figure

from ..solver import Conductivity, Harmonics, Result
from ..solver.units import SIEMENS

DECADES = 14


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
            diagonal = scale * np.diagonal(linear.sigma, axis1=1, axis2=2).real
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
    figure = Figure(figsize=(8, 0.5 + 3.2 * len(panels)), dpi=130, layout="constrained")
    for panel, (axes,) in zip(panels, figure.subplots(len(panels), squeeze=False), strict=True):
        lines = [axes.plot(*curve, linewidth=1)[0] for curve in panel.curves.values()]
        axes.set(xlabel="photon energy (eV)", ylabel=panel.ylabel, xlim=(0, None))
        if panel.logarithmic and (peak := max(y.max() for _, y in panel.curves.values())) > 0:
            axes.set(yscale="log", ylim=(peak * 10.0**-DECADES, 10 * peak))
        for text in axes.legend(lines, panel.curves, fontsize="small").get_texts():
            text.set_parse_math(False)
    return figure
