"""The flags that several commands share."""

from functools import partial
from pathlib import Path

import click

PATH = click.Path(path_type=Path)
FILE = click.Path(path_type=Path, dir_okay=False)
FOLDER = click.Path(path_type=Path, file_okay=False)
PROTOCOLS = click.Choice(["fast", "balanced", "stringent"])

flag = partial(click.option, is_flag=True)
output_option = partial(click.option, "-o", "--output")

CSV = flag(
    "--csv",
    "as_csv",
    help="Also write the numbers as CSV files, such as result_hhg.csv, with units in the headings.",
)
THREADS = click.option(
    "--threads",
    type=click.IntRange(min=1),
    help="Default: the scheduler's allocation, or all cores.",
)
PROTOCOL = click.option(
    "--protocol",
    type=PROTOCOLS,
    help="fast is a preview.  [default: that of the workflow or settings file, or balanced]",
)
COMPUTER = click.option(
    "--computer",
    metavar="LABEL",
    help="An AiiDA computer that has codes for the programs.  [default: this machine]",
)
SUBMIT = flag("--submit", help="Return at once; the AiiDA daemon carries on.")
DRY_RUN = flag("--dry-run", help="Say what would be computed and at what cost, and start nothing.")
