"""Within the harmonics: when each is emitted, its polarisation, and the state that emits it."""

import numpy as np
from matplotlib.figure import FigureBase

from ..solver import Harmonics
from .legends import legend_below
from .maps import decades, draw_points
from .style import UNPROVEN, curve

_MOST_SNAPSHOTS = 4


def draw_harmonics(figure: FigureBase, *runs: Harmonics) -> None:
    panels = figure.subplot_mosaic([["time", "yield"], ["time", "helicity"], ["time", "phase"]])
    first, timing = runs[0], panels["time"]
    intensity = first.gabor_intensity_au.T.astype(float) + 1e-200
    scale = decades(intensity.max(), 10)
    image = timing.pcolormesh(
        first.gabor_time_fs, first.gabor_order, intensity, norm=scale, cmap="magma"
    )
    if cutoff := first.cutoff_in_bands:
        timing.axhline(cutoff, color="white", linestyle=":", lw=0.8)
    if (proven := first.converged_order + 0.5) < first.gabor_order[-1]:
        timing.axhspan(proven, first.gabor_order[-1], **UNPROVEN)
    timing.set(xlabel="time (fs)", ylabel="harmonic order")
    level = curve(first.excitons)["label"]
    timing.set_title(level + f"; cutoff at harmonic {cutoff}" * bool(cutoff), size="small")
    figure.colorbar(image, ax=timing, label="Gabor intensity (a.u.)")
    for run in runs:
        yields = run.harmonic_yield_au[: max(run.required_order, 3)]
        order, style = 1 + np.arange(len(yields)), curve(run.excitons, 0)
        style["marker"] = "."
        panels["yield"].plot(order, np.log10(yields + 1e-200), **style)
        allowed = run.harmonic_is_line[: len(yields)]  # a wing has no polarisation of its own
        for name, values in (
            ("helicity", run.harmonic_helicity),
            ("phase", run.harmonic_phase_deg[:, 0]),
        ):
            panels[name].plot(order[allowed], values[order[allowed] - 1], **style)
    if proven < (last := max(3, *(run.required_order for run in runs)) + 0.5):
        for name in "yield", "helicity", "phase":
            panels[name].axvspan(proven, last, **UNPROVEN)
    panels["yield"].set_ylabel("log$_{10}$ yield\n(a.u.)")
    legend_below(figure, panels["yield"])
    panels["helicity"].set(ylim=(-1.1, 1.1), ylabel="helicity")
    panels["phase"].set(ylim=(-190, 190), ylabel="parallel\nphase (°)", xlabel="harmonic order")


def draw_snapshots(figure: FigureBase, run: Harmonics, *_: Harmonics) -> None:
    count = len(run.snapshot_time_fs)
    shown = np.linspace(0, count - 1, min(count, _MOST_SNAPSHOTS)).round().astype(int)
    top, bottom = figure.subplots(2, len(shown), squeeze=False, sharey="row")
    excited = run.snapshot_populations[shown][..., run.populations[0] < 0.5].sum(axis=-1)
    coherence = np.linalg.norm(run.snapshot_density_matrix[shown], axis=(2, 3)) + 1e-30
    rows = (
        (top, run.snapshot_k_per_angstrom, excited, "Å$^{-1}$", "electrons in\nempty bands"),
        (bottom, run.snapshot_cell_angstrom, coherence, "Å", r"$|\rho - \rho_0|(R)$"),
    )
    styles = {"vmin": 0, "vmax": max(excited.max(), 1e-30)}, {"norm": decades(coherence.max(), 6)}
    for (panels, points, values, unit, label), style in zip(rows, styles, strict=True):
        images = [
            draw_points(a, points, x, unit, **style) for a, x in zip(panels, values, strict=True)
        ]
        if images[0]:
            figure.colorbar(images[0], ax=panels, label=label, shrink=0.8)
        else:
            panels[0].set_ylabel(label)
    for axes, time in zip(top, run.snapshot_time_fs[shown], strict=True):
        axes.set_title(f"{round(time, 1) + 0:g} fs", size="small")
