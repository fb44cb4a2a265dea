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
from .csv_files import save_tables
from .options import (
    CSV,
    PATH,
    THREADS,
    flag,
    output_option,
)
from .terminal import STOPPED, end, warn


@click.command()
@click.argument("job", type=PATH)
@output_option(type=PATH, default="result.h5", show_default=True, help="The result file.")
@THREADS
@flag("--resume", help="Continue from OUTPUT.checkpoint, if there is one.")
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
@CSV
def solve(
    job: Path,
    output: Path,
    threads: int | None,
    resume: bool,
    max_seconds: float | None,
    checkpoint_seconds: float,
    as_csv: bool,
) -> None:
    """Solve the YAML file JOB. No AiiDA profile is needed."""
    if not output.parent.is_dir():
        raise solver.InputError(f"{output}: the folder {output.parent} does not exist")
    checkpoint = solver.Checkpoint(
        f"{output}.checkpoint",
        resume=resume,
        every_seconds=checkpoint_seconds,
        max_seconds=max_seconds,
    )
    failure = None
    with reserved(output, RESULT_FILE), _in_the_terminal(checkpoint):
        try:
            result = solver.solve(job, threads=threads, checkpoint=checkpoint)
        except solver.Interrupted as stop:
            end(stop, STOPPED)
        except solver.SolverError as error:
            failure, result = error, error.partial_result
        if result:
            # A file that has come in the way during the run costs neither itself nor the result.
            if obstacle(output, RESULT_FILE):
                output = free_name(output, RESULT_FILE, tag_of(job, output.parent))
            solver.write_result(result, output)
        checkpoint.remove()  # after a failure too: it leads only to the same end
    if result:
        click.echo(f"{result}\nwrote {output}" + ", with the points that finished" * bool(failure))
        warn(*result.warnings, preview=result.preview)
        if as_csv:
            for path in save_tables(result, output, output.parent):
                click.echo(f"wrote {path}")
        elif output.suffix.lower() == ".csv":
            warn(f"{output} is HDF5, despite its name; --csv writes CSV")
    if failure:
        raise failure


@contextmanager
def _in_the_terminal(checkpoint: solver.Checkpoint) -> Iterator[None]:
    """Shows the solver's log, and lets a scheduler's SIGTERM stop it at a checkpoint."""
    log = logging.getLogger("swe_aiida")
    # What is computed goes to the standard output, as its result does; progress does not.
    pulses, progress = logging.StreamHandler(sys.stdout), logging.StreamHandler()
    progress.addFilter(lambda record: record.name != PULSE_LOG.name)
    PULSE_LOG.addHandler(pulses)
    log.addHandler(progress)
    log.setLevel(logging.INFO)
    before = signal.signal(signal.SIGTERM, lambda *_: checkpoint.stop())
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
        PULSE_LOG.removeHandler(pulses)
        log.removeHandler(progress)
