"""E(t) = E0 cos^2(pi t / 2 fwhm) sin(w t + cep) for |t| < fwhm, and A = -integral of E."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .job import PulseKeys
from .units import FS, MICROMETRE, MV_PER_CM, SPEED_OF_LIGHT


@dataclass(frozen=True, eq=False)
class Pulse:
    frequency: float
    peak_field: float
    fwhm: float  # of the field's envelope, not the intensity's
    cep: float
    direction: np.ndarray

    @classmethod
    def from_keys(cls, keys: PulseKeys) -> "Pulse":
        direction = np.array(keys.direction) / np.abs(keys.direction).max()
        return cls(
            2 * np.pi * SPEED_OF_LIGHT / (keys.wavelength_um * MICROMETRE),
            keys.peak_field_MV_cm * MV_PER_CM,
            keys.fwhm_fs * FS,
            np.radians(keys.cep_deg),
            direction / np.linalg.norm(direction),
        )

    @property
    def excursion(self) -> float:
        """The paper's R_rs,0: how far a pair travels while it gains a phase of 2 pi."""
        return 4 * np.pi * self.frequency / self.peak_field

    def field(self, t: np.ndarray) -> np.ndarray:
        envelope = np.where(abs(t) < self.fwhm, np.cos(np.pi * t / (2 * self.fwhm)) ** 2, 0)
        wave = self.peak_field * envelope * np.sin(self.frequency * t + self.cep)
        return np.outer(wave, self.direction)

    def potential(self, t: np.ndarray) -> np.ndarray:
        elapsed = np.clip(t + self.fwhm, 0, 2 * self.fwhm)
        midway, integral = elapsed / 2 - self.fwhm, np.zeros_like(elapsed)
        for side, weight in (-1, 0.25), (0, 0.5), (1, 0.25):
            # The envelope splits the carrier in three. With sinc, one of them may be at rest.
            tone = self.frequency + side * np.pi / self.fwhm
            mean = np.sin(tone * midway + self.cep) * np.sinc(tone * elapsed / (2 * np.pi))
            integral += weight * elapsed * mean
        return np.outer(-self.peak_field * integral, self.direction)


def total_field(pulses: Sequence[Pulse], t: np.ndarray) -> np.ndarray:
    return np.sum([pulse.field(t) for pulse in pulses], axis=0)


def total_potential(pulses: Sequence[Pulse], t: np.ndarray) -> np.ndarray:
    return np.sum([pulse.potential(t) for pulse in pulses], axis=0)
