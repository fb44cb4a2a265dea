"""What a campaign has done and what it lacks. The database alone knows, so anyone may ask."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any

from aiida import orm

from ..data import ModelData
from ..queries import CAMPAIGN_PREFIX, Run, find_runs
from ..queries.provenance import builder_of
from .settings import Plan, Ranking, Stage

# The extra that says which structure, model, screening and spectra a run stands for.
_KEYS = "swe_campaign"
ACTIVE = "created", "waiting", "running"


class Need(Enum):
    EVERYTHING = "all steps"
    SPECTRA = "the solver alone, on the stored model"
    MODEL_UNDER_WAY = "the solver alone, on a model that is under way"
    RUNNING = "running already"
    NOTHING = "done already"


@dataclass(frozen=True)
class Task:
    """One structure at one stage."""

    structure: str  # UUID
    stage: Stage
    need: Need
    run: int | None = None
    model: int | None = None
    succeeded: bool = False
    screened_otherwise: bool = False  # whether `model` is from a run with other such settings


@dataclass(frozen=True)
class Active:
    """The PKs of a campaign's unfinished runs, and of the work chains that feed it."""

    runs: set[int]
    drivers: set[int]


@dataclass(frozen=True)
class _Record:
    pk: int
    screening_key: str
    response_key: str
    state: str
    exit_status: int | None
    model: int | None

    @property
    def succeeded(self) -> bool:
        return (self.state, self.exit_status) == ("finished", 0)

    def is_void(self, plan: Plan) -> bool:
        if self.succeeded or self.state in ACTIVE or self.pk > plan.latest_pk:
            return False
        return plan.retry or self.state == "killed"


def open_campaign(name: str) -> orm.Group:
    group, created = orm.Group.collection.get_or_create(CAMPAIGN_PREFIX + name)
    if created:
        group.description = "The structures and runs of `swe screen`"
        group.base.extras.set("format_version", 1)
    return group


def record_set_aside(group: orm.Group, reasons: dict[str, str], taken: Iterable[str] = ()) -> None:
    """By source. A source that has been mended and `taken` loses its old reason."""
    known = {x["source"]: x["reason"] for x in group.base.extras.get("set_aside", [])}
    for source in taken:
        known.pop(source, None)
    entries = [{"source": s, "reason": reason} for s, reason in (known | reasons).items()]
    group.base.extras.set("set_aside", entries)


def mark_run(run: orm.ProcessNode, structure: str, stage: Stage) -> None:
    keys = {
        "model": stage.model_key,
        "screening": stage.screening_key,
        "response": stage.response_key,
        "reach": stage.reach,
    }
    run.base.extras.set(_KEYS, {"format_version": 2, "structure": structure, **keys})


def record_run(group: orm.Group, run: orm.ProcessNode, task: Task) -> None:
    mark_run(run, task.structure, task.stage)
    group.add_nodes(run)


def models_made(stage: Stage) -> Iterator[tuple[int, orm.StructureData, ModelData]]:
    """Each run that made a model with these settings, with its structure and that model.

    First come those with the same screening, and among equals the latest.
    """
    models, wanted = _models(stage), stage.screening_key
    query = _runs(stage, f"extras.{_KEYS}.screening")
    query.append(orm.StructureData, with_outgoing="run", project="*")
    for run, key, structure in sorted(query.all(), key=lambda row: (row[1] != wanted, -row[0])):
        if run in models:
            model: Any = orm.load_node(models[run])
            yield run, structure, model if key == wanted else unscreened(model)


def unscreened(model: ModelData) -> ModelData:
    """As it was before `swe.dielectric` gave a copy its screening."""
    return builder_of(model).outputs.model if model.screening else model


def adopt(group: orm.Group, tasks: Iterable[Task]) -> None:
    """A run that another campaign made serves this one too."""
    if missing := {task.run for task in tasks if task.run} - _members(group, {}).keys():
        group.add_nodes([orm.load_node(pk) for pk in missing])


def latest_pk() -> int:
    query = orm.QueryBuilder().append(orm.Node, project="id", tag="node")
    return int(query.order_by({"node": {"id": "desc"}}).first(flat=True) or 0)


def _members(group: orm.Group, filters: dict[str, Any]) -> dict[int, str]:
    """The process type of each work chain, by its PK."""
    query = orm.QueryBuilder().append(orm.Group, filters={"id": group.pk}, tag="group")
    columns = ["id", "process_type"]
    query.append(orm.WorkChainNode, with_group="group", filters=filters, project=columns)
    return dict(query.all())


