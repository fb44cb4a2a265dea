"""Writes each figure that a result allows, with its title and its caveats."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ..solver import InputError, Result
from .bands import draw_bands
from .conductivity import draw_conductivity
from .hhg import draw_hhg


def save_figures(result: Result, directory: str | Path, title: str = "") -> list[Path]:
    """Writes bands.png, conductivity.png and hhg.png, as far as the result has those parts."""
    drawings: dict[str, tuple[Callable[..., None], list[Any]]] = {
        "bands": (draw_bands, [result.bands]),
        "conductivity": (draw_conductivity, [result.conductivity, result.independent_conductivity]),
        "hhg": (draw_hhg, [result.hhg, result.independent_hhg]),
    }
    written = []
    for name, (draw, candidates) in drawings.items():
        if parts := [part for part in candidates if part]:
            figure = Figure(figsize=(8, 5), dpi=130, layout="constrained")
            draw(figure, *parts)
            caveats = ["PREVIEW"] * result.preview
            caveats += ["NOT CONVERGED"] * any(not getattr(p, "converged", True) for p in parts)
            figure.suptitle(title or " ", parse_math=False)
            figure.text(0.99, 0.985, ", ".join(caveats), color="tab:red", ha="right", va="top")
            written.append(_save(figure, Path(directory) / f"{name}.png"))
    return written


def _save(figure: Figure, path: Path) -> Path:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    return path
