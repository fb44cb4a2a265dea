"""Drives a crystal through the times of a clock, under given pulses."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..engines.interface import OBSERVABLES, Arrays, Crystal, Field, Observed, joined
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
        clock, times = self.clock, self.clock.step_times
        E, A = total_field(self.pulses, times), total_potential(self.pulses, times)
        observing = np.arange(clock.steps) % clock.sample_every == 0
        stops = np.array(clock.snapshot_steps, int)
        stepper = self.crystal.stepper(
            self.decoherence, clock.step, operators=self.operators, precision=precision, saved=saved
        )
        done, samples = 0, []
        if saved:
            done, snapshots = int(saved["steps"]), saved["snapshots"]
            if taken := observing[:done].sum():
                samples.append(Observed(**{name: saved[name][:taken] for name in OBSERVABLES}))
        else:
            snapshots = stepper.delta().repeat(len(stops), axis=0) if len(stops) else np.zeros(0)

        def state() -> Arrays:
            observed = vars(joined(samples, np.concatenate)) if samples else {}
            return {"steps": np.array(done), "snapshots": snapshots} | observed | stepper.saved()

        while done < clock.steps:
            count = max(progress.batch(done, clock.steps, state), _FEWEST_STEPS)
            steps = slice(done, min(done + count, clock.steps, *stops[stops > done]))
            field = Field(times[steps], E[None, steps], A[None, steps])
            batch = stepper.advance(field, observing[steps])
            if observing[steps].any():
                samples.append(Observed(**{name: x[0] for name, x in vars(batch).items()}))
            done = steps.stop
            if done in stops:
                snapshots[stops == done] = stepper.delta()
        progress.finish()
        return Trajectory(
            **vars(joined(samples, np.concatenate)),
            field=E[observing],
            snapshots=snapshots,
            single_precision=precision == "single",
        )
