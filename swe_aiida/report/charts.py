"""Zoomable charts, as the data that plotly.js draws."""

import html
import json
from typing import Any

import numpy as np
from plotly import graph_objects as go

from ..plots.conductivity import _distinct_axes
from ..plots.overlay import DECADES, Panel, conductivity_unit, last_order
from ..solver import Bands, Conductivity, Harmonics, Result

Chart = dict[str, Any]
_LEVELS = {True: ("with excitons", "#111111"), False: ("independent particles", "#e8760c")}
_GUIDE = {"color": "grey", "width": 1, "dash": "dash"}
# More curves than this hide one another; the rest wait in the legend.
_CURVES_AT_FIRST = 8


def spectra(result: Result) -> dict[str, Chart]:
    charts = {}
    if linear := _present(result.conductivity, result.independent_conductivity):
        charts["Optical conductivity"] = _conductivity(linear)
    if runs := _present(result.hhg, result.independent_hhg):
        charts["Harmonic spectrum"] = _harmonics(runs)
        charts["Current"] = _current(runs)
    if result.bands:
        charts["Bands"] = _bands(result.bands)
    return charts


def errors(result: Result) -> dict[str, Chart]:
    runs = _present(result.hhg, result.independent_hhg)
    return {"Estimated error of each harmonic": _errors(runs)} if runs else {}


def _present(*parts: Any) -> list[Any]:
    return [part for part in parts if part]


def _figure(xlabel: str, ylabel: str) -> go.Figure:
    frame = {"showline": True, "mirror": True, "ticks": "outside", "zeroline": False}
    frame |= {"gridcolor": "#eeeeee", "exponentformat": "power", "automargin": True}
    return go.Figure(
        layout={
            "template": "none",
            "xaxis": frame | {"title": xlabel},
            "yaxis": frame | {"title": ylabel},
            "margin": {"l": 70, "r": 15, "t": 30, "b": 45},
            "legend": {"orientation": "h", "y": -0.2, "yanchor": "top"},
            "font": {"family": "system-ui, sans-serif", "size": 12},
            "showlegend": True,
        }
    )


def _line(figure: go.Figure, x: Any, y: Any, name: str, shown: bool = True, **line: Any) -> None:
    # Single precision halves the page. Plotly reads a few HTML tags in a name, so it is escaped.
    figure.add_scatter(
        x=np.asarray(x, np.float32),
        y=np.asarray(y, np.float32),
        name=html.escape(name, quote=False),
        mode="lines",
        line={"width": 1.3} | line,
        visible=shown or "legendonly",
    )


def _mark_gap(figure: go.Figure, position: float, right: float) -> None:
    if 0 < position < right:
        label = {"text": "gap", "textposition": "end", "textangle": 0, "xanchor": "left"}
        span = {"x0": position, "x1": position, "y0": 0, "y1": 1, "yref": "paper"}
        figure.add_shape(type="line", line=_GUIDE, label=label | {"yanchor": "top"}, **span)


def _logarithmic(figure: go.Figure, peak: float) -> None:
    top = np.log10(peak or 1.0)
    figure.update_yaxes(type="log", range=[top - DECADES, top + 1])


def _done(figure: go.Figure) -> Chart:
    return json.loads(figure.to_json())


def _conductivity(parts: list[Conductivity]) -> Chart:
    scale, unit = conductivity_unit(parts[0])
    figure = _figure("photon energy (eV)", f"σ ({unit})")
    for part in parts:
        level, colour = _LEVELS[part.excitons]
        for axis, dash in zip(_distinct_axes(parts[0]), ("solid", "dash", "dot"), strict=False):
            sigma, name = scale * part.sigma[:, axis, axis], f"σ{2 * 'xyz'[axis]}, {level}"
            style: Any = {"color": colour, "dash": dash}
            _line(figure, part.energy_eV, sigma.real, f"Re {name}", **style)
            _line(figure, part.energy_eV, sigma.imag, f"Im {name}", False, width=0.7, **style)
    _mark_gap(figure, parts[0].gap_eV, parts[0].energy_eV[-1])
    return _done(figure)


