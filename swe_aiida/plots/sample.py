"""The pulses outside a sample, and what they leave within it."""

import numpy as np
from matplotlib.figure import FigureBase

from ..solver import Harmonics
from ..solver.units import MV_PER_CM
from .legends import legend_below
from .style import curve

FIELD_COLOURS = {"incident": "#999999", "reflected": "#1f77b4", "transmitted": "#d62728"}
ENERGY_LABEL = "energy left (J/cm³)"


def outer_fields(run: Harmonics) -> dict[str, np.ndarray]:
    """In MV/cm, along the incident field's main axis."""
    direction = np.linalg.svd(run.incident_field_au, full_matrices=False)[2][0]
    direction *= np.sign(direction[abs(direction).argmax()])
    return {
        name: getattr(run, f"{name}_field_au") @ direction / MV_PER_CM for name in FIELD_COLOURS
    }


def energy_density(run: Harmonics) -> np.ndarray:
    return run.layer_energy_J_cm2 / (1e-7 * run.layer_thickness_nm)


def draw_sample(figure: FigureBase, *runs: Harmonics) -> None:
    first = runs[0]
    panels = figure.subplots(1 if first.sample_method == "sheet" else 2, squeeze=False)[:, 0]
    shares = {"reflected": first.reflectance, "transmitted": first.transmittance}
    for name, field in outer_fields(first).items():
        label = f"{name}, {shares[name]:.3f} of the energy" if name in shares else name
        panels[0].plot(first.sample_time_fs, field, color=FIELD_COLOURS[name], lw=0.8, label=label)
    panels[0].set(xlabel="time (fs)", ylabel="field (MV/cm)")
    for axes in panels[1:]:
        for run in runs:
            axes.plot(run.layer_depth_nm, energy_density(run), marker=".", **curve(run.excitons))
        axes.set(xlabel=f"depth in the {first.sample_method} (nm)", ylabel=ENERGY_LABEL)
        axes.set_xlim(0, first.layer_thickness_nm.sum())
    legend_below(figure, *panels)
