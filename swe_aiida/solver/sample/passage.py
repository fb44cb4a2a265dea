"""The time for which light is at some depths, and so their crystals are run."""

import numpy as np

from ..observables.window import planck
from .light import Light
from .setup import Setup

_TAIL = 1e-4  # of the energy at a depth: what comes later meets only the linear crystal


class Passage:
    """A run's clock starts with the pulses, and stands for the time from the sample `first` on."""

    def __init__(
        self,
        setup: Setup,
        light: Light,
        incident: np.ndarray,
        within: list[np.ndarray],
        echoes: float,
    ) -> None:
        """`within` are the spectra at those depths. `echoes` is how long they are waited for."""
        self.light, samples = light, setup.centre.clock.samples
        arriving = _power(light, [incident]).cumsum()
        onset, end = np.searchsorted(arriving, np.array([10 * _TAIL, 1 - _TAIL]) * arriving[-1])
        arrived = _power(light, within).cumsum()
        begins = np.searchsorted(arrived, 10 * _TAIL * arrived[-1])
        waited = arrived[: begins + 4 * samples + int(echoes / light.step)]
        ends = np.searchsorted(waited, (1 - _TAIL) * waited[-1])
        # Dispersion stretches a pulse at its front too.
        self.first = int(max(begins - onset - max(ends - begins - (end - onset), 0) // 4, 0))
        if self.first * light.step < setup.period:
            self.first = 0
        longer = min(max(ends - self.first - end, 0), light.size // 2 - samples) * light.step
        self.clock = setup.clock(longer + setup.period / 2)
        self.linear_current = setup.linear_current(self.clock)
        self.window = setup.window_on(self.clock, longer)
        t = self.clock.times
        self.taper = planck(t[-1] - t, setup.period / 2)[:, None]
        if self.first:
            self.taper *= planck(t - t[0], setup.period / 4)[:, None]

    def field(self, spectrum: np.ndarray) -> np.ndarray:
        """What a crystal is run under, for light of this spectrum."""
        during = range(self.first, self.first + self.clock.samples)
        return self.light.in_time(spectrum).take(during, axis=-2, mode="wrap") * self.taper

    def spectrum(self, current: np.ndarray) -> np.ndarray:
        return self.light.spectrum(current, self.first)


def _power(light: Light, spectra: list[np.ndarray]) -> np.ndarray:
    return np.sum([(light.in_time(x) ** 2).sum(axis=1) for x in spectra], axis=0)
