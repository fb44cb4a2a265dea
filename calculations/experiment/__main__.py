"""Solves ten presets with their own screening, and draws the measured curves over them.

python -m calculations.experiment [FOLDER]

A result that the folder holds already is kept. The curves in measured/ are from
refractiveindex.info (CC0), and each file's heading names those who measured it.
"""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from swe_aiida.plots.catalogue import save_figure
from swe_aiida.solver import Result, read_result, solve, write_result

MEASURED = Path(__file__).with_name("measured")


class Crystal(NamedTuple):
    preset: str
    energies_eV: tuple[float, float]  # that are drawn
    below: str | None = None  # what a sheet lay on; None for bulk
    exciton_eV: float | None = None  # measured


CRYSTALS = {
    "MoS2": Crystal("mos2_hse06", (1.5, 4), "silica", 1.89),
    "WSe2": Crystal("wse2", (1.3, 4), "silica", 1.66),
    "hBN": Crystal("hbn_hse06", (5, 8), "vacuum", 6.1),
    "Si": Crystal("silicon", (2, 7)),
    "GaAs": Crystal("gaas", (1, 7)),
    "diamond": Crystal("diamond", (6, 16)),
    "ZnO": Crystal("zno", (2, 7)),
    "MgO": Crystal("mgo", (6, 16), exciton_eV=7.63),
    "quartz": Crystal("quartz", (8, 13), exciton_eV=10.3),
    "LiF": Crystal("lif", (10, 16), exciton_eV=12.6),
}


def predict(crystal: Crystal) -> Result:
    conductivity = {
        "broadening_eV": 0.05 if crystal.below else 0.15,
        "max_energy_eV": crystal.energies_eV[1],
        "in_plane": True,
    }
    job = {"model": {"preset": crystal.preset}, "interaction": {}, "conductivity": conductivity}
    return solve(job | {"surroundings": crystal.below and {"below": crystal.below}})


def draw(axes: Axes, name: str, result: Result) -> None:
    crystal, part = CRYSTALS[name], result.conductivity
    absorption = 1e3 * part.conserving_sigma.real if crystal.below else part.epsilon.imag
    axes.plot(part.energy_eV, absorption[:, 0, 0], color="C0")
    for path in sorted(MEASURED.glob(f"{name}_*.csv")):
        rows = np.loadtxt(path, delimiter=",", encoding="utf-8")
        # Further down are the phonons, which would set the scale.
        energy, real, imaginary = rows[rows[:, 0] >= crystal.energies_eV[0]].T
        axes.plot(energy, 1e3 * real if crystal.below else imaginary, "k--", linewidth=1)
    if crystal.exciton_eV:
        axes.axvline(crystal.exciton_eV, color="k", linestyle=":", linewidth=1)
    axes.set(title=name, xlim=crystal.energies_eV, ylim=(0, None), xlabel="photon energy (eV)")
    axes.set_ylabel("Re σ (mS)" if crystal.below else "Im ε")


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    figure = Figure((12, 8.2), layout="constrained")
    names = list(CRYSTALS)
    panels = figure.subplot_mosaic([[*names[:3], "key"], [*names[3:6], "."], names[6:]])
    for name, crystal in CRYSTALS.items():
        if not (path := folder / f"{name}.h5").exists():
            write_result(predict(crystal), path)
        draw(panels[name], name, read_result(path))
    lines = panels["MoS2"].lines
    labels = "from the structure", "measured", "measured first exciton"
    panels["key"].legend([lines[0], lines[1], lines[-1]], labels, loc="center", frameon=False)
    panels["key"].set_axis_off()
    print(f"wrote {save_figure(figure, folder / 'against-experiment.png')}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "results/experiment"))
