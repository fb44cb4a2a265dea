"""A scan as a map, with the harmonics' yields as curves or, over an angle, as a polar plot."""

import math
import textwrap
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..solver import Scan
from .legends import legend_below
from .maps import decades
from .style import UNPROVEN

_MOST_HARMONICS = 6
_MOST_NAMES, _NAME_LETTERS = 7, 24  # of values that are no numbers: along an axis, and in a line
_ROW_INCHES = 3.2


def draw_scan(figure: Figure, scan: Scan, *_: Scan) -> None:
    drawings = [
        draw for name, draws in _PANELS.items() if getattr(scan, name).size for draw in draws
    ]
    if not drawings:
        figure.text(0.5, 0.5, "The result's points hold the spectra of this scan.", ha="center")
    rows = max(1, math.ceil(len(drawings) / 2))
    figure.set_figheight(max(figure.get_figheight(), _ROW_INCHES * rows))
    for i, draw in enumerate(drawings, start=1):
        polar = draw is _yields and scan.key.endswith("angle_deg")
        axes = figure.add_subplot(rows, min(len(drawings), 2), i, polar=polar)
        draw(axes, scan, scan.values.argsort())
        if not polar:
            axes.set_xlabel(scan.key, parse_math=False)
        if not scan.is_numeric:
            _name_ticks(axes, scan)
    legend_below(figure, *figure.axes)


def _name_ticks(axes: Any, scan: Scan) -> None:
    every = math.ceil(len(scan.labels) / _MOST_NAMES)
    names = [textwrap.fill(label, _NAME_LETTERS, max_lines=2) for label in scan.labels[::every]]
    upright = sum(len(name) + 2 for name in names) > _NAME_LETTERS
    axes.set_xticks(scan.values[::every], names, rotation=90 * upright, parse_math=False)


def _spectra(axes: Any, scan: Scan, order: np.ndarray) -> None:
    intensity = scan.intensity_au[order].T + 1e-200
    scale = decades(intensity.max(), 12)
    image = axes.pcolormesh(scan.values[order], scan.order, intensity, norm=scale, cmap="magma")
    if scan.converged_order.size and scan.converged_order.min() < scan.order[-1] - 0.5:
        proven = np.minimum(scan.converged_order[order] + 0.5, scan.order[-1])
        left, right = axes.get_xlim()
        edges = np.r_[left, np.convolve(scan.values[order], [0.5, 0.5], "valid"), right]
        axes.stairs(proven, edges, baseline=scan.order[-1], fill=True, **UNPROVEN)
    axes.set_ylabel("harmonic order")
    axes.figure.colorbar(image, ax=axes, label="intensity (a.u.)")


def _yields(axes: Any, scan: Scan, order: np.ndarray) -> None:
    """The strongest harmonic of each stretch up to the cutoff."""
    peaks, polar = scan.harmonic_yield_au.max(axis=0), axes.name == "polar"
    harmonics = np.arange(1, min(max(scan.cutoff_order.max(), 3), len(peaks)))
    harmonics = harmonics[scan.harmonic_is_line[:, harmonics].any(axis=0)]
    for stretch in filter(len, np.array_split(harmonics, _MOST_HARMONICS)):
        n, x = stretch[peaks[stretch].argmax()], scan.values[order]
        shares = scan.harmonic_yield_au[order, n] / max(peaks[n], 1e-300)
        holds = (scan.converged_order > n).all()
        label = f"harmonic {n + 1}" + " (not converged)" * (not holds)
        style = {"marker": ".", "ms": 3, "lw": 1, "ls": "-" if holds else ":"}
        axes.plot(np.radians(x) if polar else x, shares, label=label, **style)
    axes.set_ylim(0, 1.05)
    if polar:
        axes.set_title("yield over its largest value", size="small")
        axes.set_yticks([0.25, 0.5, 0.75, 1], [])  # numbers would lie on the curves
    else:
        axes.set_ylabel("yield over its largest value")


def _efficiencies(axes: Any, scan: Scan, order: np.ndarray) -> None:
    """Of the lowest harmonics that leave a sample."""
    harmonics = np.flatnonzero(scan.harmonic_is_line.any(axis=0))[1:_MOST_HARMONICS]
    axes.set_prop_cycle(color=[str(grey) for grey in np.linspace(0, 0.75, _MOST_HARMONICS - 1)])
    for n in harmonics[harmonics < scan.converged_order.min()]:
        x, behind = scan.values[order], scan.transmitted_efficiency[order, n]
        (line,) = axes.plot(x, behind, marker=".", lw=1)
        axes.plot(x, scan.harmonic_efficiency[order, n], ls="--", lw=1, color=line.get_color())
        axes.annotate(f" {n + 1}", (x[-1], behind[-1]), size="small", va="center")
    axes.set(yscale="log", ylabel="efficiency")
    axes.set_title("transmitted, and reflected (dashed)", size="small")


def _absorption(axes: Any, scan: Scan, order: np.ndarray) -> None:
    image = axes.pcolormesh(
        scan.values[order], scan.energy_eV, scan.absorption[order].T, cmap="magma"
    )
    axes.set_ylabel("photon energy (eV)")
    axes.figure.colorbar(image, ax=axes, label=r"Re tr $\sigma$ (SI)")


def _levels(axes: Any, scan: Scan, order: np.ndarray) -> None:
    axes.plot(scan.values[order], scan.exciton_energy_eV[order], marker=".", color="black", lw=1)
    axes.set_ylabel("exciton energy (eV)")


def _second_harmonic(axes: Any, scan: Scan, order: np.ndarray) -> None:
    sizes = np.linalg.norm(scan.chi2[order], axis=2)
    # Not in colours, which the legend gives to the harmonics.
    axes.set_prop_cycle(color=[str(grey) for grey in np.linspace(0, 0.75, sizes.shape[1])])
    axes.plot(scan.values[order], sizes, marker=".", lw=1)
    axes.set_ylabel(r"$|\chi^{(2)}|$ (SI)")
    axes.set_title("a curve for each photon energy, the first in black", size="small")


_PANELS = {
    "intensity_au": [_spectra, _yields],
    "transmitted_efficiency": [_efficiencies],
    "absorption": [_absorption],
    "exciton_energy_eV": [_levels],
    "chi2": [_second_harmonic],
}
