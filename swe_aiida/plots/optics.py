"""The spectra that an experiment sees, with measured curves over them, for figures and charts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.figure import FigureBase

from ..measured import Measurement
from ..solver import Conductivity, Harmonics, InputError, Result
from ..solver.optics import Curve
from .conductivity import distinct
from .legends import legend_below
from .style import DECADES, LEVELS, conductivity_unit, last_order, logarithmic_range

Dash = Literal["solid", "dash", "dot", "points"]
_DASHES: tuple[Dash, ...] = "solid", "dash", "dot"
_LINE_STYLES = {"solid": "-", "dash": "--", "dot": ":", "points": ""}
_MEASURED_COLOURS = "#1f77b4", "#2ca02c", "#d62728", "#9467bd", "#17becf"
_MOST_VALUES = 8  # of a scan, in one panel
_SIGMA_SCALE, _SIGMA_UNIT = conductivity_unit("S")
# Each quantity's title, the label of its axis, and its scale there.
_QUANTITIES = {
    "re_epsilon": ("Dielectric function, real part", "Re ε", 1),
    "im_epsilon": ("Dielectric function, imaginary part", "Im ε", 1),
    "n": ("Refractive index", "n", 1),
    "k": ("Extinction coefficient", "k", 1),
    "absorbance": ("Absorbance", "absorbance (%)", 100),
    "reflectance_contrast": ("Reflectance contrast", "ΔR / R (%)", 100),
    "reflectance": ("Reflectance", "reflectance (%)", 100),
    "transmittance": ("Transmittance", "transmittance (%)", 100),
    "absorption_per_cm": ("Absorption coefficient", "α (10⁶/cm)", 1e-6),
    "re_sigma_S": ("Conserving conductivity, real part", f"Re σ ({_SIGMA_UNIT})", _SIGMA_SCALE),
    "im_sigma_S": ("Conserving conductivity, imaginary", f"Im σ ({_SIGMA_UNIT})", _SIGMA_SCALE),
}


class Line(NamedTuple):
    name: str
    x: np.ndarray
    y: np.ndarray
    colour: str | None = None  # or else the next of the usual ones
    dash: Dash = "solid"


@dataclass
class Spectrum:
    """One panel. Its x axis starts at zero."""

    title: str
    xlabel: str
    ylabel: str
    right: float = math.inf  # or else as far as the lines reach
    decades: int = 0  # of a logarithmic scale
    lines: list[Line] = field(default_factory=list)
    unconverged_from: float = math.inf
    measured: set[int] = field(default_factory=set)  # which of the measurements it shows

    def add_measured(self, number: int, name: str, x: np.ndarray, y: np.ndarray) -> None:
        if (within := x <= self.right).any():
            colour = _MEASURED_COLOURS[number % len(_MEASURED_COLOURS)]
            self.lines.append(Line(f"measured: {name}", x[within], y[within], colour, "points"))
            self.measured.add(number)


def linear_spectra(
    parts: Sequence[Conductivity], measured: Sequence[Measurement] = ()
) -> list[Spectrum]:
    first, spectra = parts[0], []
    predicted = [part.optics() for part in parts]
    if not (own := predicted[0]):
        return []
    shown, axes = set(own), list(own["reflectance"])
    if first.surroundings:  # two suffice, unless others were measured
        shown = {"absorbance", min(own.keys() & {"reflectance_contrast"}, default="reflectance")}
        shown |= {name for each in measured for name in each.curves}
        shown |= {"transmittance"} if first.in_sample else set()
    response = ("re_sigma_S", "im_sigma_S") if first.surroundings else ("n", "k")
    strengths = [own[response[0]][a] + 1j * own[response[1]][a] for a in axes]
    axes = [axes[i] for i in distinct(np.array(strengths))] or axes[:1]
    beside = [each._beside(first) for each in measured]
    for quantity in (name for name in _QUANTITIES if name in shown and name in own):
        title, ylabel, scale = _QUANTITIES[quantity]
        spectra.append(panel := Spectrum(title, "photon energy (eV)", ylabel, first.energy_eV[-1]))
        for part, curves in zip(parts, predicted, strict=True):
            level, colour = LEVELS[part.excitons]
            for axis, dash in zip(axes, _DASHES, strict=False):
                y = scale * curves[quantity][axis]
                panel.lines.append(Line(f"{level}, along {axis}", part.energy_eV, y, colour, dash))
        for number, (each, known) in enumerate(zip(measured, beside, strict=True)):
            if found := known.get(quantity):
                panel.add_measured(number, each.name, found.at, scale * found.values)
    return spectra


def emitted_spectra(
    runs: Sequence[Harmonics], measured: Sequence[Measurement] = ()
) -> list[Spectrum]:
    if not runs[0].harmonic_efficiency.any():
        return []
    sides = "Reflected", *["Transmitted"] * bool(runs[0].sample_method)
    return [panel for side in sides for panel in _emitted(side, runs, measured)]


def _emitted(
    side: str, runs: Sequence[Harmonics], measured: Sequence[Measurement]
) -> list[Spectrum]:
    first, right, behind = (
        runs[0],
        max(map(last_order, runs)),
        "transmitted_" * (side != "Reflected"),
    )
    xlabel = f"harmonic order (of {first.photon_energy_eV:.3g} eV)"
    title = f"{side} efficiency" if first.sample_method else "Conversion efficiency"
    named = f"{side.lower()}\n" * bool(first.sample_method)
    fluence = Spectrum(f"{side} fluence", xlabel, f"{named}fluence (J/cm²/eV)", right, DECADES + 2)
    efficiency = Spectrum(title, xlabel, f"{named}efficiency", right, DECADES + 2)
    for run in runs:
        kept, orders = (run.order >= 0.5) & (run.order <= right), np.arange(1, int(right) + 1)
        level, colour = LEVELS[run.excitons]
        places: list[tuple[str, Dash, str]] = [
            (level, "solid", behind),
            (f"{level}, focus", "dash", f"focus_{behind}"),
        ]
        for name, dash, place in places:
            if (spectral := getattr(run, f"{place}spectral_fluence_J_cm2_eV")).size:
                fluence.lines.append(Line(name, run.order[kept], spectral[kept], colour, dash))
                shares = getattr(run, f"{place or 'harmonic_'}efficiency")
                x, y = orders[: len(shares)], shares[: len(orders)]
                efficiency.lines.append(Line(name, x, y, colour, dash))
    fluence.unconverged_from = efficiency.unconverged_from = first.converged_order + 0.5
    for number, each in enumerate(measured):
        if curve := each.curves.get("efficiency"):
            efficiency.add_measured(number, each.name, _orders(curve, first), curve.values)
    add_intensities(fluence, first, getattr(first, f"{behind}spectral_fluence_J_cm2_eV"), measured)
    return [fluence, efficiency]


def _orders(curve: Curve, run: Harmonics) -> np.ndarray:
    return curve.at if curve.by_order else curve.at / run.photon_energy_eV


def add_intensities(
    panel: Spectrum, run: Harmonics, predicted: np.ndarray, measured: Sequence[Measurement]
) -> None:
    """Each is scaled to meet the `predicted` spectrum at its own highest point."""
    for number, each in enumerate(measured):
        if curve := each.curves.get("intensity"):
            x, y = _orders(curve, run), curve.values
            if peak := y[x <= min(panel.right, run.order[-1])].max(initial=0):
                scale = predicted[abs(run.order - x[y == peak][0]) <= 0.5].max() / peak
                panel.add_measured(number, f"{each.name}, scaled", x, scale * y)


def over_intensity(run: Harmonics, measured: Sequence[Measurement]) -> Spectrum:
    """The measured curves alone, on the scale of the cell's own spectrum."""
    panel = Spectrum("Harmonic spectrum", "harmonic order", "intensity (a.u.)", last_order(run))
    add_intensities(panel, run, run.intensity_au, measured)
    return panel


