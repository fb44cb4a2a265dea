"""Reads facts about many runs at once, from node attributes. No node or array is loaded.

Each reader gives some columns for the runs that it is asked about, and leaves out what is unknown.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import lru_cache, partial
from typing import Any

from aiida import orm
from aiida.manage import get_manager

from ..common.wording import first_exception
from ..data.formula import as_written, elements_of, formula_of
from ..solver.job import PulseKeys

CAMPAIGN_PREFIX = "swe/campaign/"
MATERIAL = "aiida.workflows:swe.material"
RUN_TYPES = MATERIAL, "aiida.workflows:swe.response"
STATES = "finished", "failed", "running", "killed"

_OF_MODEL = "formula", "functional", "protocol", "gap_eV", "direct_gap_eV"
_OF_HARMONICS = "cutoff_order", "harmonic_yield_au", "harmonic_efficiency"

Columns = dict[str, Any]
Rows = Iterator[tuple[int, Columns]]
Reader = Callable[[Collection[int]], Rows]


def _all(query: orm.QueryBuilder) -> list[Any]:
    """`query.all()` less its attempt to make a node of every value, which is slow."""
    backend: Any = get_manager().get_profile_storage().query()
    return backend.get_query(query.as_dict(copy=False)).query.all()


def _runs(pks: Collection[int] | None, *project: str) -> orm.QueryBuilder:
    filters: dict[str, Any] = {"process_type": {"in": RUN_TYPES}}
    if pks is not None:
        filters = {"id": {"in": list(pks)}}
    return orm.QueryBuilder().append(orm.Node, tag="run", filters=filters, project=["id", *project])


def run_pks(among: Iterable[int] | None) -> list[int]:
    """Oldest first. A `swe.response` inside a `swe.material` is a step, not a run."""
    inner = {"process_type": {"in": RUN_TYPES}}
    callers = orm.QueryBuilder().append(orm.Node, tag="run", filters=inner)
    callers.append(orm.Node, with_incoming="run", filters=inner, project="id")
    steps = {pk for (pk,) in _all(callers)}
    found = [pk for (pk,) in _all(_runs(None).order_by({"run": ["ctime", "id"]}))]
    wanted = set(found if among is None else among) - steps
    return [pk for pk in found if pk in wanted]


def _linked(pks: Collection[int], side: str, labels: list[str], project: list[str]) -> list[Any]:
    """For each run, these fields of its "inputs" or "outputs" with one of the link labels."""
    link: dict[str, Any] = {"with_outgoing" if side == "inputs" else "with_incoming": "run"}
    query = _runs(pks).append(
        orm.Node, edge_filters={"label": {"in": labels}}, project=project, **link
    )
    return _all(query) if pks else []


def _attributes(*keys: str) -> list[str]:
    return [f"attributes.{key}" for key in keys]


def process(pks: Collection[int]) -> Rows:
    keys = _attributes("process_state", "exit_status", "exit_message", "exception")
    for pk, uuid, label, created, *ending in _all(_runs(pks, "uuid", "label", "ctime", *keys)):
        yield pk, {"uuid": str(uuid), "label": label, "created": created} | _state(*ending)


def _state(stage: str, status: int | None, message: str | None, exception: str | None) -> Columns:
    if stage == "excepted" or (stage == "finished" and status):
        cause = message or first_exception(exception) or f"exit status {status}"
        return {"state": "failed", "failure": cause}
    return {"state": stage if stage in STATES else "running"}


def material(pks: Collection[int]) -> Rows:
    """`swe.material` returns its model, and `swe.response` takes one."""
    project = ["id", *_attributes("quality.off_grid.rms_eV", *_OF_MODEL)]
    unknown = {*pks}
    for side in "outputs", "inputs":
        for pk, model, distance, *values in _linked(unknown, side, ["model"], project):
            unknown.discard(pk)
            row = dict(zip(_OF_MODEL, values, strict=True))
            # The pipeline leaves out the gap only where it found none; a user's model may be doped.
            if row["gap_eV"] is None and distance is not None:
                row["gap_eV"] = 0.0
            row |= {"model_pk": model, "band_distance_eV": distance}
            yield pk, row | _chemistry(row["formula"])
    yield from _planned_material(unknown)


def _planned_material(pks: Collection[int]) -> Rows:
    """What the inputs say, of runs that have not come to a model."""
    for pk, kinds, sites in _linked(pks, "inputs", ["structure"], _attributes("kinds", "sites")):
        symbols = {kind["name"]: kind["symbols"][0] for kind in kinds}
        yield pk, _chemistry(formula_of(symbols[site["kind_name"]] for site in sites))
    scf = ["wannierize__scf__pw__parameters"]
    for pk, name in _linked(pks, "inputs", scf, _attributes("SYSTEM.input_dft")):
        yield pk, {"functional": functional_name(name)}
    for pk, protocol in _linked(pks, "inputs", ["wannierize__protocol"], _attributes("value")):
        yield pk, {"protocol": protocol}


def _chemistry(formula: str | None) -> Columns:
    return {"formula": as_written(formula), "elements": tuple(elements_of(formula))}


def functional_name(input_dft: str | None) -> str:
    """As the protocols spell it."""
    name = (input_dft or "pbe").lower()
    return "hse06" if name == "hse" else name


def pulse(pks: Collection[int]) -> Rows:
    """The one that ran, which a preview may have shortened; until then, the one asked for."""
    labels = ["propagate__parameters", "response__propagate__parameters"]
    keys = _attributes("hhg.pulses", "transient_absorption.pulses", "scan.key")
    asked = _linked(pks, "inputs", labels, keys)
    ran = _widths_that_ran(pks, scans=[pk for pk, *_, scanned in asked if scanned])
    for pk, drive, pump, scanned in asked:
        # The job's own value of a scanned key is not one that ran.
        varied = re.fullmatch(r"\w+\.pulses\W0\W+(\w+)", scanned or "")
        given = {
            key: value
            for key, value in (drive or pump or [{}])[0].items()
            if not (isinstance(value, list) or (varied and key == varied[1]))
        }
        if "fwhm_fs" in given and (widths := ran.get(pk)):
            given["fwhm_fs"] = widths.pop() if len(widths) == 1 else None
        yield pk, _strength_and_colour(**given) | {"scan": scanned}


def _widths_that_ran(pks: Collection[int], scans: list[int]) -> dict[int, set[float | None]]:
    """Of the first pulse, as the solver recorded it with each run's or each point's harmonics."""
    keys = _attributes("job.hhg.pulses")
    rows = _linked(pks, "outputs", ["hhg"], keys)
    if scans:
        # The scan's result file was gathered from those of its points.
        query = _runs(scans)
        query.append(orm.Node, with_incoming="run", edge_filters={"label": "retrieved"}, tag="all")
        query.append(orm.CalcFunctionNode, with_outgoing="all", tag="gathering")
        query.append(orm.FolderData, with_outgoing="gathering", tag="one")
        query.append(orm.CalcJobNode, with_outgoing="one", tag="point")
        query.append(orm.Node, with_incoming="point", edge_filters={"label": "hhg"}, project=keys)
        rows += _all(query)
    widths = defaultdict(set)
    for pk, pulses in rows:
        if pulses:
            widths[pk].add(pulses[0].get("fwhm_fs"))
    return widths


@lru_cache
def _strength_and_colour(**keys: Any) -> Columns:
    """In one set of units, whichever the job chose."""
    given = PulseKeys.model_construct(**keys)
    width = given.fwhm_fs and given.field_fwhm_fs
    return {
        "wavelength_um": given.wavelength,
        "peak_field_MV_cm": given.peak_field,
        "fwhm_fs": width,
    }


def absorption_edge(pks: Collection[int]) -> Rows:
    # Not from the attribute optical_gap_eV, which the nodes of 0.1.0 lack.
    keys = _attributes("exciton_peak_eV", "gap_eV")
    for pk, peak, gap in _linked(pks, "outputs", ["conductivity"], keys):
        yield pk, {"exciton_peak_eV": peak, "optical_gap_eV": peak or gap}


def harmonics(pks: Collection[int], harmonic: int | None) -> Rows:
    of_one = [f"yield_au.h{harmonic}", f"efficiency.h{harmonic}"] if harmonic else []
    keys = _attributes("band_converged_order", "cutoff_order", *of_one)
    for pk, in_bands, cutoff, *values in _linked(pks, "outputs", ["hhg"], keys):
        proven = None if in_bands and in_bands < cutoff else cutoff  # as `cutoff_in_bands`
        yield pk, dict(zip(_OF_HARMONICS, [proven, *values], strict=False))


def verdicts(pks: Collection[int]) -> Rows:
    """A run is converged if all its spectra are, and a preview if any of its nodes is."""
    ours = {"node_type": {"like": "data.swe.%"}}
    keys = _attributes("converged", "preview", "excitons")
    query = _runs(pks).append(orm.Node, with_incoming="run", filters=ours, project=keys)
    found: dict[int, Columns] = defaultdict(dict)
    for pk, converged, preview, excitons in _all(query):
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
    for pk, label in _all(query):
        names[pk].append(label.removeprefix(CAMPAIGN_PREFIX))
    for pk, found in names.items():
        yield pk, {"campaigns": tuple(sorted(found))}


class Table:
    """Reads a column when it is first needed, and then only for the runs that are still wanted."""

    def __init__(self, harmonic: int | None) -> None:
        self._unread: dict[Reader, tuple[str, ...]] = {  # the cheapest first
            campaigns: ("campaigns",),
            process: ("uuid", "label", "created", "state", "failure"),
            material: (*_OF_MODEL, "elements", "band_distance_eV", "model_pk"),
            absorption_edge: ("exciton_peak_eV", "optical_gap_eV"),
            partial(harmonics, harmonic=harmonic): _OF_HARMONICS,
            pulse: ("wavelength_um", "peak_field_MV_cm", "fwhm_fs", "scan"),
            verdicts: ("converged", "preview", "excitons"),
        }
        self.readers = {key: reader for reader, keys in self._unread.items() for key in keys}
        self._rows: dict[int, Columns] = defaultdict(dict)

    def _read(self, reader: Reader, pks: list[int]) -> None:
        if pks and reader in self._unread:
            del self._unread[reader]
            for pk, values in reader(pks):
                self._rows[pk] |= values

    def known(self, key: str, pks: list[int]) -> dict[int, Any]:
        """The column's value in each of these runs that has one."""
        if key == "pk":
            return dict(zip(pks, pks, strict=True))
        self._read(self.readers[key], pks)
        return {pk: x for pk in pks if (x := self._rows[pk].get(key)) is not None}

    def whole_rows(self, pks: list[int]) -> list[Columns]:
        for reader in self.readers.values():
            self._read(reader, pks)
        return [self._rows[pk] | {"pk": pk} for pk in pks]
