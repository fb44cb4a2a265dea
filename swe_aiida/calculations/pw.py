"""Reads the output of pw.x with a hybrid functional, and the log of any program that stopped."""

import contextlib
import io
import re
from typing import Any

from aiida import orm
from aiida_quantumespresso.parsers.pw import PwParser

_LOGS = ".out", ".wout", ".werr"
_STOP = re.compile(r"(Error in routine .*\n.*)|Exiting\.{4,}\s+(.+)")


class HybridPwParser(PwParser):
    """The parser of aiida-quantumespresso, less a false alarm.

    After each exchange step pw.x prints an energy with no "estimated scf accuracy" below it. The
    parent then prints a traceback and logs a warning, and carries on correctly.
    """

    def parse_stdout(self, *args: Any, **kwargs: Any) -> tuple[dict[str, Any], Any]:
        with contextlib.redirect_stderr(io.StringIO()):
            parsed, logs = super().parse_stdout(*args, **kwargs)
        logs.warning = [text for text in logs.warning if "parsing for energy terms" not in text]
        return parsed, logs


def retrieved_text(job: orm.ProcessNode, name: Any) -> str:
    """Empty if the job left no such file."""
    try:
        return job.outputs.retrieved.get_object_content(name, "rb").decode(errors="replace")
    except (AttributeError, OSError):
        return ""


def stdout_of(job: orm.CalcJobNode) -> str:
    return retrieved_text(job, job.get_option("output_filename"))


def last_words(job: orm.ProcessNode) -> str:
    """The error message of Quantum ESPRESSO or Wannier90, which their parsers do not pass on."""
    is_done = isinstance(job, orm.CalcJobNode) and "retrieved" in job.outputs
    for name in job.outputs.retrieved.list_object_names() if is_done else ():
        if name.endswith(_LOGS) and (found := _STOP.search(retrieved_text(job, name))):
            return " ".join((found[1] or found[2]).split())
    return ""


def out_of_exchange_steps(job: orm.CalcJobNode) -> bool:
    """pw.x 6.7 reports this as a failed SCF cycle, and 7.x as a success without the line `!!`."""
    stdout = stdout_of(job)
    ended = re.search(r"^!!\s+total energy", stdout, re.MULTILINE)
    return "EXX convergence NOT achieved" in stdout or (job.is_finished_ok and not ended)


def reached_exchange(job: orm.CalcJobNode) -> bool:
    """Whether the run got past its first loop, which has no exact exchange, or began beyond it."""
    resumed = job.inputs.parameters["CONTROL"].get("restart_mode") == "restart"
    return resumed or "EXX: now go back" in stdout_of(job)


def exchange_errors(job: orm.CalcJobNode) -> list[float]:
    """What pw.x estimated after each exchange step, in Ry."""
    return [float(x) for x in re.findall(r"\(dexx\) += +(\d\.\d+(?:E-\d+)?)", stdout_of(job))]
