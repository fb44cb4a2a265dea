"""The restart chain of aiida-quantumespresso for ph.x, taught about a run at Gamma alone."""

from typing import Any

from aiida import orm
from aiida.engine import ProcessHandlerReport, process_handler
from aiida_quantumespresso.workflows.ph.base import PhBaseWorkChain

from ..calculations.ph import PhCalculation, has_converged
from ..calculations.pw import last_words, stdout_of
from .causes import cause_of

_PH = PhCalculation.exit_codes
_KILLED = [
    _PH.ERROR_SCHEDULER_OUT_OF_WALLTIME,
    _PH.ERROR_SCHEDULER_NODE_FAILURE,
    _PH.ERROR_OUTPUT_STDOUT_INCOMPLETE,
]
_MOST_KILLS = 2
_NO_LIMIT_SECONDS = 1e7
# ph.x mixes with 0.7 by default, and 6.7 takes no more iterations than these.
_GENTLE_MIXING = {"alpha_mix(1)": 0.3, "niter_ph": 100}
_LAST_WORDS = "Dielectric constant in cartesian axis", "Diagonalizing the dynamical matrix"
_handler: Any = process_handler


class ElectricFieldWorkChain(PhBaseWorkChain):
    """Runs ph.x until it has printed the dielectric tensor, and any phonons."""

    _process_class = PhCalculation

    @classmethod
    def define(cls, spec: Any) -> None:
        super().define(spec)
        # A job that stops at its wall time has done one iteration at least, and ten usually do.
        spec.inputs["max_iterations"].default = lambda: orm.Int(30)
        spec.expose_outputs(PhCalculation)
        spec.exit_code(410, "ERROR_RESPONSE_NOT_CONVERGED", "{cause}")

    def create_merged_output(self) -> None:
        """The last job has it all. The parent would count phonons, and may find none."""

    @_handler(priority=720, exit_codes=_PH.ERROR_OUTPUT_STDOUT_INCOMPLETE)
    def handle_late_stop(self, job: orm.CalcJobNode) -> ProcessHandlerReport | None:
        """ph.x 6.7 cannot read what it saves if time runs out in the very iteration that converges.

        That job did end within its wall time, and the tensor takes no time to speak of.
        """
        stopped = self.ctx.restart_calc
        if not (stopped and has_converged(stopped)):
            return None
        self.ctx.restart_calc, self.ctx.inputs.parent_folder = None, stopped.inputs.parent_folder
        whole = job.get_option("max_wallclock_seconds") or _NO_LIMIT_SECONDS
        self.ctx.inputs.parameters["INPUTPH"]["max_seconds"] = whole
        self.report(f"ph.x cannot continue from job {stopped.pk}; repeating that one to its end")
        return ProcessHandlerReport(True)

    @_handler(priority=710, exit_codes=_KILLED)
    def handle_kill(self, job: orm.CalcJobNode) -> ProcessHandlerReport | None:
        """Its files may be half written, so the next job starts where this one did."""
        if last_words(job):
            return None
        self.ctx.kills = self.ctx.get("kills", 0) + 1
        if self.ctx.kills > _MOST_KILLS:
            return ProcessHandlerReport(True, self.exit_codes.ERROR_UNRECOVERABLE_FAILURE)
        if "max_seconds" in (keywords := self.ctx.inputs.parameters["INPUTPH"]):
            keywords["max_seconds"] /= 2
        self.report(f"{cause_of(job)}; ph.x will now stop earlier, in time to save its state")
        return ProcessHandlerReport(True)

    @_handler(priority=700)
    def handle_divergence(self, job: orm.CalcJobNode) -> ProcessHandlerReport | None:
        """Out of iterations, ph.x ends as after a success, but for its answer.

        With phonons it does fail, and the parent would ask for a mixing that 6.7 refuses.
        """
        keywords = self.ctx.inputs.parameters["INPUTPH"]
        has_ended = job.exit_status in (0, _PH.ERROR_CONVERGENCE_NOT_REACHED.status)
        if not has_ended or _LAST_WORDS[bool(keywords.get("trans"))] in stdout_of(job):
            return None
        what = "the field or to the ions" if keywords.get("trans") else "the field"
        cause = f"the response to {what} did not converge ({job.process_label} {job.pk})"
        if _GENTLE_MIXING.items() <= keywords.items():
            # Or the parent would put its own code for "too many jobs" in the place of ours.
            self.ctx.is_finished = True
            failure = self.exit_codes.ERROR_RESPONSE_NOT_CONVERGED.format(cause=cause)
            return ProcessHandlerReport(True, failure)
        keywords.update(_GENTLE_MIXING)
        self.ctx.restart_calc, self.ctx.inputs.parent_folder = None, self.inputs.ph.parent_folder
        self.report(f"{cause}; starting again with gentler mixing")
        return ProcessHandlerReport(True)
