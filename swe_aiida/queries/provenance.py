"""Follows one run's links: to its model, its result, and the calculations that they rest on."""

from typing import Any

from aiida import orm
from aiida.common import LinkType

from ..solver import InputError, Result
from .columns import RUN_TYPES

WANNIERIZE = "aiida.workflows:swe.wannierize"


def load_run(pk: int) -> orm.WorkChainNode:
    # A query that overflows would close the database connection, and so spoil the caller's nodes.
    if abs(pk) >= 2**31 or not orm.Node.collection.count(filters={"id": pk}):
        raise InputError(f"this AiiDA profile has no node {pk}; `swe list` has the runs")
    node = orm.load_node(pk)
    process = node if isinstance(node, orm.ProcessNode) else creator(node)
    runs = [step for step in callers(process) if step.process_type in RUN_TYPES]
    if not runs or runs[-1].pk != node.pk:
        hint = f"it is part of run {runs[-1].pk}" if runs else "`swe list` has the runs"
        raise InputError(f"node {pk} is no run of swe.material or swe.response; {hint}")
    return runs[-1]


def creator(node: orm.Node | None) -> Any:
    return getattr(node, "creator", None)


def callers(process: orm.ProcessNode | None) -> list[Any]:
    """The process itself, the work chain that called it, and so on outward."""
    return [] if process is None else [process, *callers(process.caller)]


def inputs(process: orm.ProcessNode | None) -> dict[str, Any]:
    """By link label, in which two underscores part the namespaces."""
    kinds = LinkType.INPUT_CALC, LinkType.INPUT_WORK
    links = process.base.links.get_incoming(link_type=kinds).all() if process else []
    return {link.link_label: link.node for link in links}


def outputs(process: orm.ProcessNode) -> dict[str, Any]:
    links = process.base.links.get_outgoing(link_type=(LinkType.CREATE, LinkType.RETURN)).all()
    return {link.link_label: link.node for link in sorted(links, key=lambda link: link.link_label)}


def model_of(run: orm.ProcessNode) -> Any:
    return outputs(run).get("model") or inputs(run).get("model")


def builder_of(model: orm.Node | None) -> Any:
    """The calculation that made a model, before `swe.dielectric` gave a copy its screening."""
    made = creator(model)
    return builder_of(inputs(made)["model"]) if "model" in inputs(made) else made


def wannierize_of(run: orm.ProcessNode) -> Any:
    """The `swe.wannierize` that made the model, perhaps in another run; or else the last to try."""
    made = [p for p in callers(builder_of(model_of(run))) if p.process_type == WANNIERIZE]
    tried = [p for p in run.called if p.process_type == WANNIERIZE]
    return made[-1] if made else max(tried, key=lambda p: p.ctime, default=None)


def structure_of(run: orm.ProcessNode) -> Any:
    sources = run, wannierize_of(run), creator(model_of(run))
    return next(filter(None, (inputs(source).get("structure") for source in sources)), None)


def calculations_of(run: orm.ProcessNode) -> list[Any]:
    """Its own, and all those that made their inputs or its own; the oldest first."""
    found: dict[int | None, Any] = {}
    waiting = [p for p in run.called_descendants if isinstance(p, orm.CalculationNode)]
    waiting += map(creator, inputs(run).values())
    while waiting:
        if (process := waiting.pop()) is not None and process.pk not in found:
            found[process.pk] = process
            waiting += map(creator, inputs(process).values())
    return sorted(found.values(), key=lambda process: process.ctime)


def step_name(process: orm.ProcessNode) -> str:
    """The way down to it through the work chains, as in wannierize/twin/scf."""
    kinds = LinkType.CALL_CALC, LinkType.CALL_WORK
    calls = [p.base.links.get_incoming(link_type=kinds).first() for p in callers(process)]
    labels = [call.link_label for call in reversed(calls) if call]
    names = [label for label in labels if label not in ("CALL", "iteration_01")]
    if not names or labels[-1] == "CALL":
        names.append(process.process_label)
    return "/".join(names)


def step_outcome(process: orm.ProcessNode) -> str:
    if process.is_failed:
        return f"failed with exit status {process.exit_status}"
    return process.process_state.value if process.process_state else "created"


def load_result(pk: int) -> Result:
    """All that the solver gave in the run with this number."""
    if (result := result_of(load_run(pk))) is None:
        raise InputError(f"run {pk} has no spectra; `swe show {pk}` says how far it came")
    return result


def result_of(run: orm.ProcessNode) -> Result | None:
    # It brings AiiDA's engine, which a listing should not wait for.
    from ..calculations.propagate import retrieved_result

    return retrieved_result(run.outputs.retrieved) if "retrieved" in run.outputs else None
