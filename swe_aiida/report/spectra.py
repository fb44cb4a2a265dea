"""The zoomable charts of each part of a result."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..measured import Measurement
from ..plots.bands import staggered_labels
from ..plots.catalogue import SPECTRA, levels
from ..plots.conductivity import distinct_axes
from ..plots.optics import Spectrum, check_measured, scanned_spectra
from ..plots.sample import ENERGY_LABEL, FIELD_COLOURS, energy_density, outer_fields
from ..plots.style import LEVELS, conductivity_unit, gap_marks, last_order, result_caveats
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

Charts = Iterator[Chart]
_DASHES = "solid", "dash", "dot"
# More curves of a family than this hide one another; the rest wait in the legend.
_CURVES_AT_FIRST = 8


def charts(result: Result, measured: Sequence[Measurement], brief: bool) -> Charts:
    """`brief` leaves out the current, and what an experiment sees."""
    check_measured(result, measured)
    drawings = [
        (task, draw) for task, draw in _DRAWINGS if not (brief and draw in (_current, _sample))
    ]
    if not brief:
        drawings += [(task, partial(_seen, find, measured)) for find, task in SPECTRA.values()]
        drawings.append(("scan", lambda *_: map(chart_of, scanned_spectra(result, measured))))
    for task, draw in drawings:
        for chart in draw(*parts) if (parts := levels(result, task)) else ():
            # Within the chart, so that an image that is saved from it says so too.
            chart.warn(result_caveats(result, *parts))
            yield chart


def chart_of(spectrum: Spectrum) -> Chart:
    chart = Chart(spectrum.title, spectrum.xlabel, spectrum.ylabel.replace("\n", " "))
    for number, (name, x, y, colour, dash) in enumerate(spectrum.lines):
        chart.line(x, y, name, bool(colour) or number < _CURVES_AT_FIRST, color=colour, dash=dash)
    chart.shade(spectrum.unconverged_from, spectrum.right, "not converged", "#111111")
    if spectrum.decades:
        chart.logarithmic(decades=spectrum.decades)
    return chart


def _seen(find: Callable[..., list[Spectrum]], measured: Any, *parts: Any) -> Charts:
    return map(chart_of, find(parts, measured))


def _conductivity(*parts: Conductivity) -> Charts:
    scale, unit = conductivity_unit(parts[0].unit)
    chart = Chart("Optical conductivity", "photon energy (eV)", f"σ ({unit})")
    for part in parts:
        level, colour = LEVELS[part.excitons]
        for axis, dash in zip(distinct_axes(parts[0]), _DASHES, strict=False):
            sigma = scale * part.conserving_sigma[:, axis, axis]
            name = f"σ{2 * 'xyz'[axis]}, {level}"
            style: Any = {"color": colour, "dash": dash}
            chart.line(part.energy_eV, sigma.real, f"Re {name}", **style)
            chart.line(part.energy_eV, sigma.imag, f"Im {name}", False, width=0.7, **style)
    for name, (energy, _) in gap_marks(parts[0]).items():
        chart.mark_gap(energy, parts[0].energy_eV[-1], name)
    yield chart


def _harmonics(*runs: Harmonics) -> Charts:
    first, right = runs[0], max(map(last_order, runs))
    xlabel = f"harmonic order (of {first.photon_energy_eV:.3g} eV)"
    chart = Chart("Harmonic spectrum", xlabel, "intensity (a.u.)")
    peak = max(run.intensity_au.max() for run in runs)
    for run in runs:
        (level, colour), kept = LEVELS[run.excitons], run.order <= right
        chart.line(run.order[kept], run.intensity_au[kept], level, color=colour)
        for part, dash in ("parallel", "dash"), ("perpendicular", "dot"):
            if run.perpendicular_intensity_au.max() > 1e-8 * peak:
                values, name = getattr(run, f"{part}_intensity_au")[kept], f"{part}, {level}"
                chart.line(run.order[kept], values, name, False, color=colour, dash=dash)
        chart.shade(run.converged_order + 0.5, right, f"not converged, {level}", colour)
    chart.layout["xaxis"]["range"] = [0, right]
    chart.logarithmic(peak)
    chart.mark_gap(first.gap_eV / first.photon_energy_eV, right)
    yield chart


def _current(*runs: Harmonics) -> Charts:
    chart = Chart("Current", "time (fs)", "current per cell (a.u.)")
    for run in runs:
        _components(chart, run.time_fs, run.conserving_current_au, run.excitons)
    yield chart


def _sample(*runs: Harmonics) -> Charts:
    if not (first := runs[0]).sample_method:
        return
    chart = Chart("The pulses outside the sample", "time (fs)", "field (MV/cm)")
    for name, field in outer_fields(first).items():
        chart.line(first.sample_time_fs, field, name, color=FIELD_COLOURS[name])
    yield chart
    if first.sample_method != "sheet":
        chart = Chart("Energy left in each layer", "depth (nm)", ENERGY_LABEL)
        for run in runs:
            level, colour = LEVELS[run.excitons]
            chart.line(run.layer_depth_nm, energy_density(run), level, color=colour)
        yield chart


def _components(chart: Chart, x: np.ndarray, vectors: np.ndarray, excitons: bool) -> None:
    """The strongest is drawn, and any other that is not zero waits in the legend."""
    (level, colour), sizes = LEVELS[excitons], abs(vectors).max(axis=0)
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
    for (title, (symbol, vectors)), unit in zip(responses.items(), parts[0].units, strict=True):
        unit = unit.replace("^2", "²").replace("^3", "³").replace("^4", "⁴")
        chart = Chart(title, "energy of the driving photon (eV)", f"{symbol} ({unit})")
        for part in parts:
            order = part.energy_eV.argsort()
            _components(chart, part.energy_eV[order], vectors(part)[order], part.excitons)
        yield chart


def _transient_absorption(*parts: TransientAbsorption) -> Charts:
    for part in parts:
        scale, unit = conductivity_unit(part.unit)
        title = f"The probe at each delay, {LEVELS[part.excitons][0]}"
        chart = Chart(title, "photon energy (eV)", f"Re σ along the probe ({unit})")
        alone, pumped = (
            scale * (x @ part.direction).real
            for x in (part.unpumped_conserving_sigma, part.conserving_sigma)
        )
        chart.line(part.energy_eV, alone, "no pump", color="#111111", dash="dash")
        _family(chart, part.energy_eV, pumped, [f"{delay:g} fs" for delay in part.delay_fs])
        yield chart


def _scan(*scans: Scan) -> Charts:
    for scan in scans:
        at_each = f"at each {scan.key}, {LEVELS[scan.excitons][0]}"
        points = zip(scan.labels, scan.point_converged, strict=True)
        names = [label + " (NOT CONVERGED)" * (not converged) for label, converged in points]
        if scan.intensity_au.size:
            chart = Chart(f"Harmonic spectrum {at_each}", "harmonic order", "intensity (a.u.)")
            _family(chart, scan.order, scan.intensity_au, names)
            chart.logarithmic()
            yield chart
        if scan.absorption.size:
            chart = Chart(f"Absorption {at_each}", "photon energy (eV)", "Re tr σ (SI)")
            _family(chart, scan.energy_eV, scan.absorption, names)
            yield chart


def _family(chart: Chart, x: np.ndarray, curves: np.ndarray, names: list[str]) -> None:
    """Those that are drawn at first are spread over the whole family."""
    shown = np.linspace(0, len(names) - 1, _CURVES_AT_FIRST).round().tolist()
    for number, (y, name) in enumerate(zip(curves, names, strict=True)):
        chart.line(x, y, name, number in shown)


def _bands(bands: Bands) -> Charts:
    chart = Chart("Bands", "", "energy from the Fermi level (eV)")
    distance = bands.distance_per_angstrom
    for number, energies in enumerate(bands.energies_eV.T - bands.fermi_level_eV, start=1):
        chart.line(distance, energies, f"band {number}", color="#111111")
    chart.name_ticks(distance[bands.label_indices], staggered_labels(bands))
    chart.layout["showlegend"] = False
    yield chart


def errors(*runs: Harmonics) -> Chart:
    title = "Estimated error of each harmonic"
    chart = Chart(title, "harmonic order", "relative error of the amplitude")
    for run in runs:
        (level, colour), count = LEVELS[run.excitons], int(last_order(run))
        sources = ("supercell", run.supercell_error, "solid"), ("time step", run.step_error, "dot")
        for source, error, dash in sources:
            orders = np.arange(1, len(error) + 1)[:count]
            chart.line(orders, error[:count], f"{source}, {level}", color=colour, dash=dash)
    ends = [1, int(max(map(last_order, runs)))]
    chart.line(ends, [runs[0].tolerance] * 2, "tolerance", color="#b3261e", dash="dash")
    chart.logarithmic(1, decades=6)
    return chart


_DRAWINGS: list[tuple[str, Callable[..., Charts]]] = [
    ("conductivity", _conductivity),
    ("hhg", _harmonics),
    ("hhg", _current),
    ("hhg", _sample),
    ("susceptibility", _susceptibility),
    ("transient_absorption", _transient_absorption),
    ("scan", _scan),
    ("bands", _bands),
]
