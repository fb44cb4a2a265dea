"""`swe plot`: the figures of a result file."""

from pathlib import Path

import click

from ..solver import read_result


@click.command()
@click.argument("result", type=click.Path(path_type=Path))
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    help="The folder for the figures. Default: that of RESULT.",
)
@click.option("--title", default="", help="What to call the material.")
def plot(result: Path, output: Path | None, title: str) -> None:
    """Draw the figures of the file RESULT."""
    from ..plots import save_figures

    for figure in save_figures(read_result(result), output or result.parent, title):
        click.echo(f"wrote {figure}")
