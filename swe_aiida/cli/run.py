"""`swe run` and `swe export`. AiiDA is imported late, so that `swe solve` never pays for it."""

import sys
import warnings
from pathlib import Path

import click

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
    help="An AiiDA computer that has codes for the five programs.  [default: this machine]",
)
@click.option("--submit", is_flag=True, help="Hand the work to the AiiDA daemon and return.")
def run(
    material: str, protocol: str | None, output: Path | None, computer: str | None, submit: bool
) -> None:
    """From a crystal structure to its conductivity and harmonic spectrum.

    MATERIAL is hbn, graphene or mos2, a structure file, or a workflow file (.yaml). The run uses
    the default AiiDA profile, and makes one if there is none.
    """
    hide_aiida_warnings()
    from ..environment.codes import PROGRAMS
    from ..environment.computers import find_codes
    from ..materials import read_workflow
    from ..workflows import launch
    from . import run_report

    workflow = read_workflow(material)
    folder = output or Path("results", workflow.name)
    if not submit:
        run_report.check_writable(folder)
    programs = [name for name in PROGRAMS if name not in workflow.codes]
    codes = find_codes(computer, programs, click.echo)
    builder = workflow.get_builder(codes, protocol)
    run_report.announce(builder, protocol or workflow.protocol or "balanced")
    if submit:
        run_report.submitted(launch.submit(builder, click.echo), output)
        return
    with run_report.progress():
        node = launch.run_here(builder)
    sys.exit(run_report.conclude(node, folder))


@click.command()
@click.argument("pk", type=int)
@_OUTPUT
def export(pk: int, output: Path | None) -> None:
    """Write result.h5 and the figures of the run that has the number PK."""
    hide_aiida_warnings()
    from ..environment.profile import open_profile
    from . import run_report

    open_profile()
    node = run_report.finished_run(pk)
    sys.exit(run_report.conclude(node, output or Path("results", Path(node.label).name or str(pk))))
