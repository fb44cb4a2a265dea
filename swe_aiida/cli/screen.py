"""`swe screen`. AiiDA is imported late, so that `swe solve` never pays for it."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..common.files import as_text
from .run import hide_aiida_warnings

if TYPE_CHECKING:
    from ..campaigns.intake import Intake
    from ..campaigns.settings import Plan, Settings

_COUNT = click.IntRange(min=1)


@click.command()
@click.argument("sources", metavar="SOURCE...", nargs=-1, required=True)
@click.option(
    "--protocol",
    type=click.Choice(["fast", "balanced", "stringent"]),
    help="fast is a preview.  [default: the settings', or balanced]",
)
@click.option("--campaign", type=as_text, metavar="NAME", default="default", show_default=True)
@click.option(
    "--settings",
    type=click.Path(path_type=Path),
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
@click.option("--ascending", is_flag=True, help="The smallest value is the best.")
@click.option("--computer", metavar="LABEL", help="An AiiDA computer that has the codes.")
@click.option(
    "--max-concurrent",
    type=_COUNT,
    metavar="N",
    help="Materials at once.  [default: 1 on this machine, 10 on another computer]",
)
@click.option("--retry", is_flag=True, help="Run again what has failed.")
@click.option("--dry-run", is_flag=True, help="List the work and its cost, and start nothing.")
@click.option("--submit", is_flag=True, help="Return at once; the AiiDA daemon carries on.")
def screen(sources: tuple[str, ...], dry_run: bool, submit: bool, **flags: Any) -> None:
    """The pipeline over many materials, and a ranked table of them.

    SOURCE is a structure file, a folder of them, an ASE database (.db), group:LABEL for an AiiDA
    group, or the URL of an OPTIMADE server. Run again, it adds only what is missing.
    """
    hide_aiida_warnings()
    from ..campaigns import campaign
    from . import screen_report

    plan, found = _prepare(sources, flags)
    if dry_run:
        screen_report.list_work(plan, found)
        return
    plan = campaign.enrol(plan, found)
    screen_report.announce(plan, found)
    driver = campaign.start(plan, click.echo)
    if driver is not None and submit:
        screen_report.submitted(plan, driver, found)
        return
    if driver is not None:
        screen_report.follow(plan, driver)
    sys.exit(screen_report.conclude(plan, found, driver))


def _prepare(sources: tuple[str, ...], flags: dict[str, Any]) -> "tuple[Plan, Intake]":
    """Checks all input before anything is stored."""
    from ..campaigns import campaign, intake, ledger
    from ..campaigns.settings import Plan, Ranking, Stage, read_settings
    from ..campaigns.sources import read_sources
    from ..common.inputs import validate
    from .screen_report import warn

    settings: Settings = read_settings(flags["settings"])
    overrides = settings.overrides(flags["wavelength"])
    order = {"key": flags["rank_by"], "harmonic": flags["harmonic"]}
    ranking = validate(Ranking, order | {"ascending": flags["ascending"]}, "--rank-by")
    codes = campaign.choose_codes(settings, flags["computer"], click.echo)
    at_once, options = campaign.share_cores(codes, settings.options, flags["max_concurrent"])
    stage = Stage(
        protocol=flags["protocol"] or settings.protocol or "balanced",
        overrides=overrides,
        codes={name: code.uuid for name, code in codes.items()},
        options=options,
    )
    keys = {name: flags[name] for name in ("campaign", "funnel", "retry")}
    keys |= {"stage": stage, "ranking": ranking, "max_concurrent": at_once}
    plan = validate(Plan, keys | {"structures": [], "latest_pk": ledger.latest_pk()}, "swe screen")
    entries = read_sources(sources, flags["optimade_filter"], flags["selection"], warn)
    found = intake.take_in(entries, settings.nonmagnetic, settings.symmetry_tolerance_angstrom)
    campaign.check_candidates(found, plan.stages)
    for words in found.warnings:
        warn(words)
    structures = [candidate.structure.uuid for candidate in found.candidates]
    return plan.model_copy(update={"structures": structures}), found
