"""Drives a crystal through the times of a clock, under given pulses; or several as one batch."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engines.interface import (
    OBSERVABLES,
    Arrays,
    Crystal,
    Diverged,
    Field,
    Observed,
    Stepper,
    joined,
)
from ..model.operators import NO_OPERATORS, Operators
from ..pulses.pulse import Pulse, total_field, total_potential
from ..terms.decoherence import Decoherence
from .clock import Clock
from .progress import Progress

_log = logging.getLogger(__name__)
_FEWEST_STEPS = 8  # in one call, which costs the kernels a tenth of a step


@dataclass(frozen=True, eq=False, kw_only=True)
class Trajectory(Observed):
    """What a run observed at the clock's times."""

    field: np.ndarray
    snapshots: np.ndarray  # `Stepper.delta` at each of the clock's snapshots
    single_precision: bool = False


Suffices = Callable[[Trajectory], bool]


@dataclass(frozen=True, eq=False)
class Driver:
    crystal: Crystal
    decoherence: Decoherence
    pulses: Sequence[Pulse]
    clock: Clock
    operators: Operators = NO_OPERATORS

    def run(self, progress: Progress, suffices: Suffices | None = None) -> Trajectory:
        """From the ground state, or from the checkpoint. It may raise `Diverged`.

        It tries single precision first, if it is told how to see whether that `suffices`.
        """
        saved = progress.saved_state()
        if saved and "done" in saved:  # formats 1 and 2, which counted one step before the start
            E = total_field(self.pulses, self.clock.times)
            saved = self.crystal.migrated(saved, self.operators, E)
            saved["steps"] = np.maximum(saved["done"] - 1, 0)
        if saved["history"].dtype == np.single if saved else suffices:
            run = self._in_precision("single", progress, saved)
            if suffices and suffices(run):
                return run
            _log.info("%s: too noisy in single precision; once more in double", progress.task)
            saved = None
        return self._in_precision("double", progress, saved)

    def _in_precision(self, precision: str, progress: Progress, saved: Arrays | None) -> Trajectory:
        course = _Course(self, progress, saved)
        _step([course], precision)
        if course.diverged:
            raise Diverged(self.clock.step)
        return course.trajectory(precision)


def run_together(runs: Sequence[tuple[Driver, Progress]]) -> list[Arrays]:
    """The arrays of each run's trajectory, or none if it has diverged.

    The runs differ only in their pulses and clocks, and are stepped as one batch of the first's
    crystal. Each keeps its own stage in the checkpoint, and so can go on in any other batch.
    """
    courses = [_Course(driver, progress, progress.saved_state()) for driver, progress in runs]
    _step(courses, "double")
    found = [{} if course.diverged else vars(course.trajectory("double")) for course in courses]
    # Now, for the job may be stopped before it has come back to each of them.
    for course, arrays in zip(courses, found, strict=True):
        course.progress.keep(arrays)
    return found


class _Course:
    """How far one run has come, and what it has observed."""

    def __init__(self, driver: Driver, progress: Progress, saved: Arrays | None) -> None:
        self.driver, self.progress, self.saved, clock = driver, progress, saved, driver.clock
        self.times, pulses = clock.step_times, driver.pulses
        self.E, self.A = total_field(pulses, self.times), total_potential(pulses, self.times)
        self.observing = np.arange(clock.steps) % clock.sample_every == 0
        self.stops = np.array(clock.snapshot_steps, int)
        self.done, self.samples, self.snapshots, self.diverged = 0, [], np.zeros(0), False
        if saved:
            self.done, self.snapshots = int(saved["steps"]), saved["snapshots"]
            if taken := self.observing[: self.done].sum():
                self.samples.append(Observed(**{name: saved[name][:taken] for name in OBSERVABLES}))
                self.diverged = np.isnan(self.samples[0].energy).any()

    @property
    def left(self) -> int:
        return 0 if self.diverged else len(self.times) - self.done

    @property
    def to_next_stop(self) -> int:
        return min([self.left, *self.stops[self.stops > self.done] - self.done])

    def ahead(self, count: int) -> tuple[np.ndarray, ...]:
        """The times, E, A and whether to observe. A run that has ended stays at its last moment."""
        steps = np.minimum(self.done + np.arange(count), len(self.times) - 1)
        wanted = self.observing[steps] & (self.left > 0)
        return self.times[steps], self.E[steps], self.A[steps], wanted

    def record(self, count: int, sample: Observed | None) -> None:
        self.done += count
        if sample:
            self.samples.append(sample)
            self.diverged = np.isnan(sample.energy).any()

    def state(self) -> Arrays:
        observed = vars(joined(self.samples, np.concatenate)) if self.samples else {}
        return {"steps": np.array(self.done), "snapshots": self.snapshots} | observed

    def trajectory(self, precision: str) -> Trajectory:
        return Trajectory(
            **vars(joined(self.samples, np.concatenate)),
            field=self.E[self.observing],
            snapshots=self.snapshots,
            single_precision=precision == "single",
        )


def _step(courses: list[_Course], precision: str) -> None:
    """Takes each course to its end, or until it diverges."""
    stepper, pace = _stepper(courses, precision), courses[0].progress.beside(len(courses) - 1)
    for i, course in enumerate(courses):
        if len(course.stops) and not len(course.snapshots):
            course.snapshots = stepper.delta()[i, None].repeat(len(course.stops), axis=0)

    def states() -> dict[str, Arrays]:
        saved = stepper.saved()
        return {
            course.progress.stage: course.state() | saved | {"history": saved["history"][i, None]}
            for i, course in enumerate(courses)
        }

    total = max(len(course.times) for course in courses)
    done = total - max(course.left for course in courses)
    while going := [course for course in courses if course.left]:
        count = max(pace.batch_of_stages(done, total, states), _FEWEST_STEPS)
        count = min(count, *(course.to_next_stop for course in going))
        try:
            _advance(stepper, courses, count)
        except Diverged:
            for course in going:
                course.diverged = True
            return
        done += count
    pace.finish()


def _stepper(courses: list[_Course], precision: str) -> Stepper:
    first, steps = courses[0].driver, [course.driver.clock.step for course in courses]
    saved = next((course.saved for course in courses if course.saved), None)
    if saved and len(courses) > 1:
        at_rest = {"history": np.zeros_like(saved["history"])}
        saved = {"history": np.concatenate([(x.saved or at_rest)["history"] for x in courses])}
    for course in courses:
        course.saved = None  # the stepper has a copy
    step: Any = np.array(steps) if len(steps) > 1 else steps[0]
    return first.crystal.stepper(
        first.decoherence,
        step,
        batch=len(courses),
        operators=first.operators,
        precision=precision,
        saved=saved,
        exponential=first.clock.exponential,
    )


def _advance(stepper: Stepper, courses: list[_Course], count: int) -> None:
    times, E, A, wanted = map(np.array, zip(*(x.ahead(count) for x in courses), strict=True))
    observing = np.logical_or.reduce(wanted)
    observed = stepper.advance(Field(times if len(times) > 1 else times[0], E, A), observing)
    for i, course in enumerate(courses):
        if not course.left:
            continue
        own = wanted[i, observing]
        sample = {name: x[i][own] for name, x in vars(observed).items()} if own.any() else {}
        course.record(count, Observed(**sample) if sample else None)
        if course.done in course.stops:
            course.snapshots[course.stops == course.done] = stepper.delta()[i]
