"""Steps the equation in time with the method of `multistep`."""

from collections.abc import Sequence

import numpy as np

from ...terms.ground_state import GroundState
from ...terms.state import State
from ...terms.term import Term, trace
from ..interface import Arrays, Diverged, Field, Observed, Stepper, joined
from ..multistep import ALPHA, BETA, decay_over_step
from .equation import Equation, total
from .measurement import Measurement

# delta, and then what the past steps will add to it in each of the next ones.
History = list[np.ndarray]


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
        self.damping = total(term.damping(ground) for term in terms)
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
                    # No two density matrices differ by more than this.
                    if not trace(history[0], history[0]) <= self.ground.model.orbitals:
                        raise Diverged(self.step)
                    samples.append(self.measurement.take(equation, self.damping))
                self._step(history, equation.slope())
            of_crystals.append(joined(samples, np.array))
        return joined(of_crystals, np.array)

    def _step(self, history: History, slope: np.ndarray) -> None:
        """delta(n+1) = sum_j decay^(j+1) (alpha_j delta(n-j) + dt beta_j slope(n-j))."""
        delta, change = history.pop(0), self.step * slope
        history.append(np.zeros_like(delta))
        for partial_sum, alpha, beta in zip(history, ALPHA, BETA, strict=True):
            partial_sum += alpha * delta + beta * change
            partial_sum *= self.decay

    def delta(self) -> np.ndarray:
        return np.array([history[0].transpose(1, 2, 0) for history in self.histories])

    def saved(self) -> Arrays:
        return {"history": np.array(self.histories)}
