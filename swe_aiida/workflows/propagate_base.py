"""`swe.propagate.base`: runs the solver until it is done, through as many jobs as that takes."""

import stat
from pathlib import PurePosixPath
from typing import Any

from aiida import orm
from aiida.engine import BaseRestartWorkChain, ProcessHandlerReport, process_handler, while_

from ..calculations.propagate import CHECKPOINT, PropagateCalculation
from .causes import cause_of

_JOB = PropagateCalculation.exit_codes
_INTERRUPTIONS = [
    _JOB.ERROR_OUT_OF_WALLTIME,
    _JOB.ERROR_NO_RESULT,
    _JOB.ERROR_SCHEDULER_OUT_OF_MEMORY,
    _JOB.ERROR_SCHEDULER_OUT_OF_WALLTIME,
    _JOB.ERROR_SCHEDULER_NODE_FAILURE,
]
# One job that dies before its first checkpoint may have had bad luck.
_MOST_IDLE_JOBS = 2


class PropagateBaseWorkChain(BaseRestartWorkChain):
    """Continues from the last checkpoint after the wall time has ended or the solver was killed."""

    _process_class = PropagateCalculation

    @classmethod
    def define(cls: Any, spec: Any) -> None:
        super().define(spec)
        spec.expose_inputs(PropagateCalculation, "propagate")
        spec.inputs["max_iterations"].default = lambda: orm.Int(100)
        spec.outline(
            cls.setup,
            while_(cls.should_run_process)(cls.run_process, cls.inspect_process),
            cls.results,
        )
        spec.expose_outputs(PropagateCalculation)
        spec.exit_code(410, "ERROR_NO_PROGRESS", "Two jobs in a row made no progress. {cause}")

    def setup(self) -> None:
        super().setup()
        self.ctx.inputs = self.exposed_inputs(PropagateCalculation, "propagate", agglomerate=False)
        self.ctx.idle_jobs, self.ctx.holders = 0, []

    @process_handler(exit_codes=_INTERRUPTIONS)  # type: ignore[misc, call-arg, untyped-decorator]
    def handle_interruption(self, job: orm.CalcJobNode) -> ProcessHandlerReport:
        # Not by the exit code: a solver that is stopped before its first step writes nothing.
        progress = _has_own_checkpoint(job)
        if progress is False:
            self.ctx.idle_jobs += 1
            if self.ctx.idle_jobs >= _MOST_IDLE_JOBS:
                failure = self.exit_codes.ERROR_NO_PROGRESS.format(cause=cause_of(job))
                return ProcessHandlerReport(True, failure)
            self.report(f"{cause_of(job)}; trying once more")
            return ProcessHandlerReport(True)
        # In doubt the job's folder is safe too: it has a checkpoint, or a link to the last one.
        while progress and self.ctx.holders:
            remove_checkpoint(self.ctx.holders.pop())
        self.ctx.idle_jobs = 0
        self.ctx.holders.append(job)
        self.ctx.inputs["parent_folder"] = job.outputs.remote_folder
        self.report(f"{cause_of(job)}; continuing from its checkpoint")
        return ProcessHandlerReport(True)

    def on_terminated(self) -> None:
        super().on_terminated()
        if not self.node.called:
            return
        last = max(self.node.called, key=lambda job: job.ctime)
        hopeless = last.exit_status == _JOB.ERROR_UNPHYSICAL.status
        if self.node.is_finished_ok or self.node.is_killed or hopeless:
            # The solver removes its own, unless it was stopped.
            for job in self.ctx.holders + [last] * self.node.is_killed:
                remove_checkpoint(job)
        elif self.ctx.holders:
            folder = self.ctx.holders[-1].outputs.remote_folder
            self.report(
                f"its last checkpoint is kept: to go on, give node {folder.pk} as parent_folder"
            )


def _has_own_checkpoint(job: orm.CalcJobNode) -> bool | None:
    """A job starts with a link to its parent's checkpoint, and progress makes that a file.

    None means that its computer does not answer.
    """
    folder = job.get_remote_workdir() or ""
    try:
        with job.get_transport() as transport:
            if CHECKPOINT not in transport.listdir(folder):
                return False
            path = str(PurePosixPath(folder, CHECKPOINT))
            return stat.S_ISREG(transport.get_attribute(path).st_mode)
    except Exception:  # each transport fails in its own way
        return None


def remove_checkpoint(job: orm.CalcJobNode) -> None:
    """Also the half-written one that a kill leaves. A failure costs disk space, not the run."""
    if (folder := job.get_remote_workdir()) is None:
        return
    try:
        with job.get_transport() as transport:
            for name in transport.listdir(folder):
                if CHECKPOINT in name:
                    transport.remove(str(PurePosixPath(folder, name)))
    except Exception as error:
        job.logger.warning(f"the checkpoint in {folder} could not be removed: {error}")
