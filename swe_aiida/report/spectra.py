"""The zoomable charts of each part of a result."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..measured import Measurement
from ..plots.bands import staggered_labels
from ..plots.catalogue import SPECTRA, levels
from ..plots.conductivity import distinct_axes
from ..plots.optics import Spectrum, check_measured
from ..plots.overlay import DECADES, Panel, conductivity_unit, last_order, result_caveats
from ..plots.style import gap_marks
from ..solver import (
    Bands,
    Conductivity,
    Harmonics,
    Result,
    Scan,
    Susceptibility,
    TransientAbsorption,
)
from .chart import Chart

Charts = dict[str, Chart]
_LEVELS = {True: ("with excitons", "#111111"), False: ("independent particles", "#e8760c")}
_DASHES = "solid", "dash", "dot"
# More curves than this hide one another; the rest wait in the legend.
_CURVES_AT_FIRST = 8


def spectra(result: Result) -> Charts:
    charts: Charts = {}
    for name, draw in _DRAWINGS.items():
        if parts := levels(result, name):
            drawn = draw(*parts)
            # Within the chart, so that an image that is saved from it says so too.
            for chart in drawn.values():
                chart.warn(result_caveats(result, *parts))
            charts |= drawn
    return charts


def experiment(result: Result, measured: Sequence[Measurement]) -> Charts:
    """What an experiment sees, with what one has seen."""
    check_measured(result, measured)
    charts = {}
    for find, task in SPECTRA.values():
        for spectrum in find(parts, measured) if (parts := levels(result, task)) else ():
            charts[spectrum.title] = chart = _chart(spectrum)
            chart.warn(result_caveats(result, *parts))
    return charts


def errors(result: Result) -> Charts:
    runs = levels(result, "hhg")
    return {"Estimated error of each harmonic": _errors(*runs)} if runs else {}


def overlay(panel: Panel) -> Chart:
    chart = Chart("photon energy (eV)", panel.ylabel)
    for number, (name, (x, y)) in enumerate(panel.curves.items()):
        chart.line(x, y, name, number < _CURVES_AT_FIRST)
    if panel.logarithmic:
        chart.logarithmic(max(y.max() for _, y in panel.curves.values()))
    return chart


def _chart(spectrum: Spectrum) -> Chart:
    chart = Chart(spectrum.xlabel, spectrum.ylabel)
    for name, x, y, colour, dash in spectrum.lines:
        if dash == "points":
            chart.points(x, y, name, colour)
        else:
            chart.line(x, y, name, color=colour, dash=dash)
    if spectrum.unconverged_from < spectrum.right:
        chart.shade(spectrum.unconverged_from, spectrum.right, "not converged", "#111111")
    if spectrum.logarithmic:
        chart.logarithmic(max(line.y.max() for line in spectrum.lines), DECADES + 2)
    return chart


def _conductivity(*parts: Conductivity) -> Charts:
    scale, unit = conductivity_unit(parts[0].unit)
    chart = Chart("photon energy (eV)", f"σ ({unit})")
    for part in parts:
        level, colour = _LEVELS[part.excitons]
        for axis, dash in zip(distinct_axes(parts[0]), _DASHES, strict=False):
            sigma = scale * part.conserving_sigma[:, axis, axis]
            name = f"σ{2 * 'xyz'[axis]}, {level}"
            style: Any = {"color": colour, "dash": dash}
            chart.line(part.energy_eV, sigma.real, f"Re {name}", **style)
            chart.line(part.energy_eV, sigma.imag, f"Im {name}", False, width=0.7, **style)
    for name, (energy, _) in gap_marks(parts[0]).items():
        chart.mark_gap(energy, parts[0].energy_eV[-1], name)
    return {"Optical conductivity": chart}


def _harmonics(*runs: Harmonics) -> Charts:
    first, right = runs[0], max(map(last_order, runs))
    chart = Chart(f"harmonic order (of {first.photon_energy_eV:.3g} eV)", "intensity (a.u.)")
    peak = max(run.intensity_au.max() for run in runs)
    for run in runs:
        (level, colour), kept = _LEVELS[run.excitons], run.order <= right
        chart.line(run.order[kept], run.intensity_au[kept], level, color=colour)
        for part, dash in ("parallel", "dash"), ("perpendicular", "dot"):
            if run.perpendicular_intensity_au.max() > 1e-8 * peak:
                values, name = getattr(run, f"{part}_intensity_au")[kept], f"{part}, {level}"
                chart.line(run.order[kept], values, name, False, color=colour, dash=dash)
        if (edge := run.converged_order + 0.5) < right:
            chart.shade(edge, right, f"not converged, {level}", colour)
    chart.layout["xaxis"]["range"] = [0, right]
    chart.logarithmic(peak)
    chart.mark_gap(first.gap_eV / first.photon_energy_eV, right)
    return {"Harmonic spectrum": chart, "Current": _current(*runs)}


def _current(*runs: Harmonics) -> Chart:
    chart = Chart("time (fs)", "current per cell (a.u.)")
    for run in runs:
        _components(chart, run.time_fs, run.conserving_current_au, run.excitons)
    return chart


def _components(chart: Chart, x: np.ndarray, vectors: np.ndarray, excitons: bool) -> None:
    """The strongest is drawn, and any other that is not zero waits in the legend."""
    (level, colour), sizes = _LEVELS[excitons], abs(vectors).max(axis=0)
    for axis in np.flatnonzero(sizes >= 1e-4 * sizes.max()):
        strongest, name = bool(axis == sizes.argmax()), f"along {'xyz'[axis]}, {level}"
        dash = "solid" if strongest else "dot"
        chart.line(x, vectors[:, axis], name, strongest, color=colour, dash=dash)


def _susceptibility(*parts: Susceptibility) -> Charts:
    responses = {
        "Second harmonic": ("|χ⁽²⁾|", lambda part: abs(part.conserving_chi2)),
        "Third harmonic": ("|χ⁽³⁾|", lambda part: abs(part.conserving_chi3)),
        "Shift current": ("shift conductivity", lambda part: part.conserving_shift_conductivity),
    }
    charts = {}
    for (title, (symbol, vectors)), unit in zip(responses.items(), parts[0].units, strict=True):
        unit = unit.replace("^2", "²").replace("^3", "³").replace("^4", "⁴")
        charts[title] = chart = Chart("energy of the driving photon (eV)", f"{symbol} ({unit})")
        for part in parts:
            order = part.energy_eV.argsort()
            _components(chart, part.energy_eV[order], vectors(part)[order], part.excitons)
    return charts


def _transient_absorption(*parts: TransientAbsorption) -> Charts:
    charts = {}
    for part in parts:
        scale, unit = conductivity_unit(part.unit)
        chart = Chart("photon energy (eV)", f"Re σ along the probe ({unit})")
        alone, pumped = (
            scale * (x @ part.direction).real
            for x in (part.unpumped_conserving_sigma, part.conserving_sigma)
        )
        chart.line(part.energy_eV, alone, "no pump", color="#111111", dash="dash")
        _family(chart, part.energy_eV, pumped, [f"{delay:g} fs" for delay in part.delay_fs])
        charts[f"The probe at each delay, {_LEVELS[part.excitons][0]}"] = chart
    return charts


def _scan(*scans: Scan) -> Charts:
    charts = {}
    for scan in scans:
        level = _LEVELS[scan.excitons][0]
        points = zip(scan.labels, scan.point_converged, strict=True)
        names = [label + " (NOT CONVERGED)" * (not converged) for label, converged in points]
        if scan.intensity_au.size:
            chart = Chart("harmonic order", "intensity (a.u.)")
            _family(chart, scan.order, scan.intensity_au, names)
            chart.logarithmic(scan.intensity_au.max())
            charts[f"Harmonic spectrum at each {scan.key}, {level}"] = chart
        if scan.absorption.size:
            chart = Chart("photon energy (eV)", "Re tr σ (SI)")
            _family(chart, scan.energy_eV, scan.absorption, names)
            charts[f"Absorption at each {scan.key}, {level}"] = chart
    return charts


def _family(chart: Chart, x: np.ndarray, curves: np.ndarray, names: list[str]) -> None:
    """Those that are drawn at first are spread over the whole family."""
    shown = np.linspace(0, len(names) - 1, _CURVES_AT_FIRST).round().tolist()
    for number, (y, name) in enumerate(zip(curves, names, strict=True)):
        chart.line(x, y, name, number in shown)


def _bands(bands: Bands) -> Charts:
    chart = Chart("", "energy from the Fermi level (eV)")
    distance = bands.distance_per_angstrom
    for number, energies in enumerate(bands.energies_eV.T - bands.fermi_level_eV, start=1):
        chart.line(distance, energies, f"band {number}", color="#111111")
    chart.name_ticks(distance[bands.label_indices], staggered_labels(bands))
    chart.layout["showlegend"] = False
    return {"Bands": chart}


def _errors(*runs: Harmonics) -> Chart:
    chart = Chart("harmonic order", "relative error of the amplitude")
    names = {"supercell": "supercell", "step": "time step"}
    for run in runs:
        (level, colour), count = _LEVELS[run.excitons], int(last_order(run))
        for source, dash in ("supercell", "solid"), ("step", "dot"):
            error = getattr(run, f"{source}_error")[:count]
            orders = np.arange(1, len(error) + 1)
            chart.line(orders, error, f"{names[source]}, {level}", color=colour, dash=dash)
    ends = [1, int(max(map(last_order, runs)))]
    chart.line(ends, [runs[0].tolerance] * 2, "tolerance", color="#b3261e", dash="dash")
    chart.logarithmic(1, decades=6)
    return chart


_DRAWINGS: dict[str, Callable[..., Charts]] = {
    "conductivity": _conductivity,
    "hhg": _harmonics,
    "susceptibility": _susceptibility,
    "transient_absorption": _transient_absorption,
    "scan": _scan,
    "bands": _bands,
}
