"""`swe screen`. AiiDA is imported late, so that `swe solve` never pays for it."""

from typing import Any

import click

from ..common.files import as_text
from .options import COMPUTER, DRY_RUN, PATH, PROTOCOL, SUBMIT, flag

_COUNT = click.IntRange(min=1)


@click.command()
@click.argument("sources", metavar="SOURCE...", nargs=-1, required=True)
@PROTOCOL
@click.option("--campaign", type=as_text, metavar="NAME", default="default", show_default=True)
@click.option(
    "--settings",
    type=PATH,
    metavar="FILE",
    help="YAML with the keys of a workflow file, for every material.",
)
@click.option("--wavelength", type=float, metavar="UM", help="Of the pulse, in micrometres.")
@click.option("--filter", "optimade_filter", metavar="TEXT", help="For OPTIMADE servers.")
@click.option("--select", "selection", metavar="TEXT", help="For ASE databases, as 'gap>1'.")
@click.option(
    "--funnel",
    type=_COUNT,
    metavar="N",
    help="PBE and independent particles for all, then the full settings for the best N.",
)
@click.option(
    "--rank-by",
    metavar="KEY",
    default="cutoff_order",
    show_default=True,
    help="gap_eV, direct_gap_eV, optical_gap_eV, exciton_peak_eV, cutoff_order, "
    "harmonic_yield_au or harmonic_efficiency.",
)
@click.option("--harmonic", type=_COUNT, metavar="N", help="Whose yield or efficiency counts.")
@flag("--ascending", help="The smallest value is the best.")
@COMPUTER
@click.option(
    "--max-concurrent",
    type=_COUNT,
    metavar="N",
    help="Materials at once.  [default: 1 on this machine, 10 on another computer]",
)
@flag("--retry", help="Run again what has failed.")
@DRY_RUN
@SUBMIT
def screen(sources: tuple[str, ...], **flags: Any) -> None:
    """The pipeline over many materials, and a ranked table of them.

    SOURCE is a structure file, a folder of them, an ASE database (.db), group:LABEL for an AiiDA
    group, or the URL of an OPTIMADE server. Run again, it adds only what is missing.
    """
    from .screen_steps import carry_out

    carry_out(sources, flags)
