"""When harmonics are tried in single precision, and when that suffices.

An attempt that fails adds half to a run's time, and one that passes saves half of it.
"""

import math
from collections.abc import Callable

from ..drive.step_choice import BRIEF_WORK
from .harmonic_errors import DECADES, ELECTRON_COUNT_WITHIN, ENERGY_BALANCE_WITHIN, Checks, Evidence

_LEAST_TOLERANCE = 0.05  # single precision seldom meets a tighter one
# In steps times matrix elements: a run that takes so long that a small supercell is asked first.
_WORTH_A_PILOT = 5e9
# What rounding adds to the current in a step, in atomic units, on any supercell. A step turns the
# fastest phase by the same angle in all crystals, so few are five times off. It only foretells.
_NOISE_OF_A_STEP = 5e-9


class SinglePrecision:
    """What the runs of one job have shown so far."""

    def __init__(self, allowed: bool, tolerance: float, bulk: bool) -> None:
        self.tolerance, self.allowed = tolerance, allowed and tolerance >= _LEAST_TOLERANCE
        self.promising: bool | None = None
        # A sheet's plateau often reaches its widest transition. In bulk the spectrum tends to fall
        # into the noise before that, so it gets no attempt on trust.
        self.on_trust = not bulk

    def is_worth_trying(self, work: float, pilot: Callable[[], Evidence]) -> bool:
        if self.allowed and self.promising is None and work > _WORTH_A_PILOT:
            self.learn_from(pilot(), tried=False)
        promising = self.on_trust if self.promising is None else self.promising
        return self.allowed and work > BRIEF_WORK and promising

    def suffices(self, evidence: Evidence) -> bool:
        checks = Checks.of(evidence.run, evidence.clock)
        return (
            evidence.worst(evidence.noise_error) <= self.tolerance
            and checks.electron_count_error <= ELECTRON_COUNT_WITHIN
            and checks.energy_balance_error <= ENERGY_BALANCE_WITHIN
        )

    def learn_from(self, evidence: Evidence, tried: bool) -> None:
        """Harmonics that a supercell has wrong may be of its own making, and on a larger one
        fall to the weakest that must hold. Only the fundamental can then be trusted."""
        if tried and not evidence.run.single_precision:
            self.allowed = False
        noise = _NOISE_OF_A_STEP * math.sqrt(evidence.clock.steps * evidence.photon)
        if evidence.worst(evidence.supercell_error) <= 1:
            self.promising = evidence.worst(noise / evidence.scale) <= self.tolerance
        else:
            weakest = evidence.amplitudes[0] * 10 ** (-DECADES / 2)
            self.promising = bool(noise <= self.tolerance * weakest)
