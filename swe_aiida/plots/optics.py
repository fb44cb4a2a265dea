"""The spectra that an experiment sees, with measured curves over them, for figures and charts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from matplotlib.figure import FigureBase

from ..measured import Measurement
from ..solver import Conductivity, Harmonics, InputError, Result
from .conductivity import distinct
from .legends import legend_below
from .style import DECADES, LEVELS, conductivity_unit, last_order, logarithmic_range

Dash = Literal["solid", "dash", "dot", "points"]
_DASHES: tuple[Dash, ...] = "solid", "dash", "dot"
_LINE_STYLES = {"solid": "-", "dash": "--", "dot": ":", "points": ""}
_MEASURED_COLOURS = "#1f77b4", "#2ca02c", "#d62728", "#9467bd", "#17becf"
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
    first, right = runs[0], max(map(last_order, runs))
    if not first.harmonic_efficiency.any():
        return []
    xlabel = f"harmonic order (of {first.photon_energy_eV:.3g} eV)"
    fluence = Spectrum("Reflected fluence", xlabel, "fluence (J/cm²/eV)", right, DECADES + 2)
    efficiency = Spectrum("Conversion efficiency", xlabel, "efficiency", right, DECADES + 2)
    for run in runs:
        kept, orders = (run.order >= 0.5) & (run.order <= right), np.arange(1, int(right) + 1)
        level, colour = LEVELS[run.excitons]
        places: list[tuple[str, Dash, np.ndarray, np.ndarray]] = [
            (level, "solid", run.spectral_fluence_J_cm2_eV, run.harmonic_efficiency),
            (f"{level}, focus", "dash", run.focus_spectral_fluence_J_cm2_eV, run.focus_efficiency),
        ]
        for name, dash, spectral, shares in places:
            if spectral.size:
                fluence.lines.append(Line(name, run.order[kept], spectral[kept], colour, dash))
                x, y = orders[: len(shares)], shares[: len(orders)]
                efficiency.lines.append(Line(name, x, y, colour, dash))
    fluence.unconverged_from = efficiency.unconverged_from = first.converged_order + 0.5
    for number, each in enumerate(measured):
        for quantity, (at, values, by_order) in each.curves.items():
            x = at if by_order else at / first.photon_energy_eV
            if quantity == "efficiency":
                efficiency.add_measured(number, each.name, x, values)
            elif quantity == "intensity" and (peak := values[x <= right].max(initial=0)):
                near = abs(first.order - x[values == peak][0]) <= 0.5
                scale = first.spectral_fluence_J_cm2_eV[near].max() / peak
                fluence.add_measured(number, f"{each.name}, scaled", x, scale * values)
    return [fluence, efficiency]


def check_measured(result: Result, measured: Sequence[Measurement]) -> None:
    """Refuses a measurement that no panel would show."""
    if not measured:
        return
    spectra = linear_spectra([result.conductivity], measured) if result.conductivity else []
    spectra += emitted_spectra([result.hhg], measured) if result.hhg else []
    for number, each in enumerate(measured):
        if not any(number in spectrum.measured for spectrum in spectra):
            (at, _, by_order), has = next(iter(each.curves.values())), []
            if (part := result.conductivity) and (names := ", ".join(part.optics())):
                has.append(f"{names} up to {part.energy_eV[-1]:.3g} eV")
            if (hhg := result.hhg) and hhg.harmonic_efficiency.any():
                has.append(f"efficiency and intensity up to harmonic {last_order(hhg):.0f}")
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
