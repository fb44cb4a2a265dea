"""`swe project`: the program behind the calculation `swe.project`, and not for use by hand."""

import json
from pathlib import Path

import click

from ..common.files import MEGABYTE, read_text
from ..common.inputs import validate
from ..common.output import Kind, write_whole
from ..projection.program import ProjectKeys, run
from .options import (
    PATH,
)

_MOST_BYTES = 64 * MEGABYTE
# A scheduler may start the same job again, in the same folder.
_JSON = Kind("JSON file", lambda file: file.read(1) == b"{")


@click.command(hidden=True)
@click.argument("job", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.argument("result", type=PATH)
def project(job: Path, result: Path) -> None:
    """Project the Bloch states beside the file JOB on orbitals."""
    keys = validate(ProjectKeys, json.loads(read_text(job, _MOST_BYTES)), str(job))
    write_whole(result, _JSON, json.dumps(run(keys, job.parent, click.echo)).encode())
