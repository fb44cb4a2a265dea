"""What `swe screen` does: it checks its input, lists or starts the work, and ranks the runs."""

import sys
import time
from collections import Counter
from typing import Any

import click
from aiida import orm
from aiida.manage import get_manager

from ..campaigns import campaign, cost, ledger
from ..campaigns.driver import refusals, without_refused
from ..campaigns.intake import Intake, source_of, take_in
from ..campaigns.ledger import Need, Task
from ..campaigns.settings import Plan, Ranking, Stage, read_settings
from ..campaigns.sources import read_sources
from ..common.inputs import validate
from ..common.wording import one_line
from ..data.formula import formula_of
from ..queries import Run, find_runs
from ..queries.cells import run_columns
from ..queries.provenance import model_of
from ..solver import InputError
from .run_plan import dft_settings, duration
from .terminal import FAILED, INTERRUPTED, PREVIEW_ADVICE, end, text_table, warn

_POLL_SECONDS = 2.0


def carry_out(sources: tuple[str, ...], flags: dict[str, Any]) -> None:
    plan, found = _prepare(sources, flags)
    if flags["dry_run"]:
        return _list_work(plan, found)
    plan = campaign.enrol(plan, found)
    _announce(plan, found)
    driver = campaign.start(plan, click.echo)
    if driver is not None and flags["submit"]:
        _list_set_aside(found)
        return click.echo(f"Submitted as process {driver.pk}. {_how_to_return(plan, driver)}")
    if driver is not None:
        _follow(plan, driver)
    _conclude(plan, found, driver)


def _prepare(sources: tuple[str, ...], flags: dict[str, Any]) -> tuple[Plan, Intake]:
    """Checks all input before anything is stored."""
    settings = read_settings(flags["settings"])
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
    found = take_in(entries, settings.nonmagnetic, settings.symmetry_tolerance_angstrom)
    campaign.check_candidates(found, plan.stages)
    warn(*found.warnings)
    structures = [candidate.structure.uuid for candidate in found.candidates]
    return plan.model_copy(update={"structures": structures}), found


def _list_set_aside(found: Intake, refused: dict[str, str] | None = None) -> None:
    reasons = {entry.source: entry.reason for entry in found.set_aside} | (refused or {})
    if reasons:
        click.echo(f"\nSet aside ({len(reasons)}):")
    for source, reason in reasons.items():
        click.echo(one_line(f"  {source}: {reason}"))


def _work_row(task: Task, structure: orm.StructureData) -> tuple[dict[str, Any], float]:
    row = {"name": structure.label, "formula": formula_of(structure.get_ase().symbols)}
    try:
        builder: Any = task.stage.builder(structure)
    except InputError as error:
        return row | {"work": f"set aside: {error}"}, 0.0
    seconds = cost.model_seconds(builder) * (task.need is Need.EVERYTHING)
    if task.need not in (Need.NOTHING, Need.RUNNING):
        seconds += cost.response_seconds(builder)
    return row | dft_settings(builder) | {
        "work": task.need.value,
        "core time": duration(seconds) if seconds else "",
    }, seconds


def _list_work(plan: Plan, found: Intake) -> None:
    structures = {candidate.structure.uuid: candidate.structure for candidate in found.candidates}
    stages = ledger.plan_tasks(plan)
    work = [_work_row(task, structures[task.structure]) for tasks in stages for task in tasks]
    headings = max((row for row, _ in work), key=len)
    click.echo(text_table({key: [row.get(key) for row, _ in work] for key in headings}))
    total = sum(seconds for _, seconds in work)
    if plan.funnel and len(stages) == 1:
        later = [Task(uuid, plan.stage, Need.EVERYTHING) for uuid in structures]
        each = [_work_row(task, structures[task.structure])[1] for task in later]
        count = min(plan.funnel, len(each))
        total += (second := count * sum(each) / len(each))
        click.echo(f"Then the best {count} with the full settings: about {duration(second)}")
    _list_set_aside(found)
    estimate = f"About {duration(total)} on one core, as a rough guide" if total else "No work"
    click.echo(f"\n{estimate}. Nothing was started.")


def _announce(plan: Plan, found: Intake) -> None:
    needs = Counter(task.need for tasks in ledger.plan_tasks(plan) for task in tasks)
    click.echo(
        f"Campaign '{plan.campaign}', {plan.stage.protocol} protocol: {len(plan.structures)} "
        f"to screen, {len(found.set_aside)} set aside"
    )
    for need in filter(needs.get, Need):
        click.echo(f"  {needs[need]:4d}  {need.value}")


def _how_to_return(plan: Plan, driver: orm.ProcessNode) -> str:
    return (
        f"The daemon carries on, {plan.max_concurrent} at a time. The same command without "
        f"--submit waits for the ranked table; `verdi process kill {driver.pk}` stops the campaign."
    )


