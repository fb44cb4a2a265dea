"""The spectra of several results on the same axes."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from ..solver import Result
from .optics import Line, Spectrum, draw_spectra
from .style import DECADES, conductivity_unit, last_order, result_caveats

_PANEL_INCHES, _ENTRY_INCHES = 3.4, 0.18  # the heights of the axes, and of a line of their legend
_ENERGY = "photon energy (eV)"


def overlay_panels(results: Mapping[str, Result]) -> list[Spectrum]:
    """A sheet's conductivity and a bulk crystal's differ in unit, and so get a panel each."""
    absorption: dict[str, Spectrum] = {}
    emission = Spectrum("Harmonic spectra", _ENERGY, "intensity per cell (a.u.)", decades=DECADES)
    for name, result in results.items():
        if linear := result.conductivity:
            scale, unit = conductivity_unit(linear.unit)
            diagonal = scale * np.diagonal(linear.conserving_sigma, axis1=1, axis2=2).real
            strongest = diagonal[:, diagonal.max(axis=0).argmax()]
            title = f"Absorption along the strongest axis, in {unit}"
            panel = absorption.setdefault(unit, Spectrum(title, _ENERGY, f"Re σ ({unit})"))
            panel.lines.append(Line(_legend(name, result, linear), linear.energy_eV, strongest))
        if hhg := result.hhg:
            kept, legend = hhg.order <= last_order(hhg), _legend(name, result, hhg)
            emission.lines.append(Line(legend, hhg.energy_eV[kept], hhg.intensity_au[kept]))
    return [panel for panel in (*absorption.values(), emission) if panel.lines]


def _legend(name: str, result: Result, part: object) -> str:
    caveats = result_caveats(result, part)
    return f"{name} ({', '.join(caveats)})" if caveats else name


def overlay_figure(panels: list[Spectrum]) -> Figure:
    heights = [_PANEL_INCHES + _ENTRY_INCHES * len(panel.lines) for panel in panels]
    figure = Figure(figsize=(8, sum(heights)), dpi=130, layout="constrained")
    boxes = figure.subfigures(len(panels), squeeze=False, height_ratios=heights)[:, 0]
    for panel, box in zip(panels, boxes, strict=True):
        draw_spectra(box, [panel])
    return figure
