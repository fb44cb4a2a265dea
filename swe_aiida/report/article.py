"""All that a page says about one result."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass, field

from ..common.wording import flatten, in_words
from ..measured import Measurement
from ..plots import figures
from ..plots.catalogue import levels
from ..plots.style import result_caveats
from ..solver import Excitons, Result
from . import spectra
from .chart import Chart
from .evidence import Check, checks
from .methods import Methods, write_methods

Facts = list[tuple[str, str]]
# The figures of which a zoomable chart shows all that matters.
_ZOOMABLE = "bands", "conductivity", "hhg", "susceptibility", "optics", "efficiency"


@dataclass(kw_only=True)
class Article:
    """The template leaves out what is empty."""

    title: str
    result: Result | None = None
    anchor: str = "result"
    caveats: list[str] = field(default_factory=list)
    headline: Facts = field(default_factory=list)
    failure: Facts = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)
    images: dict[str, str] = field(default_factory=dict)
    excitons: dict[str, list[str]] = field(default_factory=dict)
    checks: dict[str, list[Check]] = field(default_factory=dict)
    error_charts: list[Chart] = field(default_factory=list)
    methods: Methods | None = None
    graph: str | None = None
    chapters: dict[str, Facts] = field(default_factory=dict)
    job: Facts = field(default_factory=list)


def result_article(
    result: Result, title: str, measured: Sequence[Measurement] = (), brief: bool = False
) -> Article:
    """A `brief` one leaves out what would make a page of hundreds of results slow and large."""
    parts = {name: part for name, part in result.parts.items() if hasattr(part, "converged")}
    return Article(
        title=title,
        result=result,
        caveats=result_caveats(result, *parts.values()),
        headline=_headline(result),
        warnings=list(result.warnings),
        charts=list(spectra.charts(result, measured, brief)),
        images={} if brief else _images(result),
        excitons=_exciton_table(result.excitons) if result.excitons else {},
        checks={name.replace("_", " "): checks(part) for name, part in parts.items()},
        error_charts=[spectra.errors(*levels(result, "hhg"))] if result.hhg else [],
        methods=write_methods(result),
        job=[(key, in_words(value, 10)) for key, value in flatten(result.job).items()],
    )


def _headline(result: Result) -> Facts:
    facts = []
    if linear := result.conductivity:
        optical = "optical gap" + " (exciton peak)" * bool(linear.exciton_peak_eV)
        facts.append(("DFT gap (direct)", f"{linear.dft_gap_eV:.2f} eV"))
        facts.append(("corrected gap", f"{linear.gap_eV:.2f} eV"))
        facts.append((optical, f"{linear.optical_gap_eV:.2f} eV"))
    elif part := next((x for x in result.parts.values() if hasattr(x, "gap_eV")), None):
        facts.append(("direct gap on the grid", f"{part.gap_eV:.2f} eV"))
    if result.excitons:
        facts.append(("binding energy", f"{result.excitons.binding_energy_eV[0]:.3f} eV"))
    if result.scan:
        facts.append(("scan", f"{len(result.scan.values)} values of {result.scan.key}"))
    if hhg := result.hhg:
        facts.append(("driving photon", f"{hhg.photon_energy_eV:.3g} eV"))
        facts.append(("cutoff harmonic", str(hhg.cutoff_in_bands or "beyond the model's bands")))
        facts.append(("converged up to harmonic", str(hhg.converged_order)))
        facts.append(("excited share", f"{hhg.excited_share:.1e}"))
    return facts


def _exciton_table(excitons: Excitons) -> dict[str, list[str]]:
    return {
        "energy (eV)": [f"{x:.4f}" for x in excitons.energy_eV],
        "binding (eV)": [f"{x:.4f}" for x in excitons.binding_energy_eV],
        "oscillator strength": [f"{x:.2e}" for x in excitons.oscillator_strength.sum(axis=1)],
        "radius (Å)": [f"{x:.1f}" for x in excitons.radius_angstrom],
    }


def _images(result: Result) -> dict[str, str]:
    """Every figure that has no zoomable chart, so a new part of a result needs nothing here."""
    images = {}
    for name, figure in figures(result).items():
        if name not in _ZOOMABLE:
            figure.savefig(image := io.BytesIO(), format="png")
            images[name.replace("_", " ").capitalize()] = data_url(image.getvalue(), "image/png")
    return images


def data_url(content: bytes, kind: str) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"
