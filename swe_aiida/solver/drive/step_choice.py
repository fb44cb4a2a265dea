"""The time step of the runs under a strong pulse."""

import logging
from collections.abc import Sequence

import numpy as np

from ...common.errors import InputError
from ..engines import multistep
from ..engines.interface import Crystal
from ..engines.time_step import top_frequency
from ..pulses.pulse import Pulse
from ..terms.decoherence import Decoherence
from ..units import EV
from .clock import Clock

_log = logging.getLogger(__name__)
_WIDER_BANDS = 1.02  # a top frequency that grows by less keeps its time step
_SHORTER = 1.5  # after a run that diverged


class StepChoice:
    """The `given` step, or the longest that keeps each coherence's phase within the `tolerance`.

    Supercells are compared on one clock, so it changes only if a finer k grid finds wider bands.
    """

    def __init__(
        self,
        pulses: Sequence[Pulse],
        decoherence: Decoherence,
        tolerance: float,
        given: float | None,
    ) -> None:
        self.pulses, self.dephasing = pulses, decoherence.dephasing
        self.tolerance, self.given = tolerance, given
        # A pair emits within half a cycle of its birth, if decoherence lets it live that long.
        half_cycle = max(min(np.pi / pulse.frequency, 2 * pulse.fwhm) for pulse in pulses)
        self.memory = 1 / max(1 / half_cycle, decoherence.dephasing + decoherence.relaxation)
        self.top = self.step = 0.0

    def suit(self, crystal: Crystal) -> None:
        if (top := top_frequency(crystal, self.pulses)) <= _WIDER_BANDS * self.top:
            return
        dephasing = self.dephasing + crystal.fastest_rate
        own = multistep.choose_step(top, dephasing, self.memory, self.tolerance)
        if self.given and not multistep.is_stable(self.given, top, dephasing):
            raise InputError(
                f"hhg.time_step_au is {self.given:g}, too long to follow these bands, whose "
                f"frequencies reach {top / EV:.3g} eV. Leave it out, and the solver takes {own:.3g}"
            )
        self.top, self.step = top, self.given or own

    def shorten(self) -> None:
        _log.info("HHG diverged with a step of %.3g a.u.; trying a shorter one", self.step)
        self.top, self.step = _SHORTER * self.top, self.step / _SHORTER

    def clock(self, start: float, end: float, snapshots: Sequence[float]) -> Clock:
        # Six samples to the fastest oscillation leave room to interpolate the current.
        sample_every = max(1, int(1 / (self.top * self.step)))
        return Clock(start, end, self.step, sample_every, tuple(snapshots))
