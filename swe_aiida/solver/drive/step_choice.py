"""The integrator and the time step of the runs under a strong pulse."""

import logging
from collections.abc import Sequence

import numpy as np

from ...common.errors import InputError
from ..engines import exponential, multistep
from ..engines.interface import Crystal
from ..engines.time_step import top_frequency
from ..model.velocity import largest_pair_speed
from ..pulses.pulse import Pulse
from ..terms.decoherence import Decoherence
from ..units import EV
from .clock import Clock

_log = logging.getLogger(__name__)
BRIEF_WORK = 3e8  # in steps times matrix elements: a run of less takes under a second
_WIDER_BANDS = 1.02  # a top frequency that grows by less keeps its time step
_SHORTER = 1.5  # after a run that has failed
_SURER = 2.5  # times less error, where no smaller supercell tries a step out first
# An exponential step pays if it spans so many of the multistep method's: without, with excitons.
_PAYS_FROM = 1.5, 2.3
_PAYS_IN_SHEETS_FROM = 3.0  # where the other method mostly gets by in single precision
_KICKS_IN_SHEETS = 2  # in units of W on one site, for there it falls only as a logarithm


class StepChoice:
    """The `given` step, or the quickest that keeps each harmonic within the `tolerance`.

    Supercells are compared on one clock, so it changes only if a finer k grid finds wider bands.
    """

    def __init__(
        self,
        pulses: Sequence[Pulse],
        decoherence: Decoherence,
        tolerance: float,
        given: float | None,
        may_be_exponential: bool,
    ) -> None:
        self.pulses, self.decoherence = pulses, decoherence
        self.tolerance, self.given = tolerance, given
        # These act between the bands at rest, which a drift does not know.
        in_bands = decoherence.dephasing or decoherence.spare_carriers
        self.may_be_exponential = may_be_exponential and not in_bands
        # A pair emits within half a cycle of its birth, if decoherence lets it live that long.
        half_cycle = max(min(np.pi / pulse.frequency, 2 * pulse.fwhm) for pulse in pulses)
        self.memory = 1 / max(1 / half_cycle, decoherence.dephasing + decoherence.relaxation)
        self.top = self.step = 0.0
        self.exponential = False

    def suit(self, crystal: Crystal, duration: float, is_only_run: bool) -> None:
        """Exponential steps are less exact, so a brief run that stands alone does without them."""
        if (top := top_frequency(crystal, self.pulses)) <= _WIDER_BANDS * self.top:
            return
        self.top, dephasing = top, self.decoherence.dephasing + crystal.fastest_rate
        self.step = short = multistep.choose_step(top, dephasing, self.memory, self.tolerance)
        self.exponential, longest = False, 0.0
        if self.may_be_exponential:
            longest, step = self._exponential_steps(crystal, _SURER if is_only_run else 1)
            in_bulk = _PAYS_FROM[crystal.interaction is not None]
            self._paying = short * (in_bulk if _is_bulk(crystal) else _PAYS_IN_SHEETS_FROM)
            work = duration / short * crystal.cell.size * crystal.model.orbitals**2
            if step > self._paying and (work > BRIEF_WORK or not is_only_run):
                self.exponential, self.step = True, step
        if self.given:
            self.exponential = not multistep.is_stable(self.given, top, dephasing)
            if self.exponential and self.given > longest:
                raise InputError(
                    f"hhg.time_step_au is {self.given:g}, too long to follow these bands, whose "
                    f"frequencies reach {top / EV:.3g} eV. Leave it out, and the solver takes "
                    f"{self.step:.3g}"
                )
            self.step = self.given

    def _exponential_steps(self, crystal: Crystal, surer: float) -> tuple[float, float]:
        """The longest that can be taken, and the longest that keeps the tolerance, or 0."""
        decoherence, kicks = self.decoherence, self.decoherence.relaxation
        if crystal.interaction:
            kicks += crystal.interaction.strongest * (1 if _is_bulk(crystal) else _KICKS_IN_SHEETS)
        if decoherence.beta:  # its rate where it ends the fastest pairs
            reach = decoherence.reach_of_pairs(largest_pair_speed(crystal.model), 1)
            kicks += float(decoherence.real_space.gamma(np.array(reach)) / 2) ** 2 / self.top
        self._rates = crystal.gap, kicks, max(pulse.top_frequency for pulse in self.pulses)
        widest = np.ptp(crystal.band_edges, axis=1).max()
        longest = min(exponential.LARGEST_ANGLE / self.top, exponential.WIDEST_ANGLE / widest)
        steps = longest * 0.97 ** np.arange(100)
        holding = (
            x for x in steps.tolist() if surer * self._exponential_error(x) <= self.tolerance
        )
        return _WIDER_BANDS * longest, next(holding, 0.0)

    def _exponential_error(self, step: float) -> float:
        return exponential.amplitude_error(step, self.top, *self._rates, self.memory)

    def errors(self, frequency: np.ndarray) -> np.ndarray:
        """What the step does to the amplitude of light of each frequency, as a share of it."""
        if self.exponential:
            return np.full(len(frequency), self._exponential_error(self.step))
        detuning = np.maximum(frequency - self.top, 0) + 1 / self.memory
        emitted = multistep.frequency_error(frequency, self.step) / detuning
        return np.maximum(emitted, multistep.phase_error(self.step, self.top, self.memory))

    def shorten(self, failure: str, factor: float = _SHORTER) -> None:
        """`suit` must follow, for the other method may now be the quicker."""
        _log.info("HHG %s with a step of %.3g a.u.; trying a shorter one", failure, self.step)
        self.step /= factor
        if not self.exponential:
            self.top *= factor
        elif self.step < self._paying:
            self.may_be_exponential, self.top = False, 0.0

    def clock(self, start: float, end: float, snapshots: Sequence[float]) -> Clock:
        # Six samples to the fastest oscillation leave room to interpolate the current.
        sample_every = max(1, int(1 / (self.top * self.step)))
        return Clock(start, end, self.step, sample_every, tuple(snapshots), self.exponential)


def _is_bulk(crystal: Crystal) -> bool:
    return crystal.model.dimensions == 3