def _follow(plan: Plan, driver: orm.ProcessNode) -> None:
    """Prints a line as each run starts and ends, until the campaign's work chain has ended."""
    start, daemon = time.monotonic(), get_manager().get_daemon_client()
    told: dict[int | None, Need] = {
        t.run: t.need for ts in ledger.plan_tasks(plan) for t in ts if t.need is Need.NOTHING
    }
    group, active = ledger.open_campaign(plan.campaign), None
    try:
        while True:
            last, before, active = driver.is_terminated, active, ledger.active_members(group)
            if last or active != before:
                _tell_news(without_refused(plan, driver), told, time.monotonic() - start)
            if last:
                return
            if not daemon.is_daemon_running:
                end("error: the daemon has stopped; the same command resumes", FAILED)
            time.sleep(_POLL_SECONDS)
    except KeyboardInterrupt:
        end(f"\nNo longer waiting. {_how_to_return(plan, driver)}", INTERRUPTED)


def _tell_news(plan: Plan, told: dict[int | None, Need], seconds: float) -> None:
    clock = time.strftime("%H:%M:%S", time.gmtime(seconds))
    for tasks in ledger.plan_tasks(plan):
        news = {
            task.run: task.need for task in tasks if task.run and told.get(task.run) != task.need
        }
        told |= news.items()
        done = sum(task.need is Need.NOTHING for task in tasks)
        for run in find_runs(pks=news) if news else ():
            words = run.state if news[run.pk] is Need.NOTHING else "started"
            line = f"{clock}  {done} of {len(tasks)} done  {run.label}: run {run.pk} {words}"
            click.echo(one_line(line))


def _screening(run: Run) -> str:
    """The screening length or dielectric constant that the run used."""
    node: Any = orm.load_node(run.pk)
    outputs = node.outputs
    spectrum = next((outputs[name] for name in ("hhg", "conductivity") if name in outputs), None)
    keys = spectrum and spectrum.base.attributes.get("job").get("interaction")
    if not keys:
        return ""
    if keys.get("table"):
        return "table"
    r0, own = keys.get("r0_angstrom"), model_of(node).screening
    if own and not r0 and (own.r0_angstrom or "dielectric" not in keys):
        return (
            f"r0 {own.r0_angstrom:.3g} A in vacuum"
            if own.r0_angstrom
            else f"eps {own.mean_epsilon:.3g}"
        )
    words = f"r0 {r0:.3g} A" if r0 else f"eps {keys['dielectric']:.3g}"
    return words + " (estimate)" * bool(keys.get("estimated"))


def _ranked_table(plan: Plan, stage: Stage, tasks: list[Task]) -> list[Run]:
    runs, ranking = ledger.ranked(tasks, plan.ranking), plan.ranking
    title = "PBE and independent particles, ranked" if stage != plan.stage else "Ranked"
    order = "smallest" if ranking.ascending else "largest"
    click.echo(f"\n{title} by {ranking.key}, the {order} first:")
    distances = [run.band_distance_eV for run in runs]
    extra: dict[str, list[Any]] = {
        "band distance (meV)": [None if x is None else f"{1e3 * x:.0f}" for x in distances],
        "screening": [_screening(run) for run in runs],
    }
    click.echo(text_table(run_columns(runs) | extra))
    return runs


def _conclude(plan: Plan, found: Intake, driver: orm.ProcessNode | None) -> None:
    """A structure that was set aside is no failure, but a run can be."""
    refused = {}
    if driver is not None:
        plan = without_refused(plan, driver)
        refused = {source_of(uuid): reason for uuid, reason in refusals(driver).items()}
    stages = ledger.plan_tasks(plan)
    runs = [
        run
        for stage, tasks in zip(plan.stages, stages, strict=False)
        for run in _ranked_table(plan, stage, tasks)
    ]
    failed = [run for run in runs if run.state != "finished"]
    if failed:
        click.echo(f"\nNot finished ({len(failed)}); --retry runs again what has failed:")
    for run in failed:
        click.echo(one_line(f"  {run.label}, run {run.pk}: {run.failure or run.state}"))
    _list_set_aside(found, refused)
    click.echo("\n`swe show PK` describes a run, and `swe export PK` writes its files.")
    if any(run.preview for run in runs):
        click.echo(f"These are PREVIEWS {PREVIEW_ADVICE}")
    if driver is not None and not driver.is_finished_ok:
        state = "was killed" if driver.is_killed else "failed"
        end(f"error: the campaign {state}; see `verdi process report {driver.pk}`", FAILED)
    sys.exit(FAILED if failed else 0)
