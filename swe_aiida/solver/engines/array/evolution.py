"""Steps the equation in time with the method of `multistep`."""

from collections.abc import Sequence

import numpy as np

from ...drive.checkpoint import Arrays
from ...drive.clock import Clock
from ...drive.progress import Progress
from ...pulses.pulse import Pulse, total_field, total_potential
from ...terms.ground_state import GroundState
from ...terms.state import State
from ...terms.term import Term, trace
from ..interface import Diverged, Trajectory
from ..multistep import ALPHA, BETA, decay_over_step
from .equation import Equation, total
from .measurement import Measurement


class Evolution:
    """The density matrix of a crystal under pulses, from before they arrive."""

    def __init__(
        self, ground: GroundState, terms: Sequence[Term], pulses: Sequence[Pulse], clock: Clock
    ) -> None:
        self.ground, self.terms, self.clock = ground, terms, clock
        self.times = clock.step_times
        self.E, self.A = total_field(pulses, self.times), total_potential(pulses, self.times)
        self.damping = total(term.damping(ground) for term in terms)
        self.decay = decay_over_step(self.damping, clock.step)
        # delta, and then what the past steps will add to each of the next ones.
        self.history = [np.zeros_like(ground.density) for _ in ALPHA]
        self.done = 1  # the clock's step 0 lies before the start
        self.samples: Arrays = {}
        matrix = ground.density.shape[1:]
        self.snapshots = np.zeros((len(clock.snapshots), *matrix, ground.cell.size), complex)

    def run(self, measurement: Measurement, progress: Progress) -> Trajectory:
        if saved := progress.saved_state():
            self._restore(saved)
        while self.done < self.clock.steps:
            batch = progress.batch(self.done, self.clock.steps, self._saved)
            for _ in range(min(batch, self.clock.steps - self.done)):
                self.step(measurement)
        progress.finish()
        return Trajectory(
            field=self.E[1 : self.clock.steps : self.clock.sample_every],
            lowest_population=float(self.samples.pop("lowest_population").min()),
            highest_population=float(self.samples.pop("highest_population").max()),
            snapshots=self.snapshots,
            single_precision=False,
            **self.samples,
        )

    def step(self, measurement: Measurement) -> None:
        """delta(n+1) = sum_j decay^(j+1) (alpha_j delta(n-j) + dt beta_j slope(n-j))."""
        n, delta = self.done, self.history[0]
        state = State(self.ground, delta, self.times[n], self.E[n], self.A[n])
        equation = Equation(self.terms, state)
        sample, since_sample = divmod(n - 1, self.clock.sample_every)
        if since_sample == 0:
            # No two density matrices differ by more than this.
            if not trace(delta, delta) <= self.ground.model.orbitals:
                raise Diverged(self.clock.step)
            self._record(sample, measurement.take(equation, self.damping))
        self.snapshots[np.equal(self.clock.snapshot_steps, n)] = delta.transpose(1, 2, 0)

        change = self.clock.step * equation.slope()
        self.history = [*self.history[1:], np.zeros_like(delta)]
        for owed, alpha, beta in zip(self.history, ALPHA, BETA, strict=True):
            owed += alpha * delta + beta * change
            owed *= self.decay
        self.done += 1

    def _record(self, sample: int, observed: dict[str, np.ndarray | float]) -> None:
        for name, value in observed.items():
            if name not in self.samples:
                self.samples[name] = np.zeros((self.clock.samples, *np.shape(value)))
            self.samples[name][sample] = value

    def _saved(self) -> Arrays:
        own = {"done": self.done, "history": self.history, "snapshots": self.snapshots}
        return {name: np.asarray(value) for name, value in own.items()} | self.samples

    def _restore(self, saved: Arrays) -> None:
        self.done, self.snapshots = int(saved.pop("done")), saved.pop("snapshots")
        self.history = [self.ground.arranged(matrices) for matrices in saved.pop("history")]
        self.samples = saved
