"""Runs all that a job asks for."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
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
from .job.named_files import with_tables
from .model import Model
from .model.model_source import load_model
from .model.operators import Operator
from .point import check_point, solve_point
from .results.result import Result
from .system import for_each, jax_devices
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
        terms: More terms for the equation of motion. They need `engine: numpy`, which is then the
            default, or `jax`.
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
            if own.operators and not keys.hhg:
                raise InputError(
                    "operators are measured during hhg, which the job does not ask for"
                )
            run = _Run(keys, model, own, threads or allocated_threads(), checkpoint)
            if not checkpoint:
                return run.on_some_engine()
            with checkpoint._in_use(run.identity.header, run.identity.check):
                return run.on_some_engine()
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


class _Run:
    def __init__(
        self,
        job: Job,
        given: Model | None,
        own: Additions,
        threads: int,
        checkpoint: Checkpoint | None,
    ) -> None:
        self.job, self.own, self.threads, self.checkpoint = job, own, threads, checkpoint
        self.given, self.model = given, load_model(job.model, given)
        self.pause = Progress("the checks of the job", checkpoint).pause
        self.identity = Identity(job, self.model, self.model_of, own, self.pause)

    def model_of(self, point: Job) -> Model:
        return self.model if point.model == self.job.model else load_model(point.model, self.given)

    def on_some_engine(self) -> Result:
        """The array engine steps in if the kernels cannot run, unless the job insists on them."""
        try:
            return self.whole(self.job)
        except KernelsUnavailable as error:
            if self.job.engine:
                raise InputError(f"engine is compiled, but {error}. Try engine: numpy") from None
            warning = f"the compiled kernels cannot run ({error}), so the slower NumPy engine does"
        _log.warning("warning: %s", warning)
        result = self.whole(self.job.model_copy(update={"engine": "numpy"}))
        return replace(result, warnings=(*result.warnings, warning))

    def whole(self, job: Job) -> Result:
        if job.engine == "jax":
            _log.info("JAX's devices: %s", jax_devices())
        if job.scan:
            return self.scan(job)
        check_point(job, self.model, self.own)
        return self.single(job)

    def single(self, job: Job, label: str = "") -> Result:
        model = self.model_of(job)
        if self.checkpoint:
            former = partial(self.identity.former_stages, job, model)
            self.checkpoint._enter(label, self.identity.of_point(job, model), former)
        return solve_point(job, model, self.own, self.threads, self.checkpoint, label)

    def scan(self, job: Job) -> Result:
        """A point that fails costs only itself: the others reach the caller with the error."""
        plan, jobs = scan.plan(job, self.model, self.own.keep_symmetry, self.pause)
        for each in jobs.values():
            self.pause()
            check_point(each, self.model_of(each), self.own)

        def attempt(name: str) -> Result | InputError | SolverError:
            label = f"point {names.index(name) + 1} of {len(names)}: " if name in names else ""
            try:
                return self.single(jobs[name], label)
            except AnotherJob:
                raise
            except (InputError, SolverError) as error:
                # Without its traceback, which would keep the failed run's arrays in memory.
                return error.with_traceback(None)

        names = [name for name in jobs if name != scan.REST]
        engine = job.engine if scan.is_over_pulses(plan.key) else None
        outcomes = dict(zip(names, for_each(engine, attempt, names), strict=True))
        if scan.REST in jobs and any(isinstance(x, Result) for x in outcomes.values()):
            outcomes[scan.REST] = attempt(scan.REST)
        results = {name: x for name, x in outcomes.items() if isinstance(x, Result)}
        failures = {
            f"For {plan.in_words(n)}: {x}": x for n, x in outcomes.items() if n not in results
        }
        if not results:
            refused = all(isinstance(error, InputError) for error in failures.values())
            raise (InputError if refused else SolverError)(scan.summary_of(list(failures)))
        result = scan.assemble(job, plan, results, list(failures))
        if failures:
            incomplete = SolverError(scan.summary_of(list(failures)))
            incomplete.partial_result = result
            raise incomplete
        return result
