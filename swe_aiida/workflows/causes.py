"""Why a process failed, in the words of the program that stopped."""

from aiida import orm
from aiida.engine import BaseRestartWorkChain

from ..calculations.pw import last_words
from ..common.wording import first_exception

_RESTART = BaseRestartWorkChain.exit_codes


def cause_of(process: orm.ProcessNode) -> str:
    """One line that ends with the number of the job that failed."""
    if _gave_up(process):
        cause = cause_of(last_job(process))
        if process.exit_status == _RESTART.ERROR_MAXIMUM_ITERATIONS_EXCEEDED.status:
            return f"Gave up after job {len(process.called)}. {cause}"
        return cause
    if isinstance(process, orm.WorkChainNode) and process.exit_message:
        return process.exit_message
    message = process.exit_message or first_exception(process.exception) or "it was killed"
    cause = last_words(process) or message.rpartition("\n")[2].rstrip(".")
    return f"{cause} ({process.process_label} {process.pk})"


def _gave_up(process: orm.ProcessNode) -> bool:
    """A restart chain says only that much, unless it has a code of its own (from 410)."""
    restarts = isinstance(process, orm.WorkChainNode) and "max_iterations" in process.inputs
    return restarts and bool(process.called) and (process.exit_status or 0) < 410


def last_job(chain: orm.ProcessNode) -> orm.ProcessNode:
    return max(chain.called, key=lambda child: child.ctime)
