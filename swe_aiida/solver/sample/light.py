"""Pulses in the linear sample, on a time axis that is long enough for their echoes."""

from collections.abc import Callable, Sequence

import numpy as np

from ...common.errors import InputError
from ..optics.sample import Sample
from ..optics.stack import IMPEDANCE
from ..pulses.pulse import Pulse
from ..units import FS, SPEED_OF_LIGHT

_LONGEST_ROUND_TRIP = 200_000 * FS
_LEFT_OVER = 1e-5  # of the energy: what may arrive in a late quarter of the time axis
_MOST_SAMPLES = 1 << 22  # beyond which later echoes are left to wrap round


class Light:
    """A spectrum is the integral of exp(iwt), from `start` on, with a column for each of `axes`.

    `epsilon` gives the crystal's along those axes, at frequencies that rise evenly from zero.
    """

    def __init__(
        self,
        sample: Sample,
        axes: np.ndarray,
        epsilon: Callable[[np.ndarray], np.ndarray],
        pulses: Sequence[Pulse],
        start: float,
        step: float,
        least_size: int,
    ) -> None:
        self.sample, self.axes, self.start, self.step = sample, axes, start, step
        self.carrier, self._epsilon = pulses[0].frequency, epsilon
        self._lay_out(least_size)
        at = np.array([self.carrier])
        path = sample.optical_thickness(at, self.slab.index[self.at_carrier].real.max())
        if (round_trip := 2 * float(path[0]) / SPEED_OF_LIGHT) > _LONGEST_ROUND_TRIP:
            raise InputError(
                f"sample: light takes {round_trip / FS / 1e3:.0f} ps there and back, and at most "
                f"{_LONGEST_ROUND_TRIP / FS / 1e3:.0f} are allowed. Leave the thickness of the "
                "substrate out, which makes it a half-space"
            )
        if (
            needed := max(2 * round_trip / step, min(4 * round_trip / step, _MOST_SAMPLES))
        ) > self.size:
            self._lay_out(needed)
        while self.size < _MOST_SAMPLES and self._still_rings(self.incident(pulses)):
            self._lay_out(2 * self.size)

    def _lay_out(self, least_size: float) -> None:
        self.size = 1 << int(least_size - 1).bit_length()
        self.frequency = 2 * np.pi * np.fft.rfftfreq(self.size, self.step)
        self.at_carrier = max(round(self.carrier / self.frequency[1]), 1)
        self.slab = self.sample.slab(off_zero(self.frequency), self._epsilon(self.frequency))

    def _still_rings(self, incident: np.ndarray) -> bool:
        """The very end is left out: what a table's kinks put before the pulse wraps round to it."""
        eighths = (self.in_time(self.linear(incident)) ** 2).sum(axis=(0, 2)).reshape(8, -1)
        return bool(eighths[5:7].sum() > _LEFT_OVER * eighths.sum())

    @property
    def times(self) -> np.ndarray:
        return self.start + self.step * np.arange(self.size)

    def spectrum(self, field: np.ndarray, first: int = 0) -> np.ndarray:
        """Of a field (..., n, axes) whose samples begin at the `first` of the `times`."""
        found = np.fft.rfft(field, self.size, axis=-2).conj() * self.step
        return found * np.exp(1j * self.frequency * first * self.step)[:, None] if first else found

    def in_time(self, spectrum: np.ndarray) -> np.ndarray:
        return np.fft.irfft(spectrum.conj(), self.size, axis=-2) / self.step

    def filtered(self, field: np.ndarray, factor: np.ndarray) -> np.ndarray:
        """With its spectrum times this, over its own samples."""
        return self.in_time(factor * self.spectrum(field))[..., : field.shape[-2], :]

    def incident(self, pulses: Sequence[Pulse]) -> np.ndarray:
        """A pulse's field is that of the same intensity in vacuum, so it is less in the medium."""
        times, field = self.times, np.zeros((self.size, len(self.axes)))
        for pulse in pulses:
            during = slice(*np.searchsorted(times, pulse.joints[[0, -1]]))
            index = self.slab.top.outside[round(pulse.frequency / self.frequency[1]), 0].real
            field[during] += pulse.field(times[during]) @ self.axes.T / np.sqrt(index)
        return self.spectrum(field)

    def linear(self, incident: np.ndarray) -> np.ndarray:
        """The reflected and the transmitted spectrum."""
        return self.slab.outgoing(self.slab.waves(incident), incident)

    def fluence(self, flux: np.ndarray) -> float:
        """From Re(E* H) at each frequency, by Parseval's theorem."""
        return float((flux.sum() - flux[0].sum() / 2) * self.frequency[1] / (np.pi * IMPEDANCE))

    def incident_fluence(self, incident: np.ndarray) -> float:
        return self.fluence(self.slab.outside[0] * abs(incident) ** 2)

    def outgoing_fluences(self, outgoing: np.ndarray) -> list[float]:
        return [self.fluence(flux) for flux in self.slab.fluxes(outgoing)]


def off_zero(frequency: np.ndarray) -> np.ndarray:
    """A conductor has no epsilon at zero frequency, so a little above stands for that."""
    return np.maximum(frequency, frequency[1] / 100)
