"""Steps the equation in time with the method of `multistep`."""

from collections.abc import Sequence

import numpy as np

from ...terms.arrays import library_of
from ...terms.ground_state import GroundState
from ...terms.state import State
from ...terms.term import Term, trace
from ..interface import Arrays, Diverged, Field, Observed, Stepper, joined
from ..multistep import ALPHA, BETA, decay_over_step
from .equation import Equation, total
from .measurement import Measurement

# delta, and then what the past steps will add to it in each of the next ones.
History = list[np.ndarray]


def stepped(history: History, change: np.ndarray, decay: np.ndarray) -> History:
    """delta(n+1) = sum_j decay^(j+1) (alpha_j delta(n-j) + beta_j change(n-j)), where a change is
    dt times the slope. NumPy overwrites the old history."""
    delta, *sums = history
    sums.append(library_of(delta).zeros_like(delta))
    for j, (alpha, beta) in enumerate(zip(ALPHA, BETA, strict=True)):
        sums[j] += alpha * delta + beta * change
        sums[j] *= decay
    return sums


def is_bounded(delta: np.ndarray) -> bool:
    """No two density matrices differ by more than this."""
    return trace(delta, delta) <= delta.shape[-1]


class ArrayStepper(Stepper):
    def __init__(
        self,
        ground: GroundState,
        terms: Sequence[Term],
        measurement: Measurement,
        step: float,
        batch: int,
        saved: Arrays | None,
    ) -> None:
        self.ground, self.terms, self.measurement, self.step = ground, terms, measurement, step
        self.damping = total(np.asarray(term.damping(ground)) for term in terms)
        self.decay = decay_over_step(self.damping, step)
        shape = batch, len(ALPHA), *ground.density.shape
        start = saved["history"].reshape(shape) if saved else np.zeros(shape, complex)
        self.histories = [[ground.arranged(x) for x in history] for history in start]

    def advance(self, field: Field, observing: np.ndarray) -> Observed:
        of_crystals = []
        for history, *potentials in zip(self.histories, field.E, field.A, strict=True):
            samples = []
            for wanted, time, E, A in zip(observing, field.time, *potentials, strict=True):
                equation = Equation(self.terms, State(self.ground, history[0], time, E, A))
                if wanted:
                    if not is_bounded(history[0]):
                        raise Diverged(self.step)
                    samples.append(self.measurement.take(equation, self.damping))
                history[:] = stepped(history, self.step * equation.slope(), self.decay)
            of_crystals.append(joined(samples, np.array))
        return joined(of_crystals, np.array)

    def delta(self) -> np.ndarray:
        return np.array([history[0].transpose(1, 2, 0) for history in self.histories])

    def saved(self) -> Arrays:
        return {"history": np.array(self.histories)}
