"""The linearised equation, whose self-energy is the sum of the interaction's terms."""

from collections.abc import Sequence

import numpy as np

from ...model import dagger
from ...model.transitions import active_bands, moving_axes, pairs
from ...terms.ground_state import GroundState, matrix_product
from ...terms.state import State
from ...terms.term import Term, trace
from ..interface import Crystal, LinearisedEquation, Pairs
from .equation import total


class Linearised(LinearisedEquation):
    """A vector has the shape (k points, upper bands, lower bands)."""

    def __init__(self, crystal: Crystal, ground: GroundState, terms: Sequence[Term]) -> None:
        self.crystal, self.ground, self.terms = crystal, ground, terms
        can_lose, can_gain = active_bands(ground.filling)
        lower, upper = slice(can_lose), slice(ground.model.orbitals - can_gain, None)
        self.lower, self.upper = ground.vectors[..., lower], ground.vectors[..., upper]
        frequency, self.amplitude = (
            ground.arranged(x[:, lower, upper].swapaxes(1, 2))
            for x in pairs(ground.energies, ground.filling, ground.occupation)
        )
        self.frequency = frequency * (self.amplitude > 0)
        self.top_frequency = float(self.frequency.max(initial=0))
        self.velocity = [self.amplitude * self.from_orbitals(v) for v in ground.velocity]
        self.axes = moving_axes(self.velocity)
        self.probes = [self.velocity[axis] for axis in self.axes]
        self.probes += [self.metric_times(u) for u in self.probes]

    def pairs(self) -> Pairs:
        return Pairs(self.frequency, self.amplitude, np.array(self.velocity))

    def in_orbitals(self, y: np.ndarray) -> np.ndarray:
        return matrix_product(matrix_product(self.upper, y), dagger(self.lower))

    def from_orbitals(self, at_k: np.ndarray) -> np.ndarray:
        return matrix_product(dagger(self.upper), matrix_product(at_k, self.lower))

    def metric_times(self, y: np.ndarray) -> np.ndarray:
        coherence = self.in_orbitals(self.amplitude * y)
        state = State(self.ground, self.ground.to_real(coherence + dagger(coherence)))
        Sigma = total(term.hamiltonian(state) for term in self.terms)
        return y + self.amplitude * self.from_orbitals(self.ground.to_k(Sigma))

    def start(self, axis: int, iterations: int) -> None:
        self.basis = np.zeros((3, *self.frequency.shape), complex)
        self.overlaps = np.zeros((iterations, 1, 1 + len(self.probes)))
        self.basis[0] = self.velocity[axis]

    def iterate(self, first: int, last: int) -> None:
        for n in range(first, last):
            y, metric = self.basis[n % 2], self.basis[2]
            if n > 0:
                y *= self._norm(n - 1) / self._norm(n - 2)
                y -= 1j / self._norm(n - 1) * self.frequency * metric
            metric[...] = self.metric_times(y)
            self.overlaps[n, 0] = [trace(x, y) for x in (metric, *self.probes)]

    def _norm(self, n: int) -> float:
        """b_n. Where its square is not positive the recursion has ended, as the caller sees."""
        square = self.overlaps[n, 0, 0] if n >= 0 else 0.0
        return float(np.sqrt(square)) if square > 0 else 1.0
