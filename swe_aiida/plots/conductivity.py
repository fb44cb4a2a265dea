"""The absorptive and reactive parts of the conductivity."""

import numpy as np
from matplotlib.figure import FigureBase

from ..solver import Conductivity, TransientAbsorption
from .legends import legend_below
from .style import conductivity_unit, curve, gap_marks


def draw_conductivity(figure: FigureBase, *spectra: Conductivity) -> None:
    real, imaginary = figure.subplots(2, 1, sharex=True, height_ratios=[2, 1])
    first = spectra[0]
    scale, unit = conductivity_unit(first.unit)
    axes = distinct_axes(first)
    for spectrum in spectra:
        for axis, dashes in zip(axes, ("-", "--", ":"), strict=False):
            style = curve(spectrum.excitons) | {"linestyle": dashes}
            style["label"] += f", {2 * 'xyz'[axis]}"
            sigma = scale * spectrum.conserving_sigma[:, axis, axis]
            real.plot(spectrum.energy_eV, sigma.real, **style)
            imaginary.plot(spectrum.energy_eV, sigma.imag, **style)
    real.set(xlim=(0, first.energy_eV[-1]), ylim=(0, None), ylabel=rf"Re $\sigma$ ({unit})")
    imaginary.set(xlabel="photon energy (eV)", ylabel=rf"Im $\sigma$ ({unit})")
    for panel in real, imaginary:
        for name, (energy, dashes) in gap_marks(first).items():
            if 0 < energy < first.energy_eV[-1]:
                label = f"{name}, {energy:.2f} eV"
                panel.axvline(energy, color="grey", linestyle=dashes, linewidth=0.8, label=label)
    legend_below(figure, real)


def draw_transient_absorption(figure: FigureBase, probe: TransientAbsorption, *_: object) -> None:
    changes, spectra = figure.subplots(1, 2, sharey=True, width_ratios=[2, 1])
    (scale, unit), order = conductivity_unit(probe.unit), probe.delay_fs.argsort()
    pumped, alone = (
        scale * (x @ probe.direction).real
        for x in (probe.conserving_sigma, probe.unpumped_conserving_sigma)
    )
    change, limit = (pumped - alone)[order].T, max(abs(pumped - alone).max(), 1e-6 * alone.max())
    style = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
    image = changes.pcolormesh(probe.delay_fs[order], probe.energy_eV, change, **style)
    figure.colorbar(image, ax=changes, label=rf"change of Re $\sigma$ ({unit})")
    changes.set(xlabel="delay of the probe (fs)", ylabel="photon energy (eV)")
    changes.set_title(curve(probe.excitons)["label"], size="small")
    most = abs(pumped - alone).max(axis=1).argmax()
    spectra.plot(alone, probe.energy_eV, color="grey", lw=1, label="no pump")
    label = f"probe at {probe.delay_fs[most]:g} fs"
    spectra.plot(pumped[most], probe.energy_eV, color="black", lw=1, label=label)
    spectra.set_xlabel(rf"Re $\sigma$ ({unit})")
    legend_below(figure, spectra)


def distinct_axes(spectrum: Conductivity) -> list[int]:
    return distinct(np.diagonal(spectrum.conserving_sigma, axis1=1, axis2=2).T)


def distinct(curves: np.ndarray) -> list[int]:
    """Those that could be told from zero and from the ones before."""
    visible = 0.02 * abs(curves).max()
    axes: list[int] = []
    for axis, values in enumerate(curves):
        if all(abs(values - other).max() >= visible for other in [0, *curves[axes]]):
            axes.append(axis)
    return axes
