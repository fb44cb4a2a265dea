"""A zoomable chart, as the data that plotly.js draws. Plotly's Python classes are far slower."""

import base64
import html
from typing import Any

import numpy as np

from ..plots.style import DECADES, logarithmic_range

_FRAME = {
    "showline": True,
    "mirror": True,
    "ticks": "outside",
    "zeroline": False,
    "gridcolor": "#eeeeee",
    "exponentformat": "power",
    "automargin": True,
}
_BELOW = {"orientation": "h", "y": 0, "yref": "container", "yanchor": "bottom"}
_FULL_HEIGHT = {"y0": 0, "y1": 1, "yref": "paper"}
# Of the labels of up to three gaps, which may lie close together.
_MARK_PLACES = ("end", "top"), ("middle", "middle"), ("start", "bottom")


class Chart:
    def __init__(self, title: str, xlabel: str, ylabel: str) -> None:
        self.title = title
        self.data: list[dict[str, Any]] = []
        self._peaks: list[float] = []
        self.layout: dict[str, Any] = {
            "xaxis": _FRAME | {"title": {"text": _as_text(xlabel), "standoff": 6}},
            "yaxis": _FRAME | {"title": {"text": _as_text(ylabel)}},
            "margin": {"l": 70, "r": 15, "t": 48, "b": 45},  # the toolbar, and below it the caveats
            "legend": _BELOW | {"font": {"size": 10}},  # so two columns fit
            "font": {"family": "system-ui, sans-serif", "size": 12},
            "hoverlabel": {"namelength": -1},
            "showlegend": True,
            "shapes": [],
        }

    def line(self, x: Any, y: Any, name: str, shown: bool = True, **style: Any) -> None:
        """One that is not `shown` waits in the legend. `dash="points"` leaves out the line."""
        mode = "lines+markers" if len(x) <= 16 else "lines"  # so that a single point is seen
        if style.get("dash") == "points":
            mode, style["dash"] = "markers", "solid"
        self._peaks.append(float(np.max(y, initial=0, where=np.isfinite(y))))
        self.data.append(
            {
                "x": _packed(x),
                "y": _packed(y),
                "name": _as_text(name),
                "mode": mode,
                "line": {"width": 1.3} | style,
                "marker": {"size": 4, "color": style.get("color")},
                "visible": shown or "legendonly",
            }
        )

    def mark_gap(self, position: float, right: float, name: str = "gap") -> None:
        if 0 < position < right:
            place, anchor = _MARK_PLACES[sum("label" in shape for shape in self.layout["shapes"])]
            label = {"text": name, "textposition": place, "textangle": 0}
            self.layout["shapes"].append(
                {"type": "line", "x0": position, "x1": position, **_FULL_HEIGHT}
                | {"line": {"color": "grey", "width": 1, "dash": "dash"}}
                | {"label": label | {"xanchor": "left", "yanchor": anchor}}
            )

    def shade(self, left: float, right: float, name: str, colour: str) -> None:
        if left < right:
            self.layout["shapes"].append(
                {"type": "rect", "x0": left, "x1": right, **_FULL_HEIGHT, "line": {"width": 0}}
                | {"fillcolor": colour, "opacity": 0.1, "name": _as_text(name), "showlegend": True}
            )

    def warn(self, caveats: list[str]) -> None:
        corner = {"x": 1, "y": 1, "xref": "paper", "yref": "paper", "xanchor": "right"}
        style = {"yanchor": "bottom", "showarrow": False, "font": {"color": "#b3261e"}}
        note = {"text": ", ".join(caveats).upper()} | corner | style
        self.layout["annotations"] = [note] if caveats else []

    def logarithmic(self, peak: float = 0, decades: float = DECADES) -> None:
        """After the last line is added. One that is zero has no place on this scale, and goes."""
        ends = logarithmic_range(self._peaks, peak or max(self._peaks) or 1.0, decades)
        self.layout["yaxis"] |= {"type": "log", "range": np.log10(ends).tolist()}
        for line, its_peak in zip(self.data, self._peaks, strict=True):
            if its_peak <= 0:
                line["visible"] = False

    def name_ticks(self, places: np.ndarray, names: Any) -> None:
        texts = [_as_text(name).replace("\n", "<br>") for name in names]
        self.layout["xaxis"] |= {"tickvals": places.tolist(), "ticktext": texts, "tickangle": 0}


def _as_text(text: str) -> str:
    """Plotly reads a few HTML tags in any text."""
    return html.escape(text, quote=False)


def _packed(values: Any) -> dict[str, str]:
    """Single precision halves the page, but a susceptibility may lie below its range."""
    array = np.asarray(values, float)
    kind = "f4" if 1e-18 < abs(array[np.isfinite(array)]).max(initial=0) < 1e30 else "f8"
    return {"dtype": kind, "bdata": base64.b64encode(array.astype(f"<{kind}").tobytes()).decode()}
