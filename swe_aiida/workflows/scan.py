"""`swe.scan`: the points of a scan as jobs of their own, side by side."""

import math
from typing import Any

from aiida import orm
from aiida.engine import ExitCode, ToContext, WorkChain, while_

from ..calculations.propagate import SPECTRA, PropagateCalculation
from ..calculations.resources import cores_per_machine
from ..calculations.scan import REST, gather_scan, plan_scan
from ..solver.job import TASKS
from ..solver.sizes import cells_that_fit, default_max_cells
from .causes import cause_of
from .propagate_base import PropagateBaseWorkChain

_MOST_QUEUED = 50


def _has_a_scan(inputs: Any, _: Any) -> str | None:
    if not inputs["propagate"]["parameters"].get("scan"):
        return "propagate.parameters has no scan; swe.propagate.base runs a single job"
    return None


def _is_positive(count: orm.Int | None, _: Any) -> str | None:
    return "should be at least 1" if count is not None and count.value < 1 else None


class ScanWorkChain(WorkChain):
    """Runs the points that symmetry leaves, each through its own restart chain."""

    @classmethod
    def define(cls: Any, spec: Any) -> None:
        super().define(spec)
        spec.expose_inputs(PropagateCalculation, "propagate", exclude=("parent_folder",))
        spec.input(
            "max_concurrent_points",
            valid_type=orm.Int,
            serializer=orm.to_aiida_type,
            validator=_is_positive,
            required=False,
            help=f"The most jobs of a scan at a time. Default: {_MOST_QUEUED} under a scheduler; "
            "without one, as many as the job's resources have cores, which they then share.",
        )
        spec.inputs.validator = _has_a_scan
        spec.outline(cls.plan, while_(cls.has_work)(cls.run_points), cls.results)
        spec.expose_outputs(PropagateCalculation, include=(*SPECTRA, "retrieved"))
        spec.output_namespace("points", dynamic=True, help="The nodes of each point that ran.")
        spec.exit_code(200, "ERROR_SCAN_REFUSED", "The scan does not suit this model: {cause}")
        spec.exit_code(401, "ERROR_SUB_PROCESS_FAILED_POINT", "{where}: {cause}")

    def plan(self) -> ExitCode | None:
        given = self.inputs.propagate
        _, planned = plan_scan.run_get_node(given.model, given.parameters)
        if not planned.is_finished_ok:
            return self.exit_codes.ERROR_SCAN_REFUSED.format(cause=planned.exit_message)
        self.ctx.planned, self.ctx.started = planned, {}
        self.ctx.at_once, self.ctx.cores = self._share_out()
        plan = self._plan
        self.report(
            f"{len(plan['values'])} values of {plan['key']} take {max(plan['point']) + 1} runs, "
            f"{self.ctx.at_once} at a time"
        )
        return None

    def has_work(self) -> bool:
        return bool(self._running() or self._waiting())

    def run_points(self) -> Any:
        for name in self._waiting()[: self.ctx.at_once - len(self._running())]:
            self.ctx.started[name] = self._submit(name).pk
        # A work chain wakes when all that it waits for has ended, so it waits for the oldest alone.
        return ToContext(oldest=running[0]) if (running := self._running()) else None

    def results(self) -> ExitCode | None:
        children = self._children()
        for name, child in children.items():
            nodes = {port: child.outputs[port] for port in SPECTRA if port in child.outputs}
            if nodes:
                self.out_many(nodes if name == REST else {f"points.{name}": nodes})
        for name, child in children.items():
            if not child.is_finished_ok:
                where, cause = self._in_words(name).replace("at", "At", 1), cause_of(child)
                return self.exit_codes.ERROR_SUB_PROCESS_FAILED_POINT.format(
                    where=where, cause=cause
                )
        given, plan = self.inputs.propagate, self.ctx.planned.outputs.plan
        files = {name: child.outputs.retrieved for name, child in children.items()}
        self.out_many(gather_scan(given.model, given.parameters, plan, **files))
        return None

    @property
    def _plan(self) -> dict[str, Any]:
        return self.ctx.planned.outputs.plan.get_dict()

    def _children(self) -> dict[str, Any]:
        return {name: orm.load_node(pk) for name, pk in self.ctx.started.items()}

    def _running(self) -> list[orm.ProcessNode]:
        running = (child for child in self._children().values() if not child.is_terminated)
        return sorted(running, key=lambda child: child.ctime)

    def _waiting(self) -> list[str]:
        """After a failure there is no scan to gather, so no further job starts."""
        if any(c.is_terminated and not c.is_finished_ok for c in self._children().values()):
            return []
        return [name for name in self._plan["jobs"] if name not in self.ctx.started]

    def _in_words(self, name: str) -> str:
        plan = self._plan
        if name == REST:
            return "at the tasks that the scan leaves alone"
        value = plan["values"][plan["point"].index(plan["jobs"].index(name))]
        return f"at {plan['key']} = {value!s:.60}"

    def _submit(self, name: str) -> orm.ProcessNode:
        inputs = self.exposed_inputs(PropagateCalculation, "propagate", agglomerate=False)
        planned = self.ctx.planned.outputs
        inputs["parameters"] = planned.parameters[name]
        if "models" in planned and name in planned.models:
            inputs["model"] = planned.models[name]
        if self.ctx.cores:
            resources = {"num_machines": 1, "num_mpiprocs_per_machine": self.ctx.cores}
            options = {**inputs["metadata"]["options"], "resources": resources}
            inputs["metadata"] = {**inputs["metadata"], "options": options}
        metadata = {"call_link_label": name}
        child = self.submit(PropagateBaseWorkChain, propagate=inputs, metadata=metadata)
        self.report(f"running the solver {self._in_words(name)} ({child.process_label} {child.pk})")
        return child

    def _share_out(self) -> tuple[int, int | None]:
        """How many jobs run at once and, where no scheduler guards the cores, on how many each."""
        given, limit = self.inputs.propagate, self.inputs.get("max_concurrent_points")
        computer, jobs = given.code.computer, len(self._plan["jobs"])
        if computer.scheduler_type != "core.direct":
            return min(jobs, limit.value if limit else _MOST_QUEUED), None
        cores = cores_per_machine(computer, given.metadata.options.resources)
        at_once = min(jobs, limit.value if limit else cores)
        if not limit and computer.transport_type == "core.local":
            at_once = min(at_once, self._jobs_that_fit())
        return at_once, max(cores // at_once, 1)

    def _jobs_that_fit(self) -> int:
        """Each solver takes the whole memory for its own."""
        model, cells = self.inputs.propagate.model.get_model(), [1]
        for job in self.ctx.planned.outputs.parameters.values():
            for task in (job[name] for name in TASKS if name != "bands" and name in job):
                shape = task.get("supercell", [task.get("max_cells", default_max_cells(model))])
                cells.append(math.prod(shape))
        return max(cells_that_fit(model) // max(cells), 1)
