"""When harmonics are tried in single precision, and when that suffices.

An attempt that fails adds half to a run's time, and one that passes saves half of it.
"""

from collections.abc import Callable
from typing import Self

from .harmonic_errors import DECADES, ELECTRON_COUNT_WITHIN, ENERGY_BALANCE_WITHIN, Checks, Evidence

_LEAST_TOLERANCE = 0.05  # single precision seldom meets a tighter one
# In steps times matrix elements. A run below the first takes under a second in any precision. One
# above the second takes so long that a small supercell is asked first.
_WORTH_TRYING, _WORTH_A_PILOT = 5e7, 5e9


class SinglePrecision:
    """What the runs of one job have shown so far."""

    def __init__(self, allowed: bool, tolerance: float) -> None:
        self.tolerance = tolerance
        self.will_do = None if allowed and tolerance >= _LEAST_TOLERANCE else False

    def is_worth_trying(self, work: float, pilot: Callable[[], Self]) -> bool:
        if self.will_do is None and work > _WORTH_A_PILOT:
            self.will_do = pilot().will_do
        return work > _WORTH_TRYING and self.will_do is not False

    def suffices(self, evidence: Evidence) -> bool:
        checks = Checks.of(evidence.run, evidence.clock)
        return (
            evidence.worst(evidence.noise_error) <= self.tolerance
            and checks.electron_count_error <= ELECTRON_COUNT_WITHIN
            and checks.energy_balance_error <= ENERGY_BALANCE_WITHIN
        )

    def learn_from(self, evidence: Evidence) -> None:
        """The noise stays as it is on a larger supercell. But harmonics that this one has wrong
        may be of its own making, and there fall to the weakest that must hold."""
        weakest = evidence.amplitudes.max() * 10 ** (-DECADES / 2)
        true_to_life = evidence.worst(evidence.supercell_error) <= 1
        quiet = true_to_life or evidence.noise <= self.tolerance * weakest
        self.will_do = bool(evidence.run.single_precision and quiet)
