"""A scan as a map, with the harmonics' yields as curves or, over an angle, as a polar plot."""

from typing import Any

import numpy as np
from matplotlib.figure import FigureBase

from ..solver import Scan
from .maps import decades

_MOST_HARMONICS = 6


def draw_scan(figure: FigureBase, scan: Scan, *_: Scan) -> None:
    drawings = [
        draw for name, draws in _PANELS.items() if getattr(scan, name).size for draw in draws
    ]
    if not drawings:
        figure.text(0.5, 0.5, "The result's points hold the spectra of this scan.", ha="center")
    for i, draw in enumerate(drawings, start=1):
        polar = draw is _yields and scan.key.endswith("angle_deg")
        axes = figure.add_subplot(1, len(drawings), i, projection="polar" if polar else None)
        draw(axes, scan, scan.values.argsort())
        if not polar:
            axes.set_xlabel(scan.key, parse_math=False)
        if any(not _is_number(label) for label in scan.labels):
            axes.set_xticks(scan.values, scan.labels, rotation=45, parse_math=False)


def _is_number(label: str) -> bool:
    return label.strip("-+.e0123456789") == ""


def _spectra(axes: Any, scan: Scan, order: np.ndarray) -> None:
    intensity = scan.intensity_au[order].T + 1e-200
    scale = decades(intensity.max(), 12)
    image = axes.pcolormesh(scan.values[order], scan.order, intensity, norm=scale, cmap="magma")
    axes.set_ylabel("harmonic order")
    axes.figure.colorbar(image, ax=axes, label="intensity (a.u.)")


def _yields(axes: Any, scan: Scan, order: np.ndarray) -> None:
    """The strongest harmonic of each stretch up to the cutoff."""
    peaks, polar = scan.harmonic_yield_au.max(axis=0), axes.name == "polar"
    harmonics = np.arange(1, min(max(scan.cutoff_order.max(), 3), len(peaks)))
    for stretch in filter(len, np.array_split(harmonics, _MOST_HARMONICS)):
        n, x = stretch[peaks[stretch].argmax()], scan.values[order]
        shares = scan.harmonic_yield_au[order, n] / max(peaks[n], 1e-300)
        axes.plot(np.radians(x) if polar else x, shares, marker=".", ms=3, lw=1, label=n + 1)
    axes.set_ylim(0, 1.05)
    axes.set_title("yield over its largest value", size="small")
    if axes.lines:
        axes.legend(
            title="harmonic",
            fontsize="x-small",
            ncols=3,
            loc="upper center",
            bbox_to_anchor=(0.5, -0.12),
        )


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
    axes.plot(scan.values[order], np.linalg.norm(scan.chi2[order], axis=2), marker=".", lw=1)
    axes.set_ylabel(r"$|\chi^{(2)}|$ (SI), a curve for each photon energy")


_PANELS = {
    "intensity_au": [_spectra, _yields],
    "absorption": [_absorption],
    "exciton_energy_eV": [_levels],
    "chi2": [_second_harmonic],
}