def _harmonics(runs: list[Harmonics]) -> Chart:
    first, right = runs[0], max(map(last_order, runs))
    figure = _figure(f"harmonic order (of {first.photon_energy_eV:.3g} eV)", "intensity (a.u.)")
    peak = max(run.intensity_au.max() for run in runs)
    for run in runs:
        (level, colour), kept = _LEVELS[run.excitons], run.order <= right
        _line(figure, run.order[kept], run.intensity_au[kept], level, color=colour)
        for part, dash in ("parallel", "dash"), ("perpendicular", "dot"):
            if run.perpendicular_intensity_au.max() > 1e-8 * peak:
                values, name = getattr(run, f"{part}_intensity_au")[kept], f"{part}, {level}"
                _line(figure, run.order[kept], values, name, False, color=colour, dash=dash)
        if (edge := run.converged_order + 0.5) < right:
            span = {"x0": edge, "x1": right, "y0": 0, "y1": 1, "yref": "paper", "line_width": 0}
            name = f"not converged, {level}"
            figure.add_shape(fillcolor=colour, opacity=0.1, name=name, showlegend=True, **span)
    figure.update_xaxes(range=[0, right])
    _logarithmic(figure, peak)
    _mark_gap(figure, first.gap_eV / first.photon_energy_eV, right)
    return _done(figure)


def _current(runs: list[Harmonics]) -> Chart:
    figure = _figure("time (fs)", "current per cell (a.u.)")
    for run in runs:
        (level, colour), sizes = _LEVELS[run.excitons], abs(run.current_au).max(axis=0)
        for axis in np.flatnonzero(sizes >= 1e-4 * sizes.max()):
            strongest, name = bool(axis == sizes.argmax()), f"along {'xyz'[axis]}, {level}"
            style: Any = {"color": colour, "dash": "solid" if strongest else "dot"}
            _line(figure, run.time_fs, run.current_au[:, axis], name, strongest, **style)
    return _done(figure)


def _bands(bands: Bands) -> Chart:
    figure = _figure("", "energy from the highest filled level (eV)")
    distance = bands.distance_per_angstrom
    for number, energies in enumerate(bands.energies_eV.T - bands.fermi_level_eV, start=1):
        _line(figure, distance, energies, f"band {number}", color="#111111")
    labels = [html.escape(label, quote=False) for label in bands.labels]
    figure.update_xaxes(tickvals=distance[bands.label_indices].tolist(), ticktext=labels)
    figure.update_layout(showlegend=False)
    return _done(figure)


def _errors(runs: list[Harmonics]) -> Chart:
    figure = _figure("harmonic order", "error over amplitude")
    for run in runs:
        (level, colour), count = _LEVELS[run.excitons], int(last_order(run))
        for source, dash in ("supercell", "solid"), ("step", "dot"):
            error = getattr(run, f"{source}_error")[:count]
            orders = np.arange(1, len(error) + 1)
            _line(figure, orders, error, f"of the {source}, {level}", color=colour, dash=dash)
    ends = [1, int(max(map(last_order, runs)))]
    _line(figure, ends, [runs[0].tolerance] * 2, "tolerance", color="#b3261e", dash="dash")
    figure.update_yaxes(type="log", range=[-6, 1])
    return _done(figure)


def overlay(panel: Panel) -> Chart:
    figure = _figure("photon energy (eV)", panel.ylabel)
    for number, (name, (x, y)) in enumerate(panel.curves.items()):
        _line(figure, x, y, name, number < _CURVES_AT_FIRST)
    if panel.logarithmic:
        _logarithmic(figure, max(y.max() for _, y in panel.curves.values()))
    return _done(figure)
