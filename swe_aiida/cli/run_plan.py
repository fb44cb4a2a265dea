"""What `swe run` says before it starts, and in place of starting with --dry-run."""

import json
from collections import Counter
from typing import Any

import click
from ase.formula import Formula

from ..calculations.dielectric import NO_GAP
from ..campaigns import cost
from ..campaigns.single_run import SingleRun
from ..data.formula import as_written, composition, formula_of
from ..materials.notes import notes_of
from ..materials.symmetry import dataset
from ..solver.job import TASKS, describe_pulses
from ..workflows.response_job import awaits_screening
from ..workflows.wannierization import dft
from .terminal import warn

_KINDS = {1: "chain", 2: "sheet", 3: "bulk"}


def duration(seconds: float) -> str:
    return f"{seconds / 3600:.1f} h" if seconds > 5400 else f"{max(seconds / 60, 1):.0f} min"


def dft_settings(builder: Any) -> dict[str, Any]:
    """Of the builder of `swe.material`, under the headings of a table."""
    system = dft.system(builder.wannierize.scf)
    functional = "HSE06" if dft.is_hybrid(builder.wannierize.scf) else "PBE"
    return {
        "kind": _KINDS[sum(builder.structure.pbc)],
        "DFT": functional + " + SOC" * bool(system.get("lspinorb")),
        "k grid": "x".join(map(str, builder.wannierize.kpoints.get_kpoints_mesh()[0])),
        "bands": system["nbnd"],
        "orbitals": cost.expected_orbitals(builder)[1],
    }


def _crystal(plan: SingleRun) -> dict[str, Any]:
    if plan.material is not None:
        atoms = plan.workflow.atoms
        group, notes = dataset(atoms), notes_of(atoms)
        return {
            "formula": formula_of(atoms.symbols),
            "composition": dict(Counter(atoms.symbols)),
            "space_group": int(group.number),
            "space_group_symbol": group.international,
            "dimensions": int(atoms.pbc.sum()),
            "lattice_angstrom": (atoms.cell[:].round(8) + 0).tolist(),
            "changes": notes.changes,
            "warnings": notes.warnings,
        }
    assert plan.response
    node = plan.response.inputs.model
    formula = node.base.attributes.get("formula")
    return {
        "formula": as_written(formula),
        "composition": Formula(formula).count() if composition(formula) else None,
        "space_group": None,
        "dimensions": node.get_model().dimensions,
        "changes": [],
        "warnings": list(node.warnings),
    }


def announce(plan: SingleRun) -> None:
    crystal = _crystal(plan)
    kind = _KINDS[crystal["dimensions"]]
    if crystal["space_group"]:
        kind += f", {crystal['space_group_symbol']}, no. {crystal['space_group']}"
    click.echo(f"{crystal['formula'] or 'A model'} ({kind}), {plan.stage.protocol} protocol")
    for words in crystal["changes"]:
        click.echo(f"Structure: {words}")
    warn(*(f"{plan.workflow.source}: {words}" for words in crystal["warnings"]))
    click.echo(f"Model: {_model_words(plan)}")
    interaction = plan.tasks.get("interaction")
    if plan.estimates_screening:
        click.echo(f"Excitons: {_screening_words(plan)}")
    elif not interaction:
        click.echo("No excitons: response.interaction is null")
    elif not interaction.get("table"):
        given = [key for key in ("dielectric", "r0_angstrom") if interaction.get(key)]
        click.echo("Excitons: " + ", ".join(f"{key} = {interaction[key]}" for key in given))
    click.echo(f"Gap: {_gap_words(plan)}")
    pulses, doubts = describe_pulses(plan.tasks)
    for line in pulses:
        click.echo(line)
    warn(*doubts)


def _screening_words(plan: SingleRun) -> str:
    if plan.response is None:
        if cost.runs_ph(plan.material):
            return "ph.x will give the screening, if the model has a gap"
    elif own := plan.response.inputs.model.screening:
        return f"the model carries its screening, with {own}"
    elif not awaits_screening(plan.response.inputs.model):
        return f"none; {NO_GAP}"
    return "the screening will be estimated from the model"


def _gap_words(plan: SingleRun) -> str:
    if (shift := plan.tasks.get("scissor_eV", "auto")) != "auto":
        return f"the model's, with scissor_eV = {shift:g}"
    if plan.response is None and cost.runs_ph(plan.material):
        return "if the model has one, it will be corrected with the screening from ph.x"
    if plan.response and plan.response.inputs.model.screening:
        return "corrected with the model's screening"
    return "the model's, not corrected"


def _model_words(plan: SingleRun) -> str:
    if plan.response is None and plan.earlier_run:
        return f"reusing that of run {plan.earlier_run} ({plan.material.model.get_description()})"
    if plan.response is None:
        words = "{DFT} on {k grid} k points, {bands} bands; orbitals {orbitals}"
        return words.format_map(dft_settings(plan.material))
    model, source = plan.response.inputs.model.get_description(), plan.workflow.model
    if plan.earlier_run:
        return (
            f"reusing that of run {plan.earlier_run} ({model}), so only the solver runs. "
            "--fresh makes it anew"
        )
    where = f"run {source}" if isinstance(source, int) else source
    return f"that of {where} ({model}), so only the solver runs"


def show_dry_run(plan: SingleRun, as_json: bool) -> None:
    model_seconds, solver_seconds = plan.seconds
    tasks, scan = [name for name in TASKS if name in plan.tasks], plan.tasks.get("scan")
    if as_json:
        work = {
            "protocol": plan.stage.protocol,
            "model": _model_words(plan),
            "reuses_run": plan.earlier_run,
            "tasks": tasks,
            "core_seconds": {"model": round(model_seconds), "solver": round(solver_seconds)},
        }
        crystal = _crystal(plan)
        warnings = [*crystal["warnings"], *describe_pulses(plan.tasks)[1]]
        click.echo(json.dumps(crystal | work | {"warnings": warnings}, indent=2))
        return
    announce(plan)
    click.echo(f"Solver: {', '.join(tasks)}" + (f"; a scan of {scan['key']}" if scan else ""))
    dft_words = f"{duration(model_seconds)} for the model and " * bool(model_seconds)
    click.echo(
        f"About {dft_words}{duration(solver_seconds)} for the solver on one core, as a rough "
        "guide. Nothing was started."
    )
