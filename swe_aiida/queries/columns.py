"""Reads facts about many runs at once, from node attributes. No node or array is loaded.

Each reader gives some columns for the runs that it is asked about, and leaves out what is unknown.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from typing import Any

from aiida import orm
from aiida.orm.nodes.data.structure import get_formula

from ..data.formula import elements_of

CAMPAIGN_PREFIX = "swe/campaign/"
MATERIAL, RESPONSE = RUN_TYPES = "aiida.workflows:swe.material", "aiida.workflows:swe.response"
STATES = "finished", "failed", "running", "killed"

Rows = Iterator[tuple[int, dict[str, Any]]]
Reader = Callable[[Collection[int]], Rows]


def _runs(pks: Collection[int] | None, *project: str) -> orm.QueryBuilder:
    filters: dict[str, Any] = {"process_type": {"in": RUN_TYPES}}
    if pks is not None:
        filters = {"id": {"in": list(pks)}}
    return orm.QueryBuilder().append(orm.Node, tag="run", filters=filters, project=["id", *project])


def run_pks() -> list[int]:
    """Oldest first. A `swe.response` inside a `swe.material` is a step, not a run."""
    inner = {"process_type": {"in": RUN_TYPES}}
    callers = orm.QueryBuilder().append(orm.Node, tag="run", filters=inner)
    callers.append(orm.Node, with_incoming="run", filters=inner, project="id")
    steps = set(callers.all(flat=True))
    everything = _runs(None).order_by({"run": ["ctime", "id"]}).all(flat=True)
    return [pk for pk in everything if pk not in steps]


def _linked(
    pks: Collection[int], direction: str, labels: list[str], project: list[str]
) -> list[list[Any]]:
    """For each run, these fields of its inputs or outputs with one of the link labels."""
    if not pks:
        return []
    side = {"inputs": "with_outgoing", "outputs": "with_incoming"}[direction]
    edge = {"label": {"in": labels}}
    return _runs(pks).append(orm.Node, edge_filters=edge, project=project, **{side: "run"}).all()


def _attributes(*keys: str) -> list[str]:
    return [f"attributes.{key}" for key in keys]


def identity(pks: Collection[int]) -> Rows:
    for pk, uuid, label, created in _runs(pks, "uuid", "label", "ctime").all():
        yield pk, {"uuid": uuid, "label": label, "created": created}


def state(pks: Collection[int]) -> Rows:
    keys = _attributes("process_state", "exit_status", "exit_message", "exception")
    for pk, stage, status, message, exception in _runs(pks, *keys).all():
        if stage == "excepted" or (stage == "finished" and status):
            cause = message or last_line(exception) or f"exit status {status}"
            yield pk, {"state": "failed", "failure": cause}
        else:
            yield pk, {"state": stage if stage in STATES else "running"}


def last_line(text: str | None) -> str:
    return (text or "").strip().rpartition("\n")[2]


def _of_models(pks: Collection[int], project: list[str]) -> list[list[Any]]:
    """`swe.material` returns its model, and `swe.response` takes one."""
    made = _linked(pks, "outputs", ["model"], project)
    return made + _linked({*pks} - {row[0] for row in made}, "inputs", ["model"], project)


def chemistry(pks: Collection[int]) -> Rows:
    formulas = {pk: formula for pk, formula in _of_models(pks, _attributes("formula"))}
    unfinished = {*pks} - formulas.keys()
    atoms = _linked(unfinished, "inputs", ["structure"], _attributes("kinds", "sites"))
    for pk, kinds, sites in atoms:
        symbols = {kind["name"]: kind["symbols"][0] for kind in kinds}
        formulas[pk] = get_formula([symbols[site["kind_name"]] for site in sites])
    for pk, formula in formulas.items():
        yield pk, {"formula": formula, "elements": tuple(elements_of(formula))}


def method(pks: Collection[int]) -> Rows:
    """From the model or, where there is none or it does not say, from the run's inputs."""
    unknown = {*pks}
    for pk, functional, protocol in _of_models(pks, _attributes("functional", "protocol")):
        if functional:
            unknown.remove(pk)
            yield pk, {"functional": functional, "protocol": protocol}
    scf = ["wannierize__scf__pw__parameters"]
    for pk, name in _linked(unknown, "inputs", scf, _attributes("SYSTEM.input_dft")):
        name = (name or "pbe").lower()
        yield pk, {"functional": "hse06" if name == "hse" else name}
    for pk, protocol in _linked(unknown, "inputs", ["wannierize__protocol"], _attributes("value")):
        yield pk, {"protocol": protocol}


