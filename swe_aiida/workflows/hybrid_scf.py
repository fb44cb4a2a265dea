"""`swe.pw.base`: the restart chain of aiida-quantumespresso, taught how a hybrid SCF fails."""

import math
from typing import Any

from aiida import orm
from aiida.engine import ProcessHandlerReport, process_handler
from aiida_quantumespresso.calculations.pw import PwCalculation
from aiida_quantumespresso.common.types import RestartType
from aiida_quantumespresso.workflows.pw.base import PwBaseWorkChain

from ..calculations.pw import exchange_errors, last_words, out_of_exchange_steps, reached_exchange
from .causes import cause_of
from .wannierization import dft, grids

_PW = PwCalculation.exit_codes
_KILLED = [
    _PW.ERROR_SCHEDULER_OUT_OF_WALLTIME,
    _PW.ERROR_SCHEDULER_NODE_FAILURE,
    _PW.ERROR_OUT_OF_WALLTIME_INTERRUPTED,
    _PW.ERROR_OUTPUT_STDOUT_INCOMPLETE,
    _PW.ERROR_OUTPUT_FILES,
]
_DEFAULT_STEPS = 100  # of pw.x
_handler: Any = process_handler


class HybridScfWorkChain(PwBaseWorkChain):
    """Its handlers come before the parent's, which know nothing of the exchange loop."""

    @classmethod
    def define(cls, spec: Any) -> None:
        super().define(spec)
        spec.exit_code(410, "ERROR_EXCHANGE_NOT_CONVERGED", "{cause}")

    def set_restart_type(self, restart_type: RestartType, parent_folder: Any = None) -> None:
        """From 7.1 a full restart reads the exchange operator, which the first loop lacks."""
        if restart_type == RestartType.FULL and not reached_exchange(self.ctx.children[-1]):
            self.report("pw.x stopped before its first exchange step: only its density can be kept")
            restart_type = RestartType.FROM_CHARGE_DENSITY
        super().set_restart_type(restart_type, parent_folder)

    @_handler(priority=730)
    def handle_missing_exchange(self, job: orm.CalcJobNode) -> ProcessHandlerReport | None:
        """The same lack in a folder that the user gave, or where pw.x could not save it."""
        if "ACE potential not found" not in last_words(job) or "parent_folder" not in job.inputs:
            return None
        self.set_restart_type(RestartType.FROM_CHARGE_DENSITY, job.inputs.parent_folder)
        self.report(f"{cause_of(job)}; restarting from the charge density")
        return ProcessHandlerReport(True)

    @_handler(priority=720)
    def handle_exchange_cholesky(self, job: orm.CalcJobNode) -> ProcessHandlerReport | None:
        """The compressed exchange operator must be negative, and on a coarse grid it is not."""
        if job.is_finished_ok or "Cholesky failed in invchol" not in last_words(job):
            return None
        system, grid = self.ctx.inputs.parameters["SYSTEM"], grids.shape_of(self.ctx.inputs.kpoints)
        coarse = dft.exchange_grid_of(system, grid)
        default = grids.exchange_grid(self.ctx.inputs.structure, grid)
        denser = default if math.prod(default) > math.prod(coarse) else grid
        if denser == coarse:
            return None
        system.update(dft.exchange_keys(denser))
        self.set_restart_type(RestartType.FROM_SCRATCH)
        self.report(f"{cause_of(job)}; trying the denser exchange grid {list(denser)}")
        return ProcessHandlerReport(True)

    @_handler(priority=710)
    def handle_exchange_steps(self, job: orm.CalcJobNode) -> ProcessHandlerReport | None:
        """More steps help only while the error falls, and are granted once."""
        if not out_of_exchange_steps(job):
            return None
        errors = exchange_errors(job)
        cause = f"{job.process_label} {job.pk}"
        if errors:
            cause += f", whose last error was {errors[-1]:.1e} Ry"
        spent = self.ctx.get("more_steps") or self.ctx.iteration >= self.inputs.max_iterations
        if spent or errors[-1:] > [min(errors, default=0)]:
            # Or the parent would put its own code for "too many jobs" in the place of ours.
            self.ctx.is_finished = True
            failure = self.exit_codes.ERROR_EXCHANGE_NOT_CONVERGED.format(cause=cause)
            return ProcessHandlerReport(True, failure)
        electrons = self.ctx.inputs.parameters["ELECTRONS"]
        # Versions that report a success are those that count the exchange steps apart.
        key = "exx_maxstep" if job.is_finished_ok else "electron_maxstep"
        electrons[key] = max(3 * electrons.get(key, _DEFAULT_STEPS), _DEFAULT_STEPS)
        self.ctx.more_steps = True
        self.set_restart_type(RestartType.FROM_SCRATCH)
        self.report(f"the exchange ran out of steps in {cause}; trying {key} = {electrons[key]}")
        return ProcessHandlerReport(True)

    @_handler(priority=700, exit_codes=_KILLED)
    def handle_kill(self, job: orm.CalcJobNode) -> ProcessHandlerReport | None:
        """pw.x looks at the clock only between steps, and an exchange step may outlast the 5 % of
        the wall time that the parent spares. The killed job's files are of no use."""
        if last_words(job) or self.ctx.get("killed"):
            return None
        self.ctx.killed = True
        control = self.ctx.inputs.parameters["CONTROL"]
        if "max_seconds" in control:
            control["max_seconds"] *= 0.7
        self.report(f"pw.x was killed ({job.process_label} {job.pk}); it will now stop earlier")
        return ProcessHandlerReport(True)
