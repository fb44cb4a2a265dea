"""Each figure that a result allows, with its title and its caveats."""

import io
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ..common.files import as_text
from ..common.output import free_name, is_of_kind, obstacle, tag_of, tagged, write_whole
from ..common.seals import sealed, sealed_kind
from ..measured import Measurement
from ..solver import Result
from ..solver.job import TASKS
from ..solver.results import stem_of
from .optics import (
    Spectrum,
    check_measured,
    draw_spectra,
    emitted_spectra,
    linear_spectra,
    scanned_spectra,
)
from .style import result_caveats

_TITLE_LETTERS = 32  # in a line, which leaves the corner to the caveats
# A part NAME is drawn by `draw_NAME` of the module NAME in this folder, if there is one.
# These parts name the module of each of their figures.
_MODULES = {
    "hhg": {"hhg": "hhg", "harmonics": "analysis", "snapshots": "analysis", "sample": "sample"},
    "transient_absorption": {"transient_absorption": "conductivity"},
}
_DRAWINGS: dict[str, tuple[Callable[..., None], str]] = {
    name: (getattr(import_module(f"{__package__}.{module}"), f"draw_{name}"), part)
    for part in (*TASKS, "scan")
    for name, module in _MODULES.get(part, {part: part}).items()
    if find_spec(f"{__package__}.{module}")
}
# Those that take measured curves: how to find their panels, and from which part.
SPECTRA: dict[str, tuple[Callable[..., list[Spectrum]], str]] = {
    "optics": (linear_spectra, "conductivity"),
    "efficiency": (emitted_spectra, "hhg"),
}
NAMES = (*_DRAWINGS, *SPECTRA, "scan_measured")
# Figures that only some jobs have, by an array that they need.
_NEEDS = {"snapshots": "snapshot_time_fs", "sample": "sample_time_fs"}


def figures(
    result: Result, title: str = "", measured: Sequence[Measurement] = ()
) -> dict[str, Figure]:
    """By name, as far as the result has the parts for them, with `measured` curves drawn over."""
    check_measured(result, measured)
    title, measured = as_text(title), [replace(x, name=as_text(x.name)) for x in measured]
    drawn = {}

    def add(name: str, parts: list[Any], draw: Callable[..., None], *what: Any) -> None:
        drawn[name] = figure = Figure(figsize=(8, 5), dpi=130, layout="constrained")
        draw(figure, *what)
        caveats = ", ".join(result_caveats(result, *parts)).upper()
        figure.suptitle(textwrap.fill(title, _TITLE_LETTERS) or " ", parse_math=False)
        figure.text(0.99, 0.99, caveats, color="tab:red", ha="right", va="top")

    for name, (draw, task) in _DRAWINGS.items():
        parts = levels(result, task)
        if parts and (name not in _NEEDS or getattr(parts[0], _NEEDS[name]).size):
            add(name, parts, partial(draw, measured=measured) if name == "hhg" else draw, *parts)
    for name, (find, task) in SPECTRA.items():
        if (parts := levels(result, task)) and (spectra := find(parts, measured)):
            add(name, parts, draw_spectra, spectra)
    if spectra := scanned_spectra(result, measured):
        add("scan_measured", levels(result, "scan"), draw_spectra, spectra)
    return drawn


def levels(result: Result, task: str) -> list[Any]:
    """The task's part, and that of independent particles, as far as the result has them."""
    return [x for prefix in ("", "independent_") if (x := getattr(result, prefix + task, None))]


def save_figures(
    result: Result,
    directory: str | Path,
    title: str = "",
    measured: Sequence[Measurement] = (),
    *,
    file: str | Path | None = None,
) -> list[Path]:
    """Writes each of the `figures` as NAME.png, in place of an earlier one, and gives the paths.

    With the result's `file`, such as hbn.h5, they are hbn_NAME.png. Where any other file has
    the name, it stays, and the figure's name gets a tag.
    """
    folder = Path(directory)
    file = Path(file or folder / "result.h5")
    tag, drawn = tag_of(file, folder), figures(result, title, measured)
    kind = sealed_kind("figure", tag)
    return [
        save_figure(figure, free_name(folder / _file_name(file, name), kind, tag), tag)
        for name, figure in drawn.items()
    ]


def save_figure(figure: Figure, path: Path, tag: str | None = None) -> Path:
    """In the format that the name ends with. `tag` stands for what it shows (`output.tag_of`)."""
    figure.savefig(image := io.BytesIO(), format=path.suffix[1:].lower())
    return write_whole(
        path, sealed_kind("figure"), sealed(image.getvalue(), tag or tag_of(path.name))
    )


def remove_other_figures(file: Path, present: Sequence[Path]) -> None:
    """Those beside the result `file` that we drew of an earlier result, and could pass for its."""
    tag = tag_of(file, file.parent)
    kind = sealed_kind("figure", tag)
    for plain in (file.with_name(_file_name(file, name)) for name in NAMES):
        for path in {plain, tagged(plain, tag)}.difference(present):
            if is_of_kind(path, kind) and not (path.is_symlink() or obstacle(path, kind)):
                path.unlink(missing_ok=True)


def _file_name(result_file: Path, figure: str) -> str:
    stem = stem_of(result_file)
    return f"{figure}.png" if stem == "result" else f"{stem}_{figure}.png"