def gaps(pks: Collection[int]) -> Rows:
    keys = _attributes("gap_eV", "direct_gap_eV", "quality.off_grid.rms_eV")
    for pk, model, gap, direct, distance in _of_models(pks, ["id", *keys]):
        # The pipeline leaves out the gap only where it found none; a user's model may be doped.
        if gap is None and distance is not None:
            gap = 0.0
        values = {"gap_eV": gap, "direct_gap_eV": direct, "band_distance_eV": distance}
        yield pk, values | {"model_pk": model}


def pulse(pks: Collection[int]) -> Rows:
    """From the inputs, which a run has before it has any result."""
    labels = ["propagate__parameters", "response__propagate__parameters"]
    for pk, pulses in _linked(pks, "inputs", labels, _attributes("hhg.pulses")):
        if pulses:
            yield pk, _strength_and_colour(pulses[0])


def _strength_and_colour(keys: dict[str, Any]) -> dict[str, Any]:
    return {name: keys.get(name) for name in ("wavelength_um", "peak_field_MV_cm", "fwhm_fs")}


def exciton_peak(pks: Collection[int]) -> Rows:
    for pk, peak in _linked(pks, "outputs", ["conductivity"], _attributes("exciton_peak_eV")):
        yield pk, {"exciton_peak_eV": peak}


def harmonics(pks: Collection[int], harmonic: int | None = None) -> Rows:
    keys = _attributes("cutoff_order", *([f"yield_au.h{harmonic}"] if harmonic else []))
    for pk, *values in _linked(pks, "outputs", ["hhg"], keys):
        yield pk, dict(zip(("cutoff_order", "harmonic_yield_au"), values, strict=False))


def verdicts(pks: Collection[int]) -> Rows:
    """A run is converged if all its spectra are, and a preview if any of its nodes is."""
    ours = {"node_type": {"like": "data.swe.%"}}
    keys = _attributes("converged", "preview", "excitons")
    query = _runs(pks).append(orm.Node, with_incoming="run", filters=ours, project=keys)
    found: dict[int, dict[str, Any]] = defaultdict(dict)
    for pk, converged, preview, excitons in query.all():
        row = found[pk]
        row["preview"] = bool(preview) or row.get("preview", False)
        if converged is not None:
            row["converged"] = bool(converged) and row.get("converged", True)
            row["excitons"] = bool(excitons) or row.get("excitons", False)
    yield from found.items()


def campaigns(pks: Collection[int]) -> Rows:
    ours = {"label": {"like": f"{CAMPAIGN_PREFIX}%"}}
    query = _runs(pks).append(orm.Group, with_node="run", filters=ours, project="label")
    names = defaultdict(list)
    for pk, label in query.all():
        names[pk].append(label.removeprefix(CAMPAIGN_PREFIX))
    for pk, found in names.items():
        yield pk, {"campaigns": tuple(sorted(found))}


READERS: dict[Reader, tuple[str, ...]] = {
    campaigns: ("campaigns",),
    chemistry: ("formula", "elements"),
    gaps: ("gap_eV", "direct_gap_eV", "band_distance_eV", "model_pk"),
    exciton_peak: ("exciton_peak_eV",),
    harmonics: ("cutoff_order", "harmonic_yield_au"),
    method: ("functional", "protocol"),
    state: ("state", "failure"),
    pulse: ("wavelength_um", "peak_field_MV_cm", "fwhm_fs"),
    identity: ("uuid", "label", "created"),
    verdicts: ("converged", "preview", "excitons"),
}
