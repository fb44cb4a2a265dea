"""`swe run` and `swe export`. AiiDA is imported late, so that `swe solve` never pays for it."""

from functools import partial
from pathlib import Path

import click

from ..common.errors import InputError
from ..common.output import tag_of
from .options import COMPUTER, CSV, DRY_RUN, FOLDER, PROTOCOL, SUBMIT, flag, output_option

_OUTPUT = output_option(
    type=FOLDER, help="The folder for result.h5 and the figures.  [default: results/NAME]"
)


@click.command()
@click.argument("material")
@PROTOCOL
@_OUTPUT
@COMPUTER
@SUBMIT
@flag("--fresh", help="Make the model anew, though an earlier run has it.")
@DRY_RUN
@flag("--json", "as_json", help="With --dry-run: the same, as JSON.")
def run(
    material: str,
    protocol: str | None,
    output: Path | None,
    computer: str | None,
    submit: bool,
    fresh: bool,
    dry_run: bool,
    as_json: bool,
) -> None:
    """From a crystal structure to its conductivity and harmonic spectrum.

    MATERIAL is hbn, graphene or mos2, a structure file, a workflow file (.yaml), or a finished
    model: an earlier run's number or its model.npz. The run uses the default AiiDA profile, and
    makes one if there is none.
    """
    if as_json and not dry_run:
        raise click.UsageError("--json goes with --dry-run")
    from ..campaigns.single_run import plan_run
    from ..environment.codes import PROGRAMS
    from ..environment.computers import find_codes
    from ..materials import read_workflow
    from ..workflows import launch
    from . import run_plan, run_report

    workflow = read_workflow(material)
    if not (submit or dry_run):
        source = tag_of(Path(material), run_report.RESULTS)
        context = click.get_current_context()
        folder = context.with_resource(run_report.reserved_folder(output, workflow.name, source))
    needed = PROGRAMS if workflow.model is None else ["swe"]
    programs = [name for name in needed if name not in workflow.codes]
    codes = find_codes(computer, programs, partial(click.echo, err=as_json))
    plan = plan_run(workflow, codes, protocol, fresh)
    if dry_run:
        return run_plan.show_dry_run(plan, as_json)
    run_plan.announce(plan)
    if submit:
        plan.record(node := launch.submit(plan.builder(), click.echo))
        return run_report.submitted(node, output)
    with run_report.progress():
        plan.record(node := launch.run_here(plan.builder()))
    run_report.conclude(node, folder, source)


@click.command()
@click.argument("pk", type=int)
@_OUTPUT
@CSV
def export(pk: int, output: Path | None, as_csv: bool) -> None:
    """Write result.h5 and the figures of the run that has the number PK."""
    from ..environment.profile import open_profile
    from ..queries.provenance import load_run
    from .run_report import conclude, reserved_folder

    open_profile()
    if not (node := load_run(pk)).is_terminated:
        raise InputError(f"run {pk} has not finished; see `verdi process status {pk}`")
    name = Path(node.label).name.strip(".") or str(pk)
    with reserved_folder(output, name, tag_of(node.uuid)) as folder:
        conclude(node, folder, as_csv=as_csv)
