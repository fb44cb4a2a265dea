"""`swe solve`: the solver alone."""

import logging
import os
from pathlib import Path

import click

from .. import solver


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
def solve(job: Path, output: Path, threads: int | None) -> None:
    """Solve the YAML file JOB. No AiiDA profile is needed."""
    _check_output(output, job)
    # Looking for pydantic's plugins among AiiDA's many packages takes as long as a small job.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")
    log = logging.getLogger("swe_aiida")
    log.addHandler(handler := logging.StreamHandler())
    log.setLevel(logging.INFO)
    try:
        result = solver.solve(job, threads=threads)
    finally:
        log.removeHandler(handler)
    solver.write_result(result, output)
    click.echo(f"{result}\nwrote {output}")
    if result.preview:
        click.echo("This is a PREVIEW, made with coarse settings.", err=True)
    for warning in result.warnings:
        click.echo(f"warning: {warning}", err=True)


def _check_output(output: Path, job: Path) -> None:
    """Before the run, so that a slip in the path costs no result."""
    if output.is_dir():
        raise solver.InputError(
            f"{output} is a folder; name a file, such as {output / 'result.h5'}"
        )
    if not output.parent.is_dir():
        raise solver.InputError(f"{output}: the folder {output.parent} does not exist")
    if not os.access(output.parent, os.W_OK):
        raise solver.InputError(f"{output}: the folder {output.parent} is not writable")
    if output.exists() and job.exists() and output.samefile(job):
        raise solver.InputError(f"{output} is the job itself; name another file for the result")
