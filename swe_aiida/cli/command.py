"""What holds for every command: its inputs are safe, and a refusal is one line and a status."""

import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

import click

from ..common.errors import InputError, SolverError
from ..common.output import guarding_inputs


@contextmanager
def as_command() -> Iterator[None]:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a file's name need not be valid text
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with guarding_inputs():
            yield
    except (InputError, SolverError) as error:
        _end(f"error: {error}", 2 if isinstance(error, InputError) else 3)
    except OSError as error:
        if error.filename is None:
            raise
        _end(f"error: {error.filename}: {error.strerror}", 2)
    except KeyboardInterrupt:
        _end("interrupted", 130)


def _end(words: str, status: int) -> NoReturn:
    click.echo(words, err=True)
    sys.exit(status)
