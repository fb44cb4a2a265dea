"""ph.x, as a job that can continue another."""

import re

from aiida import orm
from aiida_quantumespresso.calculations import ph

from .pw import stdout_of

_DEFAULT_THRESHOLD = 1e-12  # of ph.x


class PhCalculation(ph.PhCalculation):
    """The job of aiida-quantumespresso under another process type.

    That one knows a parent of its own type, and then raises a KeyError on its way to the parent's
    dynamical matrices. An electric field has none. Of any other parent it copies the folder
    `out`, which holds all that ph.x needs to continue.
    """


def has_converged(job: orm.CalcJobNode) -> bool:
    """Whether the response to the field was self-consistent in the job's last iteration."""
    errors = re.findall(r"\|ddv_scf\|\^2 = +(\d\.\d+E[-+]\d+)", stdout_of(job))
    threshold = job.inputs.parameters["INPUTPH"].get("tr2_ph", _DEFAULT_THRESHOLD)
    return bool(errors) and float(errors[-1]) <= threshold
