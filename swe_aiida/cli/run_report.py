"""What `swe run` prints, and the files that it leaves."""

import hashlib
import logging
import os
import shlex
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import click
from aiida import orm
from aiida.common.log import AIIDA_LOGGER, LOG_LEVEL_REPORT
from aiida.orm.utils.log import DBLogHandler

from ..calculations.propagate import RESULT, SPECTRA, retrieved_result
from ..common.output import Busy, Kind, check_folder, free_name, make_folder, reserved, tag_of
from ..common.wording import first_exception
from ..data import ModelData
from ..plots.catalogue import remove_other_figures, save_figures
from ..queries.columns import MATERIAL
from ..queries.provenance import model_of
from ..solver import Result, write_result
from ..solver.model.wannier90 import write_tb
from ..solver.results import RESULT_FILE, origin_of
from .csv_files import save_tables
from .terminal import FAILED, INTERRUPTED, PREVIEW_ADVICE, end, warn

RESULTS = Path("results")
# Of the restart chains, only what they did about a failure.
_REPORTERS = (
    "|WannierizeWorkChain|",
    "|DielectricWorkChain|",
    "|ResponseWorkChain|",
    "|ScanWorkChain|",
    "|handle_",
)


def submitted(node: orm.ProcessNode, output: Path | None) -> None:
    folder = f" -o {shlex.quote(str(output))}" if output else ""
    click.echo(f"Submitted as process {node.pk}. Follow it with `verdi process status {node.pk}`.")
    click.echo(f"When it has finished, `swe export {node.pk}{folder}` writes its files.")


class _Steps(logging.Handler):
    """Prints the reports of our own work chains; `verdi process report` has all the others."""

    def __init__(self) -> None:
        super().__init__()
        self.start = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        origin, _, text = record.getMessage().partition("]: ")
        decided = "|MaterialWorkChain|" in origin and not text.startswith("running")
        if decided or any(reporter in origin for reporter in _REPORTERS):
            minutes, seconds = divmod(round(time.monotonic() - self.start), 60)
            if "Traceback" not in text:
                click.echo(f"{minutes:3d}:{seconds:02d}  {text}")


@contextmanager
def progress() -> Iterator[None]:
    handlers, level = AIIDA_LOGGER.handlers, AIIDA_LOGGER.level
    AIIDA_LOGGER.handlers = [_Steps(), *(h for h in handlers if isinstance(h, DBLogHandler))]
    AIIDA_LOGGER.setLevel(min(level, LOG_LEVEL_REPORT))
    try:
        yield
    finally:
        AIIDA_LOGGER.handlers = handlers
        AIIDA_LOGGER.setLevel(level)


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
    warn(f"{folder} belongs to another run; this one gets {other}")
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


def conclude(node: orm.ProcessNode, folder: Path, *sources: str, as_csv: bool = False) -> None:
    """Writes a run's files if it has spectra, and says why it failed.

    `sources` are the tags of what else, beside the run itself, the folder belongs to.
    """
    if node.is_killed:
        end(f"error: run {node.pk} was interrupted", INTERRUPTED)
    # Spectra that did not converge are written too: they say how far they hold.
    if "retrieved" in node.outputs:
        model, result = model_of(node), retrieved_result(node.outputs.retrieved)
        written = _fill(folder, result, model, (tag_of(node.uuid), *sources), as_csv)
        click.echo(f"Run {node.pk} finished. Nodes:")
        spectra = {name: node.outputs[name] for name in SPECTRA if name in node.outputs}
        for name, data in {"model": model, **spectra}.items():
            click.echo(f"  {data.pk:>6}  {name}: {data.get_description()}")
        click.echo(f"{result}\nWrote {folder}: {', '.join(path.name for path in written)}")
        warn(*dict.fromkeys([*model.warnings, *result.warnings]))
        if result.preview:
            click.echo(f"This is a PREVIEW {PREVIEW_ADVICE}")
    if not node.is_finished_ok:
        cause = node.exit_message or first_exception(node.exception)
        click.echo(f"Details: `verdi process report {node.pk}`", err=True)
        end(f"error: run {node.pk} failed{_exit_code(node)}: {cause}", FAILED)


def _fill(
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


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _exit_code(node: orm.ProcessNode) -> str:
    """That of the step, which says more than the one that `swe.material` makes of it."""
    steps = [child for child in node.called if isinstance(child, orm.WorkChainNode)]
    last = max(steps, key=lambda child: child.ctime, default=node)
    step = last if last.exit_status and node.process_type == MATERIAL else node
    codes = step.process_class.exit_codes.items()
    label = next((label for label, code in codes if code.status == step.exit_status), None)
    return f" with exit code {step.exit_status} ({label})" if label else ""
