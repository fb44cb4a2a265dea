"""The flags that name a user's measured curves, and say what they hold."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from ..measured import Measurement, read_measured
from ..solver import InputError
from .options import PATH

Command = Callable[..., Any]
_FILES = click.option(
    "--measured",
    type=PATH,
    metavar="FILE",
    multiple=True,
    help="Draw this over the prediction: a CSV file, or a record of refractiveindex.info. "
    "May be repeated.",
)
_THICKNESS = click.option(
    "--thickness",
    type=float,
    metavar="ANGSTROM",
    help="That which a measured sheet's n and k assume.",
)
_COLUMNS = click.option(
    "--column",
    "columns",
    metavar="NAME=MEANING",
    multiple=True,
    help="What a measured column holds, by its heading or its number: 'R2=reflectance (%)' or "
    "3=ignore. May be repeated.",
)


def detail_options(command: Command) -> Command:
    return _THICKNESS(_COLUMNS(command))


def measured_options(command: Command) -> Command:
    return _FILES(detail_options(command))


def measurements(
    measured: Sequence[Path], thickness: float | None, columns: Sequence[str]
) -> list[Measurement]:
    if (thickness is not None or columns) and not measured:
        flag = "--column" if columns else "--thickness"
        raise InputError(f"{flag} speaks of a measurement; give its file with --measured")
    if lone := [text for text in columns if "=" not in text]:
        raise InputError(f"--column should be NAME=MEANING, as 3=ignore; got {lone[0]!r:.60}")
    meanings: dict[Any, str] = dict(text.rsplit("=", 1) for text in columns)
    return [read_measured(path, thickness, meanings) for path in measured]
