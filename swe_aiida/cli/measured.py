"""The flags that draw a user's measured curves over the prediction."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..common.errors import InputError

if TYPE_CHECKING:
    from ..measured import Measurement


def measured_options(command: Callable[..., Any]) -> Callable[..., Any]:
    files = click.option(
        "--measured",
        type=click.Path(path_type=Path),
        metavar="FILE",
        multiple=True,
        help="Draw this over the prediction: a CSV file, or a record of refractiveindex.info. "
        "May be repeated.",
    )
    thickness = click.option(
        "--thickness",
        type=float,
        metavar="ANGSTROM",
        help="That which a measured sheet's n and k assume.",
    )
    columns = click.option(
        "--column",
        "columns",
        metavar="NAME=MEANING",
        multiple=True,
        help="What a measured column holds, by its heading or its number: 'R2=reflectance (%)' or "
        "3=ignore. May be repeated.",
    )
    return files(thickness(columns(command)))


def read_all(
    paths: Sequence[Path], thickness: float | None, columns: Sequence[str] = ()
) -> "list[Measurement]":
    from ..measured import read_measured

    if (thickness is not None or columns) and not paths:
        flag = "--column" if columns else "--thickness"
        raise InputError(f"{flag} speaks of a measurement; give its file with --measured")
    if lone := [text for text in columns if "=" not in text]:
        raise InputError(f"--column should be NAME=MEANING, as 3=ignore; got {lone[0]!r:.60}")
    meanings: dict[Any, str] = dict(text.rsplit("=", 1) for text in columns)
    return [read_measured(path, thickness, meanings) for path in paths]
