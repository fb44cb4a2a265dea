"""Draws the odd harmonics of two models of each crystal beside those with all bands.

python -m calculations.bands [PICTURE]

yields.csv holds them, as shares of each crystal's brightest. docs/physics/bands.md has the method.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from swe_aiida.plots.catalogue import save_figure

CURVES = {
    "all_bands": {"label": "all bands, in plane waves", "color": "black", "marker": "o", "ms": 7},
    "near_gap": {"label": "photon_energy_eV: null", "color": "C1", "marker": "s", "ms": 4},
    "grown": {"label": "photon_energy_eV: the range shown", "color": "C9", "marker": "."},
}


def draw() -> Figure:
    path = Path(__file__).with_name("yields.csv")
    rows = np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    panels = figure.subplots(1, 3)
    for axes, crystal in zip(panels, dict.fromkeys(rows["crystal"]), strict=True):
        own = rows[rows["crystal"] == crystal]
        for column, style in CURVES.items():
            axes.semilogy(own["energy_eV"], own[column], linewidth=1, **style)
        axes.set(title=crystal, xlabel="photon energy (eV)")
    panels[0].set_ylabel("yield, over the brightest")
    figure.legend(handles=panels[0].lines, loc="outside lower center", ncols=3, frameon=False)
    return figure


if __name__ == "__main__":
    save_figure(draw(), Path(sys.argv[1] if sys.argv[1:] else "all-bands.png"))
