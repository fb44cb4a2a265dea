"""What a fit has found, in numbers, words and a figure."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ..common.files import as_text
from ..plots.style import result_caveats
from ..solver import Result
from .targets import Target


class Fitted(NamedTuple):
    """A key's value. With 95 % confidence the true one lies within `uncertainty` of it."""

    value: float
    uncertainty: float


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    values: dict[str, Fitted]  #: by their keys
    result: Result  #: of the job at these values
    residual: float  #: rms: of the logarithms of the yields, or as a share of a curve's peak
    runs: int
    warnings: tuple[str, ...]
    measured: str  #: the name of the file
    _targets: list[Target] = field(default_factory=list)

    def __repr__(self) -> str:
        lines = [f"{key} = {x.value:.5g} ± {x.uncertainty:.2g}" for key, x in self.values.items()]
        first, count = self._targets[0], sum(len(x.at) for x in self._targets)
        if first.task == "hhg":
            miss = f"a factor of {np.exp(self.residual):.3g} in {count} harmonics"
        else:
            miss = f"{100 * self.residual:.2g} % of the peak at {count} points"
        return "\n".join(
            [
                f"Fitted to the {' and '.join(x.name for x in self._targets)} of {self.measured}, "
                f"in {self.runs} runs. The uncertainties are for 95 % confidence.",
                *lines,
                f"residual (rms): {miss}",
            ]
        )

    def figure(self) -> Figure:
        """The measured and the fitted curves, above their residuals."""
        figure = Figure(figsize=(8, 5), dpi=130, layout="constrained")
        panels = figure.subplots(2, len(self._targets), squeeze=False, height_ratios=[3, 1])
        for (top, bottom), target in zip(panels.T, self._targets, strict=True):
            by_order = target.task == "hhg"
            top.plot(target.at, target.values, ".", color="#1f77b4", label="measured")
            top.plot(
                target.at,
                target.predicted(self.result),
                "k+-" if by_order else "k",
                lw=1,
                label="fitted",
            )
            top.set(ylabel=target.name.replace("_", " "), yscale="log" if by_order else "linear")
            top.legend(frameon=False)
            bottom.plot(target.at, target.residuals(self.result), ".", color="black")
            bottom.axhline(0, color="grey", lw=0.8)
            bottom.set_xlabel("harmonic order" if by_order else "photon energy (eV)")
            bottom.set_ylabel("ln(fitted /\nmeasured)" if by_order else "residual /\npeak")
            bottom.sharex(top)
        caveats = result_caveats(self.result, *self.result.parts.values())
        title = as_text("\n".join(repr(self).splitlines()[1:-1]))
        figure.suptitle(title, size="medium", parse_math=False)
        figure.text(0.99, 0.99, ", ".join(caveats).upper(), color="tab:red", ha="right", va="top")
        return figure