def scanned_spectra(result: Result, measured: Sequence[Measurement]) -> list[Spectrum]:
    """The panels that show a measurement, with a curve for each of some values of the scan."""
    if not (result.scan and result.points and measured):
        return []
    scan, panels = result.scan, dict[str, Spectrum]()
    rows = np.unique(np.linspace(0, len(scan.labels) - 1, _MOST_VALUES).round().astype(int))
    colours = colormaps["plasma"](np.linspace(0, 0.85, len(rows)))
    for row, colour in zip(rows, colours, strict=True):
        name = f"{scan.key} = {scan.labels[row]}" + " (NOT CONVERGED)" * (
            not scan.point_converged[row]
        )
        for own in _experiments(result.points[scan.point[row]], measured):
            panel = panels.setdefault(own.title, replace(own, lines=[], measured=set()))
            panel.lines.append(own.lines[0]._replace(name=name, colour=to_hex(colour)))
            panel.unconverged_from = min(panel.unconverged_from, own.unconverged_from)
            if row == rows[len(rows) // 2]:  # which sets the scale of an arbitrary unit
                panel.lines += [line for line in own.lines if line.dash == "points"]
                panel.measured = own.measured
    return [panel for panel in panels.values() if panel.measured]


def _experiments(result: Result, measured: Sequence[Measurement]) -> list[Spectrum]:
    spectra = linear_spectra([result.conductivity], measured) if result.conductivity else []
    if hhg := result.hhg:
        spectra += (emitted := emitted_spectra([hhg], measured))
        if not emitted:
            spectra.append(own := replace(over_intensity(hhg, measured), decades=DECADES))
            own.lines.insert(0, Line("", hhg.order, hhg.intensity_au))
    return spectra


def check_measured(result: Result, measured: Sequence[Measurement]) -> None:
    """Refuses a measurement that no panel would show."""
    if not measured:
        return
    spectra = _experiments(result, measured) + scanned_spectra(result, measured)
    first = next(iter(result.points), result)
    for number, each in enumerate(measured):
        if not any(number in spectrum.measured for spectrum in spectra):
            (at, _, by_order), has = next(iter(each.curves.values())), []
            if (part := result.conductivity or first.conductivity) and (
                names := ", ".join(part.optics())
            ):
                has.append(f"{names} up to {part.energy_eV[-1]:.3g} eV")
            if hhg := result.hhg or first.hhg:
                efficiency = "efficiency and " * bool(hhg.harmonic_efficiency.any())
                has.append(f"{efficiency}intensity up to harmonic {last_order(hhg):.0f}")
            raise InputError(
                f"{each.name} holds {', '.join(each.curves)} from {at[0]:.3g} to {at[-1]:.3g} "
                f"{'orders' if by_order else 'eV'}, but the result has "
                f"{'; and '.join(has) or 'no optical spectrum of a sheet or of bulk'}"
            )


def draw_spectra(figure: FigureBase, spectra: Sequence[Spectrum]) -> None:
    columns = 2 if len(spectra) > 3 else 1
    panels = figure.subplots(-(-len(spectra) // columns), columns, squeeze=False).ravel()
    for number, (axes, spectrum) in enumerate(zip(panels, spectra, strict=False)):
        for name, x, y, colour, dash in spectrum.lines:
            marker = "." if dash == "points" or (spectrum.decades and x[0] == 1) else ""
            style = {"color": colour, "linestyle": _LINE_STYLES[dash], "marker": marker}
            axes.plot(x, y, label=name, linewidth=1, markersize=3, **style)  # type: ignore[arg-type]
        axes.set(
            xlim=(0, spectrum.right if spectrum.right < math.inf else None), ylabel=spectrum.ylabel
        )
        if spectrum.decades and max(peaks := [line.y.max() for line in spectrum.lines]) > 0:
            axes.set(yscale="log", ylim=logarithmic_range(peaks, max(peaks), spectrum.decades))
            axes.locator_params(axis="x", integer=True)
        if spectrum.unconverged_from < spectrum.right:
            edges = spectrum.unconverged_from, spectrum.right
            axes.axvspan(*edges, color="black", alpha=0.1, lw=0, label="not converged")
        if number >= len(spectra) - columns:
            axes.set_xlabel(spectrum.xlabel)
    for axes in panels[len(spectra) :]:
        axes.remove()
    legend_below(figure, *panels[: len(spectra)])