def active_members(group: orm.Group) -> Active:
    kinds = _members(group, {"attributes.process_state": {"in": ACTIVE}})
    drivers = {pk for pk, kind in kinds.items() if kind == "aiida.workflows:swe.campaign"}
    return Active(kinds.keys() - drivers, drivers)


def plan_tasks(plan: Plan) -> list[list[Task]]:
    """A list for each stage that can be known: a funnel's second waits for all of its first."""
    first = _tasks(plan, plan.structures, plan.stages[0])
    if not (plan.funnel and all_done([first])):
        return [first]
    structures = {task.run: task.structure for task in first if task.succeeded}
    runs = [run for run in ranked(first, plan.ranking) if run.pk in structures]
    best = [structures[run.pk] for run in runs if getattr(run, plan.ranking.key) is not None]
    return [first, _tasks(plan, best[: plan.funnel], plan.stage)]


def all_done(stages: Sequence[Sequence[Task]]) -> bool:
    return all(task.need is Need.NOTHING for tasks in stages for task in tasks)


def ranked(tasks: Iterable[Task], ranking: Ranking) -> list[Run]:
    """The best first, and those that did not succeed last."""
    runs = find_runs(
        pks=[task.run for task in tasks if task.run],
        sort=ranking.key,
        harmonic=ranking.harmonic,
        descending=not ranking.ascending,
    )
    return sorted(runs, key=lambda run: run.state != "finished")


def _tasks(plan: Plan, structures: Iterable[str], stage: Stage) -> list[Task]:
    records = _records(stage)
    return [_task(plan, uuid, stage, records[uuid]) for uuid in structures]


def _task(plan: Plan, structure: str, stage: Stage, records: list[_Record]) -> Task:
    """`records` are the runs that make or use this model, the latest first."""
    alike = [record for record in records if record.screening_key == stage.screening_key]
    model = next((record.model for record in alike + records if record.model), None)
    standing = [record for record in records if not record.is_void(plan)]
    same = [x for x in standing if x in alike and x.response_key == stage.response_key]
    if same:
        need = Need.RUNNING if same[0].state in ACTIVE else Need.NOTHING
        return Task(structure, stage, need, same[0].pk, model, same[0].succeeded)
    if model:
        other = not any(record.model for record in alike)
        return Task(structure, stage, Need.SPECTRA, model=model, screened_otherwise=other)
    if any(record.state in ACTIVE for record in standing):
        return Task(structure, stage, Need.MODEL_UNDER_WAY)
    if standing:  # The steps to the model failed, and another pulse would not mend them.
        return Task(structure, stage, Need.NOTHING, standing[0].pk)
    return Task(structure, stage, Need.EVERYTHING)


def _runs(stage: Stage, *project: str) -> orm.QueryBuilder:
    """Those whose model has the stage's settings, and was asked to reach at least as far."""
    filters: dict[str, Any] = {f"extras.{_KEYS}.model": stage.model_key}
    filters |= {f"extras.{_KEYS}.reach.{name}": {">=": x} for name, x in stage.reach.items()}
    query = orm.QueryBuilder()
    return query.append(orm.WorkChainNode, filters=filters, project=["id", *project], tag="run")


def _models(stage: Stage) -> dict[int, int]:
    """By run. One that was interrupted during ph.x returned none, but its first step did."""
    stopped = _runs(stage)
    stopped.add_filter("run", {"attributes.process_state": {"in": ["killed", "excepted"]}})
    stopped.append(orm.WorkChainNode, with_incoming="run", tag="step")
    stopped.append(ModelData, with_incoming="step", project="id")
    returned = _runs(stage).append(ModelData, with_incoming="run", project="id")
    return dict(stopped.all() + returned.all())


def _records(stage: Stage) -> dict[str, list[_Record]]:
    # The states first: a run that ends between the two queries must not seem to have no model.
    rows = _runs(
        stage, f"extras.{_KEYS}", "attributes.process_state", "attributes.exit_status"
    ).all()
    models = _models(stage)
    records = defaultdict(list)
    for pk, keys, state, status in sorted(rows, key=lambda row: -row[0]):
        record = _Record(pk, keys["screening"], keys["response"], state, status, models.get(pk))
        records[keys["structure"]].append(record)
    return records
