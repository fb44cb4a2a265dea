"""Runs all that a job asks for."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from .bands import bands, default_grid, default_path
from .conductivity import conductivity
from .decoherence import default_range
from .errors import InputError
from .hhg import harmonics
from .inputs import validate
from .interaction import default_r_min_angstrom
from .job import Job, check_geometry, read_job
from .kernels.team import allocated_threads
from .model import Model
from .model_source import load_model
from .pulse import Pulse
from .result import Result
from .sizes import check_memory, default_max_cells
from .units import ANGSTROM


def solve(
    job: str | Path | Mapping[str, Any], *, model: Model | None = None, threads: int | None = None
) -> Result:
    """Solves a job file, or a mapping with the same keys (docs/jobs.md).

    With `model`, the job's `model` section holds only the spin and the filling. By default the
    solver takes the cores that the scheduler allots, or else all of them.
    """
    if threads is not None and threads < 1:
        raise InputError(f"threads should be at least 1; got {threads}")
    source = str(job) if isinstance(job, str | Path) else "the job"
    keys = read_job(job) if isinstance(job, str | Path) else validate(Job, dict(job), source)
    try:
        # The threads are ours; those of BLAS would only spin against them.
        with threadpool_limits(1):
            return _solve(keys, load_model(keys.model, model), threads or allocated_threads())
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _solve(job: Job, model: Model, threads: int) -> Result:
    check_geometry(job, model.periodic)
    for key, shape in job.given_shapes().items():
        check_memory(model, key, shape)
    job = _with_defaults(job, model)
    occupation = job.model.occupation()
    parts: dict[str, Any] = {"bands": job.bands and bands(model, occupation, job.bands)}
    levels = {"": job.interaction} | ({"independent_": None} if job.compare_independent else {})
    for prefix, interaction in levels.items():
        system = model, occupation, interaction
        if job.conductivity:
            parts[prefix + "conductivity"] = conductivity(*system, job.conductivity, threads)
        if job.hhg:
            parts[prefix + "hhg"] = harmonics(*system, job.hhg, threads)
    warnings = [w for part in (model, *parts.values()) for w in getattr(part, "warnings", ())]
    filled = job.model_dump(mode="json", exclude_none=True)
    return Result(job=filled, warnings=tuple(dict.fromkeys(warnings)), **parts)


def _with_defaults(job: Job, model: Model) -> Job:
    """Fills in what depends on the model or the pulses. W's cutoff and the time step depend on
    the part, which reports its own."""
    keys = job.model_dump(exclude_none=True)
    keys["model"] = job.model.with_defaults(model)
    if job.interaction:
        keys["interaction"].setdefault("r_min_angstrom", default_r_min_angstrom(model))
    for task in "hhg", "conductivity":
        if task in keys and keys[task]["supercell"] == "auto":
            keys[task].setdefault("max_cells", default_max_cells(model))
    if job.bands:
        keys["bands"] = {"grid": default_grid(model), "path": default_path(model)} | keys["bands"]
    real_space = job.hhg and job.hhg.decoherence.real_space
    if job.hhg and real_space and real_space.cutoff_angstrom is None:
        cutoff = default_range([Pulse.from_keys(pulse) for pulse in job.hhg.pulses])
        keys["hhg"]["decoherence"]["real_space"]["cutoff_angstrom"] = cutoff / ANGSTROM
    return Job.model_validate(keys)
