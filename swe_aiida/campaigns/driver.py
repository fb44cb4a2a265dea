"""`swe.campaign`: starts a campaign's missing runs, a few at a time, from within the daemon."""

import asyncio
import contextlib
from collections.abc import Iterator
from typing import Any

from aiida import orm
from aiida.engine import ProcessBuilder, WorkChain, while_
from plumpy.greenback_bridge import sync_await
from plumpy.processes import PROCESS_STACK

from ..calculations.keywords import as_validator
from ..common.inputs import validate
from ..workflows.stored_model import response_on
from . import ledger
from .intake import source_of
from .ledger import Need, Task
from .settings import Plan

# A step stores a checkpoint and plans anew, which costs far more than a look at what is running.
_POLL_SECONDS, _POLLS_PER_STEP = 2.0, 30
_REFUSED = "refused"


def refusals(driver: orm.ProcessNode) -> dict[str, str]:
    """Why a campaign could not start a run, by the UUID of its structure."""
    return dict(driver.base.extras.get(_REFUSED, {}))


def without_refused(plan: Plan, driver: orm.ProcessNode) -> Plan:
    refused = refusals(driver)
    return plan.model_copy(update={"structures": [x for x in plan.structures if x not in refused]})


@as_validator
def _check_plan(plan: orm.Dict, _: Any) -> None:
    validate(Plan, plan.get_dict(), "plan")


@contextlib.contextmanager
def _as_no_caller() -> Iterator[None]:
    """AiiDA deletes and exports a process with its caller and all else that this called.

    Each run must stand alone, so it is started as if from outside the work chain.
    """
    token = PROCESS_STACK.set([])
    try:
        yield
    finally:
        PROCESS_STACK.reset(token)


class CampaignWorkChain(WorkChain):
    """It polls, for a work chain can wait only for all of its children, not for the first."""

    @classmethod
    def define(cls: Any, spec: Any) -> None:
        super().define(spec)
        spec.input("plan", valid_type=orm.Dict, validator=_check_plan, help="From `swe screen`.")
        spec.outline(cls.setup, while_(cls.has_work)(cls.advance))

    def setup(self) -> None:
        self.ctx.done, self.ctx.started = False, []
        self._group.add_nodes(self.node)

    def has_work(self) -> bool:
        return not self.ctx.done

    def advance(self) -> None:
        group = self._group
        # Commands on one campaign take turns, so that none starts what another is about to.
        active = ledger.active_members(group)
        free = self.inputs.plan["max_concurrent"] - len(active.runs)
        if min(active.drivers, default=self.node.pk) == self.node.pk and free > 0:
            self._fill(group, free)
        for _ in range(_POLLS_PER_STEP):
            if self.ctx.done or self.is_killing or ledger.active_members(group) != active:
                return
            sync_await(asyncio.sleep(_POLL_SECONDS))

    def on_killed(self) -> None:
        super().on_killed()
        started = self.ctx.get("started", ())
        for pk in ledger.active_members(self._group).runs:
            if pk in started and self.runner.controller:
                self.runner.controller.kill_process(pk, msg_text="Killed with its campaign")

    @property
    def _group(self) -> orm.Group:
        return ledger.open_campaign(self.inputs.plan["campaign"])

    def _fill(self, group: orm.Group, free: int) -> None:
        stages = ledger.plan_tasks(without_refused(Plan(**self.inputs.plan.get_dict()), self.node))
        tasks = [task for stage in stages for task in stage]
        ledger.adopt(group, tasks)
        self.ctx.done = ledger.all_done(stages)
        for task in [t for t in tasks if t.need in (Need.EVERYTHING, Need.SPECTRA)][:free]:
            try:
                with _as_no_caller():
                    run = self.runner.submit(_builder(task))
            except Exception as error:  # whatever is wrong with one structure stops no other
                self._refuse(group, task, error)
            else:
                ledger.record_run(group, run, task)
                self.ctx.started.append(run.pk)

    def _refuse(self, group: orm.Group, task: Task, error: Exception) -> None:
        self.node.base.extras.set(_REFUSED, refusals(self.node) | {task.structure: str(error)})
        source = source_of(task.structure)
        ledger.record_set_aside(group, {source: str(error)})
        self.report(f"{source} could not be started: {error}")


def _builder(task: Task) -> ProcessBuilder:
    structure: Any = orm.load_node(task.structure)
    stage = task.stage
    if task.model is None:
        return stage.builder(structure)
    model: Any = orm.load_node(task.model)
    if task.screened_otherwise:
        model = ledger.unscreened(model)
    if stage.would_screen(model):
        builder = stage.builder(structure)
        builder["model"] = model
        return builder
    response = response_on(
        model, stage.codes["swe"], stage.protocol, stage.overrides, stage.options
    )
    return response.builder(structure.label)
