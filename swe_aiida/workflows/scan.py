"""`swe.scan`: the points of a scan as jobs of their own, side by side."""

import math
from typing import Any

from aiida import orm
from aiida.engine import ExitCode, ToContext, WorkChain, while_

from ..calculations.propagate import SPECTRA, PropagateCalculation
from ..calculations.recipe import UNCACHED
from ..calculations.resources import cores_per_machine
from ..calculations.scan import gather_scan, plan_of, plan_scan
from ..solver import Model
from ..solver.job import RESPONSES, cells_that_fit, default_max_cells
from ..solver.scan import REST, summary_of
from .causes import cause_of, last_job
from .propagate_base import PropagateBaseWorkChain

_MOST_QUEUED = 50


def _has_a_scan(inputs: Any, _: Any) -> str | None:
    if not inputs["propagate"]["parameters"].get("scan"):
        return "propagate.parameters has no scan; swe.propagate.base runs a single job"
    return None


def _is_positive(count: orm.Int | None, _: Any) -> str | None:
    return "should be at least 1" if count is not None and count.value < 1 else None


def _bodes_ill(point: orm.ProcessNode) -> bool:
    """Whether it failed for a cause that the other points share, such as a broken code."""
    if point.is_finished_ok:
        return False
    codes = PropagateCalculation.exit_codes
    of_its_own = codes.ERROR_UNPHYSICAL.status, codes.ERROR_INPUT_REFUSED.status
    return not point.called or last_job(point).exit_status not in of_its_own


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
            "without one, as many as the job's resources have cores, which they then share; "
            "with `engine: jax`, one.",
        )
        spec.inputs.validator = _has_a_scan
        spec.outline(cls.plan, while_(cls.has_work)(cls.run_points), cls.results)
        spec.expose_outputs(PropagateCalculation, include=(*SPECTRA, "retrieved"))
        spec.output_namespace("points", dynamic=True, help="The nodes of each point that ran.")
        spec.exit_code(200, "ERROR_SCAN_REFUSED", "The scan does not suit this model: {cause}")
        spec.exit_code(401, "ERROR_SUB_PROCESS_FAILED_POINT", "For {job}: {cause}")

    def plan(self) -> ExitCode | None:
        given = self.inputs.propagate
        _, planned = plan_scan.run_get_node(given.model, given.parameters, **UNCACHED)
        if not planned.is_finished_ok:
            return self.exit_codes.ERROR_SCAN_REFUSED.format(cause=planned.exit_message)
        made, self.ctx.plan = planned.outputs, planned.outputs.plan
        # Numbers in place of nodes, for the context is written anew at every step.
        jobs, models = made.parameters, made.models if "models" in made else {}
        self.ctx.waiting = [
            (name, jobs[name].pk, models.get(name, given.model).pk)
            for name in self.ctx.plan["jobs"]
        ]
        self.ctx.started, self.ctx.running = {}, []
        self.ctx.at_once, self.ctx.cores = self._share_out(list(jobs.values()))
        plan = self.ctx.plan
        self.report(
            f"{len(plan['values'])} values of {plan['key']} take {max(plan['point']) + 1} runs, "
            f"{self.ctx.at_once} at a time"
        )
        return None

    def has_work(self) -> bool:
        return bool(self.ctx.running or self.ctx.waiting)

    def run_points(self) -> Any:
        children: list[Any] = [orm.load_node(pk) for pk in self.ctx.running]
        running = [child for child in children if not child.is_terminated]
        if any(child not in running and _bodes_ill(child) for child in children):
            self.ctx.waiting = []
        while self.ctx.waiting and len(running) < self.ctx.at_once:
            running.append(self._submit(*self.ctx.waiting.pop(0)))
        self.ctx.running = [child.pk for child in running]
        # A work chain wakes when all that it waits for has ended, so it waits for the oldest alone.
        return ToContext(oldest=running[0]) if running else None

    def results(self) -> ExitCode | None:
        """The points that finished are gathered, also if others failed."""
        children: dict[str, Any] = {n: orm.load_node(pk) for n, pk in self.ctx.started.items()}
        finished = {name: child for name, child in children.items() if child.is_finished_ok}
        failure = self.exit_codes.ERROR_SUB_PROCESS_FAILED_POINT
        failures = [
            failure.format(job=plan_of(self.ctx.plan).in_words(name), cause=cause_of(child)).message
            for name, child in children.items()
            if name not in finished
        ]
        if REST in finished:
            self.out_many(_spectra(finished[REST]))
        # Numbered without gaps, as in the result file and in the scan's array `point`.
        points = [child for name, child in finished.items() if name != REST]
        for number, child in enumerate(points):
            self.out(f"points.point_{number}", _spectra(child))
        if points:
            given = self.inputs.propagate
            inputs = {name: child.outputs.retrieved for name, child in finished.items()}
            if failures:
                inputs["failures"] = orm.List(failures)
            inputs |= UNCACHED
            self.out_many(gather_scan(given.model, given.parameters, self.ctx.plan, **inputs))
        return ExitCode(failure.status, summary_of(failures)) if failures else None

    def _submit(self, name: str, parameters: int, model: int) -> orm.ProcessNode:
        inputs = self.exposed_inputs(PropagateCalculation, "propagate", agglomerate=False)
        inputs.update(parameters=orm.load_node(parameters), model=orm.load_node(model))
        if self.ctx.cores:
            resources = {"num_machines": 1, "num_mpiprocs_per_machine": self.ctx.cores}
            options = {**inputs["metadata"]["options"], "resources": resources}
            inputs["metadata"] = {**inputs["metadata"], "options": options}
        metadata = {"call_link_label": name}
        child = self.submit(PropagateBaseWorkChain, propagate=inputs, metadata=metadata)
        self.ctx.started[name] = child.pk
        words = plan_of(self.ctx.plan).in_words(name)
        self.report(f"running {words} ({child.process_label} {child.pk})")
        return child

    def _share_out(self, jobs: list[orm.Dict]) -> tuple[int, int | None]:
        """How many jobs run at once and, where no scheduler guards the cores, on how many each."""
        given, limit = self.inputs.propagate, self.inputs.get("max_concurrent_points")
        computer = given.code.computer
        if computer.scheduler_type != "core.direct":
            return min(len(jobs), limit.value if limit else _MOST_QUEUED), None
        cores = cores_per_machine(computer, given.metadata.options.resources)
        # JAX takes all GPUs that it sees, and most of their memory.
        most = 1 if given.parameters.get("engine") == "jax" else cores
        at_once = min(len(jobs), limit.value if limit else most)
        if not limit and computer.transport_type == "core.local":
            at_once = min(at_once, _jobs_that_fit(given.model.get_model(), jobs))
        return at_once, max(cores // at_once, 1)


def _spectra(child: orm.ProcessNode) -> dict[str, orm.Data]:
    return {port: child.outputs[port] for port in child.outputs if port in SPECTRA}


def _jobs_that_fit(model: Model, jobs: list[orm.Dict]) -> int:
    """Into this machine's memory, all of which each solver takes for its own."""
    cells = [
        math.prod(task.get("supercell", [task.get("max_cells", default_max_cells(model, name))]))
        for job in jobs
        for name, task in job.items()
        if name in RESPONSES
    ]
    return max(cells_that_fit(model) // max(cells), 1)
