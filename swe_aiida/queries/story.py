"""One run's story, from its structure to its spectra."""

from dataclasses import dataclass
from typing import Any

from aiida import orm

from ..common.tracebacks import first_exception
from ..common.wording import grid_in_words, in_words, one_line
from ..data import ModelData
from ..data.formula import formula_of
from . import provenance
from .cells import caveats
from .differences import solver_job
from .listing import Run, find_runs
from .origin import Origin, origin_of

Facts = list[tuple[str, str]]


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
    node = provenance.load_run(pk)
    (run,) = find_runs(pks=[pk])
    model, calculations = provenance.model_of(node), provenance.calculations_of(node)
    origin = origin_of(model)
    chapters = {
        "Run": _overview(node, run),
        "Failure": _failure(node, run),
        "Structure": _structure(provenance.structure_of(node)),
        "Ground state": _ground_state(origin) if origin else [],
        "Model": _model(model, origin) if model else [],
        "Solver": [
            (key, text) for key, x in solver_job(node).items() if (text := _setting(key, x))
        ],
        "Results": _results(node, run),
        "Warnings": _warnings(node, model),
        "Steps": [_step(calculation, node) for calculation in calculations],
        "Versions": _versions([node, *calculations], origin),
    }
    return Story(run, {heading: facts for heading, facts in chapters.items() if facts})


def _known(facts: dict[str, Any]) -> Facts:
    return [(name, str(text)) for name, text in facts.items() if text]


def _overview(node: orm.ProcessNode, run: Run) -> Facts:
    return _known(
        {
            "process": f"{str(node.process_type).partition(':')[2]} {run.pk} ({run.uuid})",
            "label": run.label,
            "state": ", ".join([run.state, *caveats(run)]),
            "started": f"{run.created.astimezone():%Y-%m-%d %H:%M %Z}",
            "functional": run.functional,
            "protocol": run.protocol,
            "campaign": ", ".join(run.campaigns),
        }
    )


def _failure(node: orm.ProcessNode, run: Run) -> Facts:
    if run.state != "failed":
        return []
    # A step that failed earlier may have been mended; the last child is the one that ended it.
    step = node
    while step.called and not (last := max(step.called, key=lambda p: p.ctime)).is_finished_ok:
        step = last
    return _known(
        {
            "cause": run.failure,
            "exit status": node.exit_status,
            "step": step is not node and " ".join(_step(step, node)),
            "details": f"verdi process report {step.pk}",
        }
    )


def _structure(structure: Any) -> Facts:
    if structure is None:
        return []
    kind = {1: "chain", 2: "sheet", 3: "bulk crystal"}.get(sum(structure.pbc), "molecule")
    lengths, angles = (in_words(x, 5) for x in (structure.cell_lengths, structure.cell_angles))
    source = {key: value for key, value in (structure.source or {}).items() if value}
    return _known(
        {
            "node": f"{structure.pk}: {formula_of(structure.get_ase().symbols)}, a {kind}",
            "cell": f"{lengths} A at {angles} degrees",
            "source": in_words(source),
        }
    )


def _ground_state(origin: Origin) -> Facts:
    return _known(
        {
            "functional": origin.functional + " with spin-orbit coupling" * origin.spin_orbit,
            "cutoff": f"{origin.cutoff_Ry:g} Ry",
            "k grid": grid_in_words(origin.kpoints),
            "k grid of the HSE06 correction": grid_in_words(origin.correction_kpoints or ()),
            "exchange grid": grid_in_words(origin.exchange_grid or ()),
            "pseudopotentials": ", ".join(origin.pseudopotentials),
        }
    )


def _model(model: ModelData, origin: Origin | None) -> Facts:
    from ..calculations.quality import describe

    attributes = model.base.attributes
    quality, direct = attributes.get("quality", None), attributes.get("direct_gap_eV")
    return _known(
        {
            "node": f"{model.pk}: {model.get_description()}",
            "imported from": attributes.get("imported_from", None),
            "orbitals": origin and ", ".join(origin.projections),
            "filling": in_words(model.occupation),
            "direct gap": direct and f"{direct:.3f} eV",
            "quality": quality and describe(quality | {"warnings": ()}),
        }
    )


def _setting(key: str, value: Any) -> str:
    return in_words(value) if value and key not in ("model", "bands", "preview") else ""


def _ours(node: orm.ProcessNode) -> dict[str, Any]:
    made = provenance.outputs(node)
    return {name: x for name, x in made.items() if x.node_type.startswith("data.swe.")}


def _results(node: orm.ProcessNode, run: Run) -> Facts:
    facts = {
        name: f"{data.pk}: {data.get_part()!r}"
        for name, data in _ours(node).items()
        if name != "model"
    }
    if facts and (result := provenance.result_of(node)):
        facts |= result.conditions
    peak = run.exciton_peak_eV and f"{run.exciton_peak_eV:.3f} eV"
    facts["optical gap"] = "" if run.optical_gap_eV is None else f"{run.optical_gap_eV:.3f} eV"
    return _known(facts | {"exciton peak": peak, "cutoff harmonic": run.cutoff_order})


def _warnings(node: orm.ProcessNode, model: ModelData | None) -> Facts:
    nodes = ({"model": model} if model else {}) | _ours(node)
    return [(name, warning) for name, data in nodes.items() for warning in data.warnings]


def _step(process: Any, run: orm.ProcessNode) -> tuple[str, str]:
    outcome = step_outcome(process)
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
    return str(process.pk), ", ".join(notes)


def step_outcome(process: orm.ProcessNode) -> str:
    if process.is_failed:
        return f"failed with exit status {process.exit_status}"
    return process.process_state.value if process.process_state else "created"


def _versions(processes: list[Any], origin: Origin | None) -> Facts:
    """Steps may have run under several versions, if a model was reused or the run was long."""
    packages = {"swe.": "swe-aiida", "quantumespresso.": "aiida-quantumespresso"}
    packages |= {"wannier90.": "aiida-wannier90"}
    found: dict[str, set[str]] = {name: set() for name in (*packages.values(), "AiiDA")}
    for process in processes:
        version = process.base.attributes.get("version", {})
        entry_point = (process.process_type or "").partition(":")[2]
        found["AiiDA"].add(version.get("core"))
        for prefix, name in packages.items():
            if entry_point.startswith(prefix):
                found[name].add(version.get("plugin"))
    facts: dict[str, Any] = {name: ", ".join(sorted(filter(None, x))) for name, x in found.items()}
    if origin:
        facts |= {
            "Quantum ESPRESSO": origin.espresso_version,
            "Wannier90": origin.wannier90_version,
        }
    return _known(facts)
