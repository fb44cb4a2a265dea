"""`swe plot`: the figures of a result file."""

from pathlib import Path

import click

from ..common.output import check_folder, tag_of
from ..solver import read_result
from .csv_files import CSV_OPTION, save_tables
from .measured import measured_options, read_all


@click.command()
@click.argument("result", type=click.Path(path_type=Path))
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    help="The folder for the figures. Default: that of RESULT.",
)
@click.option("--title", default="", help="What to call the material.")
@CSV_OPTION
@measured_options
def plot(
    result: Path,
    output: Path | None,
    title: str,
    as_csv: bool = False,
    measured: tuple[Path, ...] = (),
    thickness: float | None = None,
    columns: tuple[str, ...] = (),
) -> None:
    """Draw the figures of the file RESULT."""
    from ..plots import save_figures

    found, folder = read_result(result), output or result.parent
    check_folder(folder)
    written = save_figures(
        found, folder, title, read_all(measured, thickness, columns), file=result
    )
    if as_csv:
        # A table cannot say whose it is, but the figures beside it can.
        displaced = any(path.stem.endswith(tag_of(result, folder)) for path in written)
        shared = displaced and not folder.samefile(result.parent)
        written += save_tables(found, result, folder, shared)
    for path in written:
        click.echo(f"wrote {path}")
