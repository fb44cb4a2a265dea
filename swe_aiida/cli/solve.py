"""`swe solve`: the solver alone."""

import logging
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from .. import solver
from ..common.output import free_name, obstacle, reserved, tag_of
from ..solver.job import PULSE_LOG
from ..solver.results import RESULT_FILE
from .csv_files import CSV_OPTION, save_tables

_STOPPED = 4


@click.command()
@click.argument("job", type=click.Path(path_type=Path))
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    default="result.h5",
    show_default=True,
    help="The result file.",
)
@click.option(
    "--threads",
    type=click.IntRange(min=1),
    help="Default: the scheduler's allocation, or all cores.",
)
@click.option("--resume", is_flag=True, help="Continue from OUTPUT.checkpoint, if there is one.")
@click.option(
    "--max-seconds",
    type=click.FloatRange(min=0, min_open=True),
    help="After this long, write the checkpoint and stop with status 4.",
)
@click.option(
    "--checkpoint-seconds",
    type=click.FloatRange(min=0),
    default=60,
    show_default=True,
    help="The time between checkpoints.",
)
@CSV_OPTION
def solve(
    job: Path,
    output: Path,
    threads: int | None,
    resume: bool,
    max_seconds: float | None,
    checkpoint_seconds: float,
    as_csv: bool = False,
) -> None:
    """Solve the YAML file JOB. No AiiDA profile is needed."""
    _check_output(output, job)
    checkpoint = solver.Checkpoint(
        f"{output}.checkpoint",
        resume=resume,
        every_seconds=checkpoint_seconds,
        max_seconds=max_seconds,
    )
    with reserved(output, RESULT_FILE), _reporting(), _stopping_on_sigterm(checkpoint):
        try:
            result = solver.solve(job, threads=threads, checkpoint=checkpoint)
        except solver.Interrupted as stop:
            click.echo(stop, err=True)
            sys.exit(_STOPPED)
        except solver.SolverError as error:
            if error.partial_result:
                output = _write(error.partial_result, output, job)
                _summarise(error.partial_result, f"{output}, with the points that finished")
                if as_csv:
                    _write_csv(error.partial_result, output)
            checkpoint.remove()  # it leads only to the same end
            raise
        output = _write(result, output, job)
        checkpoint.remove()
    _summarise(result, str(output))
    if as_csv:
        _write_csv(result, output)
    elif output.suffix.lower() == ".csv":
        click.echo(f"warning: {output} is HDF5, despite its name; --csv writes CSV", err=True)


def _write(result: solver.Result, output: Path, job: Path) -> Path:
    """A file that has come in the way during the run costs neither itself nor the result."""
    if obstacle(output, RESULT_FILE):
        output = free_name(output, RESULT_FILE, tag_of(job, output.parent))
    solver.write_result(result, output)
    return output


def _write_csv(result: solver.Result, output: Path) -> None:
    for path in save_tables(result, output, output.parent):
        click.echo(f"wrote {path}")


def _summarise(result: solver.Result, written: str) -> None:
    click.echo(f"{result}\nwrote {written}")
    if result.preview:
        click.echo("This is a PREVIEW, made with coarse settings.", err=True)
    for warning in result.warnings:
        click.echo(f"warning: {warning}", err=True)


@contextmanager
def _reporting() -> Iterator[None]:
    log = logging.getLogger("swe_aiida")
    # What is computed goes to the standard output, as its result does; progress does not.
    pulses, progress = logging.StreamHandler(sys.stdout), logging.StreamHandler()
    progress.addFilter(lambda record: record.name != PULSE_LOG.name)
    PULSE_LOG.addHandler(pulses)
    log.addHandler(progress)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        PULSE_LOG.removeHandler(pulses)
        log.removeHandler(progress)


@contextmanager
def _stopping_on_sigterm(checkpoint: solver.Checkpoint) -> Iterator[None]:
    before = signal.signal(signal.SIGTERM, lambda *_: checkpoint.stop())
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _check_output(output: Path, job: Path) -> None:
    """Before the run, so that a slip in the path costs no result."""
    if output.is_dir():
        raise solver.InputError(
            f"{output} is a folder; name a file, such as {output / 'result.h5'}"
        )
    if not output.parent.is_dir():
        raise solver.InputError(f"{output}: the folder {output.parent} does not exist")
    if output.exists() and job.exists() and output.samefile(job):
        raise solver.InputError(f"{output} is the job itself; name another file for the result")
