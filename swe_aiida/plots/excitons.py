"""The excitons' energies and strengths, above where the electron is around the hole."""

import numpy as np
from matplotlib.figure import FigureBase

from ..solver import Excitons
from .legends import legend_below
from .maps import draw_points

_SAME_LEVEL_EV = 2e-4
_MOST_MAPS = 4


def draw_excitons(figure: FigureBase, excitons: Excitons) -> None:
    energy = excitons.energy_eV
    starts = np.flatnonzero(np.diff(energy, prepend=-1) > _SAME_LEVEL_EV)
    sizes = np.diff(starts, append=len(energy))
    maps = list(range(min(len(starts), _MOST_MAPS)))
    panels = figure.subplot_mosaic([["levels"] * len(maps), [str(i) for i in maps]])
    strength = np.add.reduceat(excitons.oscillator_strength.sum(axis=1), starts)
    levels = panels["levels"]
    dark = np.logical_and.reduceat(excitons.is_dark, starts)
    levels.vlines(energy[starts], 0, strength, color="black")
    levels.plot(energy[starts][~dark], strength[~dark], "o", color="black", label="bright")
    levels.plot(energy[starts][dark], strength[dark], "o", color="grey", mfc="white", label="dark")
    levels.axvline(excitons.gap_eV, color="grey", linestyle="--", lw=0.8, label="direct gap")
    levels.set(xlabel="energy (eV)", ylabel="oscillator strength\nper cell")
    legend_below(figure, levels)
    # Only the sum over a degenerate level has the crystal's symmetry.
    probability = np.add.reduceat(excitons.probability, starts) / sizes[:, None]
    reach = 2 * excitons.radius_angstrom[starts[maps]].max()
    near = np.linalg.norm(excitons.separation_angstrom, axis=1) <= max(reach, 12)
    for i in maps:
        points, values = excitons.separation_angstrom[near], probability[i, near]
        draw_points(panels[str(i)], points, values, "Å", cmap="Blues", vmin=0)
        panels[str(i)].set_title(f"{energy[starts[i]]:.3f} eV (×{sizes[i]})", size="small")
