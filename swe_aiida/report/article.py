"""All that a page says about one result."""

import base64
import io
from dataclasses import dataclass, field
from typing import Any

from ..plots import figures
from ..solver import Result
from ..wording import flatten, in_words
from . import charts
from .evidence import Check, checks
from .methods import Methods, write_methods

Facts = list[tuple[str, str]]
_ZOOMABLE = "bands", "conductivity", "hhg"


@dataclass(kw_only=True)
class Article:
    """The template leaves out what is empty."""

    title: str
    anchor: str = "result"
    caveats: list[str] = field(default_factory=list)
    headline: Facts = field(default_factory=list)
    failure: Facts = field(default_factory=list)
    summary: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    charts: dict[str, Any] = field(default_factory=dict)
    images: dict[str, str] = field(default_factory=dict)
    checks: dict[str, list[Check]] = field(default_factory=dict)
    error_charts: dict[str, Any] = field(default_factory=dict)
    methods: Methods | None = None
    graph: str | None = None
    chapters: dict[str, Facts] = field(default_factory=dict)
    job: Facts = field(default_factory=list)


def result_article(result: Result, title: str) -> Article:
    parts = {name: part for name, part in vars(result).items() if hasattr(part, "converged")}
    converged = all(part.converged for part in parts.values())
    return Article(
        title=title,
        caveats=["preview"] * result.preview + ["NOT CONVERGED"] * (not converged),
        headline=_headline(result),
        summary=repr(result).splitlines(),
        warnings=list(result.warnings),
        charts=charts.spectra(result),
        images=_images(result),
        checks={name.replace("_", " "): checks(part) for name, part in parts.items()},
        error_charts=charts.errors(result),
        methods=write_methods(result),
        job=[(key, in_words(value, 10)) for key, value in flatten(result.job).items()],
    )


def _headline(result: Result) -> Facts:
    facts = []
    if part := result.conductivity or result.hhg:
        facts.append(("direct gap on the grid", f"{part.gap_eV:.2f} eV"))
    if result.conductivity and (peak := result.conductivity.exciton_peak_eV):
        facts.append(("exciton peak", f"{peak:.2f} eV"))
    if hhg := result.hhg:
        facts.append(("driving photon", f"{hhg.photon_energy_eV:.3g} eV"))
        facts.append(("cutoff harmonic", str(hhg.cutoff_order)))
        facts.append(("converged up to harmonic", str(hhg.converged_order)))
    return facts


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
