"""How every command speaks: its exit statuses, refusals, warnings and tables."""

import io
import sys
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, NoReturn

import click

from ..common.errors import InputError, SolverError
from ..common.output import guarding_inputs
from ..common.wording import one_line

FAILED, BAD_INPUT, UNPHYSICAL, STOPPED, INTERRUPTED = 1, 2, 3, 4, 130
PREVIEW_ADVICE = "on coarse settings. For numbers to quote: --protocol balanced"


class Commands(click.Group):
    """Their inputs are safe from being overwritten, and a refusal is one line and a status."""

    def invoke(self, ctx: click.Context) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):  # a file's name need not be valid text
            sys.stdout.reconfigure(errors="backslashreplace")
        # These mean nothing to a user: we announce a new profile, and inputs start unstored.
        warnings.filterwarnings("ignore", "Creating AiiDA configuration folder")
        warnings.filterwarnings("ignore", "Object of type <DbNode> not in session")
        try:
            with guarding_inputs():
                return super().invoke(ctx)
        except (InputError, SolverError) as error:
            end(f"error: {error}", BAD_INPUT if isinstance(error, InputError) else UNPHYSICAL)
        except OSError as error:
            if error.filename is None:
                raise
            end(f"error: {error.filename}: {error.strerror}", BAD_INPUT)
        except KeyboardInterrupt:
            end("interrupted", INTERRUPTED)


def end(words: object, status: int) -> NoReturn:
    click.echo(words, err=True)
    sys.exit(status)


def warn(*doubts: str, preview: bool = False) -> None:
    """The words may hold names from other people's files and servers."""
    for words in doubts:
        click.echo(f"warning: {one_line(words)}", err=True)
    if preview:
        click.echo("This is a PREVIEW, made with coarse settings.", err=True)


def text_table(columns: Mapping[str, Iterable[Any]]) -> str:
    from tabulate import tabulate

    cells = {key: [x if x is None else one_line(str(x)) for x in columns[key]] for key in columns}
    return tabulate(cells, headers="keys", disable_numparse=True)
