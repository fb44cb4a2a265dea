"""Runs all that a job asks for."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from ..common.errors import InputError, SolverError
from ..common.inputs import validate
from ..common.machine import allocated_threads
from . import scan
from .drive.checkpoint import AnotherJob, Checkpoint
from .drive.progress import Progress
from .engines.interface import KernelsUnavailable
from .job.additions import Additions
from .job.identity import Identity
from .job.keys import Job, read_job
from .job.text_tables import with_tables
from .model import Model
from .model.model_source import load_model
from .model.operators import Operator
from .point import check_point, solve_point
from .results.result import Result
from .system import Engine
from .terms.term import Term

_log = logging.getLogger(__name__)


def solve(
    job: str | Path | Mapping[str, Any],
    *,
    model: Model | None = None,
    terms: Sequence[Term] = (),
    operators: Mapping[str, Operator] | None = None,
    threads: int | None = None,
    checkpoint: Checkpoint | None = None,
) -> Result:
    """Solves the semiconductor Wannier equations for all that a job asks.

    Args:
        job: A job file, or a mapping with the same keys. Each key names its unit.
        model: A model to use. The job's `model` section then holds only the spin and the filling.
        terms: More terms for the equation of motion. They run on the NumPy engine.
        operators: What to measure during `hhg`, by name, in atomic units. Each is a Hermitian
            matrix between the M orbitals of a cell, or a function that takes the `BlochStates` of
            n points and gives X(k), of shape (n, M, M). A vector has a first axis of length 3, and
            gives `name_x`, `name_y` and `name_z`. Read them with `Harmonics.expectation`.
        threads: By default the cores that the scheduler or the container allots, or else all.
        checkpoint: Lets the run be stopped and continued.

    Returns:
        One part for each task of the job, and the warnings.

    Raises:
        InputError: The job, the model, a term or an operator is faulty.
        SolverError: The ground state is unstable, or the numerics failed.
        Interrupted: The checkpoint stopped the run.

    Example:
        How many electrons a pulse moves to the boron atom of hBN:

        >>> pulse = {"wavelength_um": 0.27, "peak_field_MV_cm": 10, "fwhm_fs": 2, "direction": "x"}
        >>> job = {"model": {"preset": "hbn"}, "hhg": {"supercell": [18, 18, 1], "pulses": [pulse]}}
        >>> boron = solve(job, operators={"boron": [[1, 0], [0, 0]]}).hhg.expectation("boron")
        >>> print(f"{boron[-1] - boron[0]:.3f}")
        0.003
    """
    if threads is not None and threads < 1:
        raise InputError(f"threads should be at least 1; got {threads}")
    own = Additions.checked(terms, operators)
    if isinstance(job, str | Path):
        source, keys = str(job), read_job(job)
    else:
        source, keys = "the job", validate(Job, with_tables(dict(job), Path()), "the job")
    try:
        # The threads are ours; those of BLAS would only spin against them.
        with threadpool_limits(1):
            crystal = load_model(keys.model, model)
            own.check_job(keys)
            identity = Identity(keys, crystal, model, own)
            run = _Run(identity, threads or allocated_threads(), checkpoint)
            with run.checkpoint_in_use():
                return run.on_some_engine(keys, crystal)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


@dataclass(frozen=True)
class _Run:
    identity: Identity
    threads: int
    checkpoint: Checkpoint | None

    @property
    def own(self) -> Additions:
        return self.identity.own

    def checkpoint_in_use(self) -> AbstractContextManager[None]:
        if not self.checkpoint:
            return nullcontext()
        pause = Progress("the comparison of the jobs", self.checkpoint).pause
        check = partial(self.identity.check, pause=pause)
        return self.checkpoint._in_use(self.identity.header(), check)

    def on_some_engine(self, job: Job, model: Model) -> Result:
        """The one that the job names; or else the kernels, if they can do it."""
        try:
            return self.on(job.engine or ("numpy" if self.own.terms else "compiled"), job, model)
        except KernelsUnavailable as error:
            if job.engine:
                raise InputError(f"engine is compiled, but {error}. Try engine: numpy") from None
            warning = f"the compiled kernels cannot run ({error}), so the slower NumPy engine does"
        _log.warning("warning: %s", warning)
        result = self.on("numpy", job, model)
        return replace(result, warnings=(*result.warnings, warning))

    def on(self, engine: Engine, job: Job, model: Model) -> Result:
        job = job.model_copy(update={"engine": engine})
        return self.scan(job, model) if job.scan else self.single(job, model)

    def single(self, job: Job, model: Model, label: str = "") -> Result:
        if self.checkpoint:
            former = partial(self.identity.former_stages, job, model)
            self.checkpoint._enter(label, self.identity.of_point(job, model), former)
        return solve_point(job, model, self.own, self.threads, self.checkpoint, label)

    def scan(self, job: Job, model: Model) -> Result:
        """A point that fails costs only itself: the others reach the caller with the error."""

        def model_of(point: Job) -> Model:
            return (
                model if point.model == job.model else load_model(point.model, self.identity.given)
            )

        pause = Progress("the scan", self.checkpoint).pause
        plan, jobs = scan.plan(job, model, not any(self.own), pause), []
        for keys in plan.jobs:
            pause()
            jobs.append(each := Job.model_validate(keys))
            check_point(each, model_of(each))
        failures: dict[str, InputError | SolverError] = {}

        def attempt(each: Job, name: str, label: str = "") -> Result | None:
            try:
                return self.single(each, model_of(each), label)
            except AnotherJob:
                raise
            except (InputError, SolverError) as error:
                # Without its traceback, which would keep the failed run's arrays in memory.
                failures[f"For {name}: {error}"] = error.with_traceback(None)
                return None

        points = [
            attempt(each, plan.in_words(i), f"point {i + 1} of {len(jobs)}: ")
            for i, each in enumerate(jobs)
        ]
        if not any(points):
            refused = all(isinstance(error, InputError) for error in failures.values())
            raise (InputError if refused else SolverError)(scan.summary_of(list(failures)))
        rest = attempt(Job.model_validate(plan.rest), scan.OTHER_TASKS) if plan.rest else None
        keys = job.model_dump(mode="json", exclude_none=True)
        whole = replace(rest or Result(job={}), job=keys, terms=self.own.term_names)
        result = scan.assemble(plan, points, whole, list(failures))
        if failures:
            incomplete = SolverError(scan.summary_of(list(failures)))
            incomplete.partial_result = result
            raise incomplete
        return result
