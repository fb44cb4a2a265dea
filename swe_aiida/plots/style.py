"""What the figures, and the report's charts, share: looks, units, ranges and caveats."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..solver import Conductivity, Harmonics, Result
from ..solver.units import SIEMENS

DECADES = 14  # of a harmonic spectrum
# The name and the colour of each level of theory, as in the paper.
LEVELS = {True: ("with excitons (TD-HSEX)", "#111111"), False: ("independent particles", "#e8760c")}
# Over the harmonics that are not converged, on a light ground or a dark one.
UNPROVEN: dict[str, Any] = {
    "facecolor": "none",
    "edgecolor": "#999999",
    "hatch": "//",
    "linewidth": 0,
    "label": "not converged",
}


def curve(excitons: bool, width: float = 1.1) -> dict[str, Any]:
    label, colour = LEVELS[excitons]
    return {"color": colour, "label": label, "linewidth": width, "zorder": 2 + excitons}


def gap_marks(part: Conductivity) -> dict[str, tuple[float, str]]:
    """The energy and the line style of each gap that differs from the others."""
    marks = {"corrected gap" if part.scissor_eV else "direct gap": (part.gap_eV, "--")}
    if part.scissor_eV:
        marks = {"DFT gap": (part.gap_eV - part.scissor_eV, ":")} | marks
    return marks | ({"optical gap": (part.exciton_peak_eV, "-.")} if part.exciton_peak_eV else {})


def conductivity_unit(unit: str) -> tuple[float, str]:
    """The factor from the result's `unit` to the one that is drawn, and the name of that."""
    return (4 * SIEMENS, "e²/4ħ") if unit == "S" else (1.0, unit)


def logarithmic_range(peaks: Iterable[float], top: float, decades: float) -> tuple[float, float]:
    """So many decades below `top` and one above it, or as many more as show each curve's peak."""
    drawn = [peak for peak in peaks if 0 < peak < np.inf]
    return min([top / 10**decades, *(peak / 10 for peak in drawn)]), 10 * max([top, *drawn])


def last_order(hhg: Harmonics) -> float:
    """Far enough to show where the spectrum ends."""
    return 1.3 * hhg.required_order + 3


def result_caveats(result: Result, *parts: object) -> list[str]:
    converged = all(getattr(part, "converged", True) for part in parts)
    return ["preview"] * result.preview + ["NOT CONVERGED"] * (not converged)
