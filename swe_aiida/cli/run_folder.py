"""The folder that `swe run` and `swe export` fill."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import click

from ..calculations.propagate import RESULT
from ..common.output import (
    Busy,
    Kind,
    check_folder,
    free_name,
    make_folder,
    reserved,
    tag_of,
)
from ..data import ModelData
from ..plots.catalogue import remove_other_figures, save_figures
from ..solver import Result, write_result
from ..solver.model.wannier90 import write_tb
from ..solver.results import RESULT_FILE, origin_of
from .csv_files import save_tables

RESULTS = Path("results")


@contextmanager
def reserved_folder(given: Path | None, name: str, tag: str) -> Iterator[Path]:
    """The one that is `given`; or else results/NAME, with the tag added if that is another's."""
    with ExitStack() as held:
        yield _reserve(given, held) if given else _reserve_default(RESULTS / name, tag, held)


def _reserve_default(folder: Path, tag: str, held: ExitStack) -> Path:
    check_folder(RESULTS)
    is_free = not (os.path.lexists(folder / RESULT) or folder.is_file())
    if is_free or tag in origin_of(folder / RESULT):
        with suppress(Busy):
            return _reserve(folder, held)
    other = folder.with_name(f"{folder.name}-{tag}")
    click.echo(f"warning: {folder} belongs to another run; this one gets {other}", err=True)
    return _reserve(other, held)


def _reserve(folder: Path, held: ExitStack) -> Path:
    for new in reversed([folder, *folder.parents]):
        if not os.path.lexists(new):
            held.callback(_remove_if_empty, new)
    make_folder(folder)
    held.enter_context(reserved(folder / RESULT, RESULT_FILE))
    return folder


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def fill(
    folder: Path, result: Result, model: ModelData, origin: tuple[str, ...], as_csv: bool
) -> list[Path]:
    file = folder / RESULT
    earlier, tag = origin_of(file), tag_of(file, folder)
    # Any other model is the user's, though we may have written it for them.
    unchanged = Kind("model as an earlier run left it", lambda f: _checksum(f.read()) in earlier)
    npz, tb = (free_name(folder / name, unchanged, tag) for name in ("model.npz", "model_tb.dat"))
    model.to_file(npz)
    write_tb(model.get_model(), tb)
    origin += _checksum(npz.read_bytes()), _checksum(tb.read_bytes())
    # An export of the same run leaves the folder to that run's material.
    write_result(result, file, origin=earlier if set(origin) <= set(earlier) else origin)
    figures = save_figures(result, folder, title=model.base.attributes.get("formula") or "")
    remove_other_figures(file, figures)
    return [file, npz, tb, *figures, *(save_tables(result, file, folder) if as_csv else [])]
