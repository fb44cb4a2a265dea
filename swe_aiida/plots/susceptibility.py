"""Second and third harmonic, and the shift current, against the driving photon's energy."""

import numpy as np
from matplotlib.figure import FigureBase

from ..solver import Susceptibility
from .legends import legend_below
from .style import curve

_LABELS = r"$|\chi^{(2)}|$", r"$|\chi^{(3)}|$", r"$\sigma_\mathrm{shift}$"


def draw_susceptibility(figure: FigureBase, *responses: Susceptibility) -> None:
    panels = figure.subplots(3, 1, sharex=True)
    for response in responses:
        order, style = response.energy_eV.argsort(), curve(response.excitons) | {"marker": "."}
        shift = response.conserving_shift_conductivity
        strongest = abs(shift).max(axis=0).argmax()
        chi = response.conserving_chi2, response.conserving_chi3
        sizes = *np.linalg.norm(chi, axis=2), shift[:, strongest]
        for axes, values, label, unit in zip(panels, sizes, _LABELS, response.units, strict=True):
            axes.plot(response.energy_eV[order], values[order], **style)
            axes.set_ylabel(
                f"{label}\n({unit.replace('^2', '²').replace('^3', '³').replace('^4', '⁴')})"
            )
        panels[2].set_title(f"along {'xyz'[strongest]}", size="small", loc="right")
    legend_below(figure, panels[0])
    panels[2].set_xlabel("energy of the driving photon (eV)")
