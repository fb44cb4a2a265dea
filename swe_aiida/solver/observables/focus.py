"""Harmonics from a Gaussian focus, in which the field is u = exp(-r^2 / w^2) times its peak.

An area element is du / u. On the axis of the far field the rings add coherently, to the integral
of j(u) du / u, and the beam as a whole carries that of |j(u)|^2 du / u. Harmonic n of perturbation
theory is left with 1 / n of its amplitude in the one, and of its efficiency in the other.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.polynomial import chebyshev

from ...common.inputs import Section

_FEWEST_RUNS = 4
# Of each harmonic, from the second response to the first, as a share of it.
Change = Callable[[np.ndarray, np.ndarray], np.ndarray]


class FocusKeys(Section):
    max_runs: Literal[4, 8, 16, 32, 64] = 16


@dataclass(frozen=True, eq=False)
class Focus:
    """Currents, or fields, at the `shares` u of the peak field, from 1 down."""

    shares: np.ndarray
    values: np.ndarray

    @property
    def weights(self) -> np.ndarray:
        """For the integral of f(u) du / u, with f / u a polynomial through the runs."""
        # Of Chebyshev's polynomials in 2u - 1, the odd ones integrate to zero.
        integrals = [0 if n % 2 else 1 / (1 - n**2) for n in range(len(self.shares))]
        values = chebyshev.chebvander(2 * self.shares - 1, len(self.shares) - 1)
        return np.linalg.solve(values.T, integrals) / self.shares

    @property
    def mean(self) -> np.ndarray:
        """The coherent one, which for a linear response is the value at the centre."""
        return np.tensordot(self.weights, self.values, 1)

    def of_beam(self, fluences: list[np.ndarray]) -> np.ndarray:
        """The mean of each run's, over that of the pulse's own u^2, which integrates to a half."""
        return 2 * np.tensordot(self.weights, fluences, 1)

    def error(self, change: Change) -> np.ndarray:
        """Of each harmonic: its change from the mean over every other run."""
        return change(self.mean, Focus(self.shares[::2], self.values[::2]).mean)


def sample_focus(
    keys: FocusKeys,
    centre: np.ndarray,
    values_at: Callable[[list[float]], list[np.ndarray]],
    change: Change,
    worst: Callable[[np.ndarray], float],
    tolerance: float,
) -> Focus:
    """Doubles the runs until the mean holds. Clenshaw and Curtis's points are nested."""
    values, runs = [centre], 1
    while True:
        runs *= 2
        shares = (1 + np.cos(np.pi * np.arange(runs) / runs)) / 2
        between = values_at(shares[1::2].tolist())
        values = [value for pair in zip(values, between, strict=True) for value in pair]
        focus = Focus(shares, np.array(values))
        holds = worst(focus.error(change)) <= tolerance
        if runs == keys.max_runs or (runs >= _FEWEST_RUNS and holds):
            return focus
