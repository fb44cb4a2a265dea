"""One look for each level of theory, as in the paper."""

from typing import Any

from matplotlib.axes import Axes


def curve(excitons: bool, width: float = 1.1) -> dict[str, Any]:
    if excitons:
        return {
            "color": "black",
            "label": "with excitons (TD-HSEX)",
            "linewidth": width,
            "zorder": 3,
        }
    return {"color": "tab:orange", "label": "independent particles", "linewidth": width}


def mark_gap(axes: Axes, position: float) -> None:
    low, high = axes.get_xlim()
    if low < position < high:
        axes.axvline(position, color="grey", linestyle="--", linewidth=0.8, label="direct gap")
