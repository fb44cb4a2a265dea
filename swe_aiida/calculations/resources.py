"""How many cores a job was given, whichever way its scheduler counts them."""

from typing import Any

from aiida import orm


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
