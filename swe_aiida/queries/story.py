"""One run's story, from its structure to its spectra."""

from dataclasses import dataclass
from typing import Any

from aiida import orm

from ..common.wording import first_exception, grid_in_words, in_words, one_line
from ..data import ModelData
from ..data.formula import formula_of
from ..data.part import PartData
from . import provenance
from .differences import solver_job
from .listing import Run, find_runs
from .origin import Origin, origin_of

Facts = list[tuple[str, str]]
_Chapter = dict[Any, Any]  # texts by their names; those that are empty or None are left out


@dataclass(frozen=True)
class Story:
    """`chapters` holds, under each heading, pairs of a name and a text."""

    run: Run
    chapters: dict[str, Facts]

    def __str__(self) -> str:
        lines = []
        for heading, facts in self.chapters.items():
            width = max(len(name) for name, _ in facts)
            lines += ["", heading, *(f"  {name:{width}}  {text}" for name, text in facts)]
        return "\n".join(map(one_line, lines[1:]))


def describe_run(pk: int) -> Story:
    """Of a run in any state: it is told as far as it came."""
    node, (run,) = provenance.load_run(pk), find_runs(pks=[pk])
    model, structure = provenance.model_of(node), provenance.structure_of(node)
    origin, calculations = origin_of(model), provenance.calculations_of(node)
    parts = {name: x for name, x in provenance.outputs(node).items() if isinstance(x, PartData)}
    warners = ({"model": model} if model else {}) | parts
    chapters = {
        "Run": _overview(node, run).items(),
        "Failure": _failure(node, run).items() if run.state == "failed" else (),
        "Structure": _structure(structure).items() if structure else (),
        "Ground state": _ground_state(origin).items() if origin else (),
        "Model": _model(model, origin).items() if model else (),
        "Solver": [(key, in_words(x)) for key, x in solver_job(node).items() if _is_shown(key, x)],
        "Results": _results(node, run, parts).items(),
        "Warnings": [(name, text) for name, data in warners.items() for text in data.warnings],
        "Steps": [(str(step.pk), _step(step, node)) for step in calculations],
        "Versions": _versions([node, *calculations], origin).items(),
    }
    known = {h: [(name, str(x)) for name, x in facts if x] for h, facts in chapters.items()}
    return Story(run, {heading: facts for heading, facts in known.items() if facts})


def _entry_point(process: orm.ProcessNode) -> str:
    return (process.process_type or "").partition(":")[2]


def _overview(node: orm.ProcessNode, run: Run) -> _Chapter:
    return {
        "process": f"{_entry_point(node)} {run.pk} ({run.uuid})",
        "label": run.label,
        "state": ", ".join([run.state, *run.caveats]),
        "started": f"{run.created.astimezone():%Y-%m-%d %H:%M %Z}",
        "functional": run.functional,
        "protocol": run.protocol,
        "campaign": ", ".join(run.campaigns),
    }


def _failure(node: orm.ProcessNode, run: Run) -> _Chapter:
    # A step that failed earlier may have been mended; the last child is the one that ended it.
    step = node
    while step.called and not (last := max(step.called, key=lambda p: p.ctime)).is_finished_ok:
        step = last
    return {
        "cause": run.failure,
        "exit status": node.exit_status,
        "step": step is not node and f"{step.pk} {_step(step, node)}",
        "details": f"verdi process report {step.pk}",
    }


def _structure(structure: Any) -> _Chapter:
    kind = {1: "chain", 2: "sheet", 3: "bulk crystal"}.get(sum(structure.pbc), "molecule")
    lengths, angles = (in_words(x, 5) for x in (structure.cell_lengths, structure.cell_angles))
    return {
        "node": f"{structure.pk}: {formula_of(structure.get_ase().symbols)}, a {kind}",
        "cell": f"{lengths} A at {angles} degrees",
        "source": in_words({key: x for key, x in (structure.source or {}).items() if x}),
    }


def _ground_state(origin: Origin) -> _Chapter:
    return {
        "functional": origin.functional + " with spin-orbit coupling" * origin.spin_orbit,
        "cutoff": f"{origin.cutoff_Ry:g} Ry",
        "k grid": grid_in_words(origin.kpoints),
        "k grid of the HSE06 correction": grid_in_words(origin.correction_kpoints or ()),
        "exchange grid": grid_in_words(origin.exchange_grid or ()),
        "pseudopotentials": ", ".join(origin.pseudopotentials),
    }


def _model(model: ModelData, origin: Origin | None) -> _Chapter:
    from ..calculations.quality import describe

    attributes = model.base.attributes
    quality, direct = attributes.get("quality", None), attributes.get("direct_gap_eV")
    return {
        "node": f"{model.pk}: {model.get_description()}",
        "imported from": attributes.get("imported_from", None),
        "orbitals": origin and ", ".join(origin.projections),
        "filling": in_words(model.occupation),
        "direct gap": direct and f"{direct:.3f} eV",
        "quality": quality and describe(quality | {"warnings": ()}),
    }


def _is_shown(key: str, setting: Any) -> bool:
    return bool(setting) and key not in ("model", "bands", "preview")


def _results(node: orm.ProcessNode, run: Run, parts: dict[str, PartData]) -> _Chapter:
    facts: _Chapter = {name: f"{data.pk}: {data.get_part()!r}" for name, data in parts.items()}
    if parts and (result := provenance.result_of(node)):
        facts |= result.conditions
    return facts | {
        "optical gap": run.optical_gap_eV is not None and f"{run.optical_gap_eV:.3f} eV",
        "exciton peak": run.exciton_peak_eV and f"{run.exciton_peak_eV:.3f} eV",
        "cutoff harmonic": run.cutoff_order,
    }


def _step(process: Any, run: orm.ProcessNode) -> str:
    outcome = provenance.step_outcome(process)
    if process.exit_message or process.exception:
        outcome += f": {process.exit_message or first_exception(process.exception)}"
    notes = [f"{provenance.step_name(process)}: {outcome}"]
    if process.computer:
        notes.append(f"on {process.computer.label}")
    if process.base.caching.is_created_from_cache:
        notes.append("from the cache")
    top = provenance.callers(process)
    if run.pk not in {caller.pk for caller in top}:
        notes.append(f"reused from process {top[-1].pk}" if len(top) > 1 else "made before the run")
    return ", ".join(notes)


def _versions(processes: list[Any], origin: Origin | None) -> _Chapter:
    """Steps may have run under several versions, if a model was reused or the run was long."""

    def used(kind: str, prefix: str = "") -> str:
        steps = [step for step in processes if _entry_point(step).startswith(prefix)]
        found = {step.base.attributes.get("version", {}).get(kind) for step in steps}
        return ", ".join(sorted(filter(None, found)))

    return {
        "swe-aiida": used("plugin", "swe."),
        "aiida-quantumespresso": used("plugin", "quantumespresso."),
        "aiida-wannier90": used("plugin", "wannier90."),
        "AiiDA": used("core"),
        "Quantum ESPRESSO": origin and origin.espresso_version,
        "Wannier90": origin and origin.wannier90_version,
    }
