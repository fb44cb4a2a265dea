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
from .harmonic_errors import Evidence

_FEWEST_RUNS = 4


class FocusKeys(Section):
    max_runs: Literal[4, 8, 16, 32, 64] = 16


@dataclass(frozen=True, eq=False)
class Focus:
    """Currents at the `shares` u of the peak field, from 1 down."""

    shares: np.ndarray
    currents: np.ndarray  # (runs, n, 3)

    @property
    def weights(self) -> np.ndarray:
        """For the integral of f(u) du / u, with f / u a polynomial through the runs."""
        # Of Chebyshev's polynomials in 2u - 1, the odd ones integrate to zero.
        integrals = [0 if n % 2 else 1 / (1 - n**2) for n in range(len(self.shares))]
        values = chebyshev.chebvander(2 * self.shares - 1, len(self.shares) - 1)
        return np.linalg.solve(values.T, integrals) / self.shares

    @property
    def current(self) -> np.ndarray:
        """The coherent mean, which for a linear response is the current at the centre."""
        return np.tensordot(self.weights, self.currents, 1)

    def error(self, centre: Evidence) -> np.ndarray:
        """Of each harmonic: its change from the mean over every other run."""
        return centre.change(self.current, Focus(self.shares[::2], self.currents[::2]).current)


def sample_focus(
    keys: FocusKeys,
    centre: Evidence,
    currents_at: Callable[[list[float]], list[np.ndarray]],
    tolerance: float,
) -> Focus:
    """Doubles the runs until the mean holds. Clenshaw and Curtis's points are nested."""
    currents, runs = [centre.run.conserving_current], 1
    while True:
        runs *= 2
        shares = (1 + np.cos(np.pi * np.arange(runs) / runs)) / 2
        between = currents_at(shares[1::2].tolist())
        currents = [current for pair in zip(currents, between, strict=True) for current in pair]
        focus = Focus(shares, np.array(currents))
        holds = centre.worst(focus.error(centre)) <= tolerance
        if runs == keys.max_runs or (runs >= _FEWEST_RUNS and holds):
            return focus
