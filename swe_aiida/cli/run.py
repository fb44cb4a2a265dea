"""`swe run` and `swe export`. AiiDA is imported late, so that `swe solve` never pays for it."""

import sys
import warnings
from functools import partial
from pathlib import Path

import click

from ..common.output import tag_of
from .csv_files import CSV_OPTION

_OUTPUT = click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    help="The folder for result.h5 and the figures.  [default: results/NAME]",
)


def hide_aiida_warnings() -> None:
    """Two that mean nothing to a user: we announce a new profile, and inputs start unstored."""
    warnings.filterwarnings("ignore", "Creating AiiDA configuration folder")
    warnings.filterwarnings("ignore", "Object of type <DbNode> not in session")


@click.command()
@click.argument("material")
@click.option(
    "--protocol",
    type=click.Choice(["fast", "balanced", "stringent"]),
    help="fast is a preview.  [default: the workflow file's, or balanced]",
)
@_OUTPUT
@click.option(
    "--computer",
    metavar="LABEL",
    help="An AiiDA computer that has codes for the programs.  [default: this machine]",
)
@click.option("--submit", is_flag=True, help="Hand the work to the AiiDA daemon and return.")
@click.option("--fresh", is_flag=True, help="Make the model anew, though an earlier run has it.")
@click.option("--dry-run", is_flag=True, help="Say what would be computed, and start nothing.")
@click.option("--json", "as_json", is_flag=True, help="With --dry-run: the same, as JSON.")
def run(
    material: str,
    protocol: str | None,
    output: Path | None,
    computer: str | None,
    submit: bool,
    fresh: bool = False,
    dry_run: bool = False,
    as_json: bool = False,
) -> None:
    """From a crystal structure to its conductivity and harmonic spectrum.

    MATERIAL is hbn, graphene or mos2, a structure file, a workflow file (.yaml), or a finished
    model: an earlier run's number or its model.npz. The run uses the default AiiDA profile, and
    makes one if there is none.
    """
    if as_json and not dry_run:
        raise click.UsageError("--json goes with --dry-run")
    hide_aiida_warnings()
    from ..campaigns.single_run import plan_run
    from ..environment.codes import PROGRAMS
    from ..environment.computers import find_codes
    from ..materials import read_workflow
    from ..workflows import launch
    from . import run_plan, run_report
    from .run_folder import RESULTS, reserved_folder

    workflow = read_workflow(material)
    if not (submit or dry_run):
        source = tag_of(Path(material), RESULTS)
        context = click.get_current_context()
        folder = context.with_resource(reserved_folder(output, workflow.name, source))
    needed = PROGRAMS if workflow.model is None else ["swe"]
    programs = [name for name in needed if name not in workflow.codes]
    codes = find_codes(computer, programs, partial(click.echo, err=as_json))
    plan = plan_run(workflow, codes, protocol, fresh)
    if dry_run:
        run_plan.show_dry_run(plan, as_json)
        return
    run_plan.announce(plan)
    if submit:
        plan.record(node := launch.submit(plan.builder(), click.echo))
        run_report.submitted(node, output)
        return
    with run_report.progress():
        plan.record(node := launch.run_here(plan.builder()))
    sys.exit(run_report.conclude(node, folder, source))


@click.command()
@click.argument("pk", type=int)
@_OUTPUT
@CSV_OPTION
def export(pk: int, output: Path | None, as_csv: bool = False) -> None:
    """Write result.h5 and the figures of the run that has the number PK."""
    hide_aiida_warnings()
    from ..environment.profile import open_profile
    from . import run_report
    from .run_folder import reserved_folder

    open_profile()
    node = run_report.finished_run(pk)
    name = Path(node.label).name.strip(".") or str(pk)
    with reserved_folder(output, name, tag_of(node.uuid)) as folder:
        sys.exit(run_report.conclude(node, folder, as_csv=as_csv))
