"""What `swe run` prints, and the files that it leaves."""

import contextlib
import logging
import shlex
import time
from collections.abc import Iterator
from pathlib import Path

import click
from aiida import orm
from aiida.common.log import AIIDA_LOGGER, LOG_LEVEL_REPORT
from aiida.orm.utils.log import DBLogHandler

from ..calculations.propagate import SPECTRA, retrieved_result
from ..common.output import tag_of
from ..queries.columns import MATERIAL
from ..queries.provenance import load_run, model_of
from ..solver import InputError
from .run_folder import fill

_FAILED, _INTERRUPTED = 1, 130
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


@contextlib.contextmanager
def progress() -> Iterator[None]:
    handlers, level = AIIDA_LOGGER.handlers, AIIDA_LOGGER.level
    AIIDA_LOGGER.handlers = [_Steps(), *(h for h in handlers if isinstance(h, DBLogHandler))]
    AIIDA_LOGGER.setLevel(min(level, LOG_LEVEL_REPORT))
    try:
        yield
    finally:
        AIIDA_LOGGER.handlers = handlers
        AIIDA_LOGGER.setLevel(level)


def finished_run(pk: int) -> orm.ProcessNode:
    node = load_run(pk)
    if not node.is_terminated:
        raise InputError(f"run {pk} has not finished; see `verdi process status {pk}`")
    return node


def conclude(node: orm.ProcessNode, folder: Path, *sources: str, as_csv: bool = False) -> int:
    """Writes a run's files if it has spectra, and says why it failed. Gives the exit status.

    `sources` are the tags of what else, beside the run itself, the folder belongs to.
    """
    if node.is_killed:
        click.echo(f"error: run {node.pk} was interrupted", err=True)
        return _INTERRUPTED
    # Spectra that did not converge are written too: they say how far they hold.
    if "retrieved" in node.outputs:
        _write_files(node, folder, (tag_of(node.uuid), *sources), as_csv)
    if node.is_finished_ok:
        return 0
    cause = node.exit_message or str(node.exception).strip().rpartition("\n")[2]
    click.echo(f"Details: `verdi process report {node.pk}`", err=True)
    click.echo(f"error: run {node.pk} failed{_exit_code(node)}: {cause}", err=True)
    return _FAILED


def _write_files(
    node: orm.ProcessNode, folder: Path, origin: tuple[str, ...], as_csv: bool
) -> None:
    model, result = model_of(node), retrieved_result(node.outputs.retrieved)
    written = fill(folder, result, model, origin, as_csv)
    click.echo(f"Run {node.pk} finished. Nodes:")
    spectra = {name: node.outputs[name] for name in SPECTRA if name in node.outputs}
    for name, data in {"model": model, **spectra}.items():
        click.echo(f"  {data.pk:>6}  {name}: {data.get_description()}")
    click.echo(result)
    click.echo(f"Wrote {folder}: {', '.join(path.name for path in written)}")
    for warning in dict.fromkeys([*model.warnings, *result.warnings]):
        click.echo(f"warning: {warning}", err=True)
    if result.preview:
        click.echo(
            "This is a PREVIEW on coarse settings. For numbers to quote: --protocol balanced"
        )


def _exit_code(node: orm.ProcessNode) -> str:
    """That of the step, which says more than the one that `swe.material` makes of it."""
    steps = [child for child in node.called if isinstance(child, orm.WorkChainNode)]
    last = max(steps, key=lambda child: child.ctime, default=node)
    step = last if last.exit_status and node.process_type == MATERIAL else node
    codes = step.process_class.exit_codes.items()
    label = next((label for label, code in codes if code.status == step.exit_status), None)
    return f" with exit code {step.exit_status} ({label})" if label else ""
