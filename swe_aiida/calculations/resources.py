"""How many cores a job was given, whichever way its scheduler counts them, and may be given."""

import os
from typing import Any

import joblib
import psutil
from aiida import orm

from ..solver import InputError

_COUNTS = {"num_mpiprocs_per_machine", "tot_num_mpiprocs", "num_cores_per_machine"}


def _job_resource(computer: orm.Computer, resources: dict[str, Any]) -> Any:
    scheduler, resources = computer.get_scheduler(), dict(resources)
    scheduler.preprocess_resources(resources, computer.get_default_mpiprocs_per_machine())
    return scheduler.create_job_resource(**resources)


def mpi_ranks(computer: orm.Computer, resources: dict[str, Any]) -> int:
    return int(_job_resource(computer, resources).get_tot_num_mpiprocs())


def cores_per_machine(computer: orm.Computer, resources: dict[str, Any]) -> int:
    job = _job_resource(computer, resources)
    ranks = job.get("num_mpiprocs_per_machine") or job.get_tot_num_mpiprocs()
    return int(job.get("num_cores_per_machine") or ranks * (job.get("num_cores_per_mpiproc") or 1))


def for_one_task(options: dict[str, Any] | None) -> dict[str, Any]:
    """Of the options that go to every job, those for a program without MPI."""
    if not (options and isinstance(resources := options.get("resources"), dict)):
        return options or {}
    kept = {key: x for key, x in resources.items() if key != "num_cores_per_machine"}
    # The schedulers that count machines would else take the computer's default for each.
    counts = {"num_machines", "num_mpiprocs_per_machine"} if "num_machines" in kept else set()
    counts |= _COUNTS & kept.keys()
    return options | {"resources": kept | dict.fromkeys(sorted(counts), 1)}


def usable_cores() -> int:
    """The physical ones, within what a container, `taskset` and the variable SWE_CORES allow."""
    limits = [psutil.cpu_count(logical=False) or 1, joblib.cpu_count()]
    if cap := os.environ.get("SWE_CORES", "").strip():
        if not cap.isdecimal() or int(cap) < 1:
            raise InputError(f"SWE_CORES should be a number of cores, such as 2; got {cap!r}")
        limits.append(int(cap))
    return min(limits)


def within_usable_cores(computer: orm.Computer, resources: dict[str, Any]) -> dict[str, Any]:
    """Lowers this machine's default, which no scheduler guards. A count that is given stands."""
    here = (computer.transport_type, computer.scheduler_type) == ("core.local", "core.direct")
    default = computer.get_default_mpiprocs_per_machine() or 0
    if not here or _COUNTS & set(resources) or default <= usable_cores():
        return resources
    return resources | {"num_mpiprocs_per_machine": usable_cores()}
