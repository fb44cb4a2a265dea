"""The linear response of the very crystal that is run: its cells, excitons, decoherence and step.

Kubo's sum would miss it by enough to slow a film's iteration, and to bury a plate's weak harmonics.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..observables.window import planck
from .light import off_zero

IMPULSE = 1e-8  # linear to 1e-7, and as far above rounding
LEAD = 24  # samples before the impulse, over which the spline through it falls to 1e-9
_FADING = 0.7  # the share of the response's length over which it is faded out
_POINTS_PER_LINE = 16
_FINER = 8  # samples for each of the response's, or Hilbert's transform would alias


def impulses(samples: int, axes: int) -> np.ndarray:
    """The fields that measure it, one along each axis; shape (axes, samples, axes)."""
    fields = np.zeros((axes, samples, axes))
    fields[:, LEAD] = IMPULSE * np.eye(axes)
    return fields


@dataclass(frozen=True, eq=False)
class LinearResponse:
    """`kernel[i]` is the current density i - LEAD samples after a unit field in one sample."""

    axes: np.ndarray
    kernel: np.ndarray  # (n, axes, axes)
    remainder: np.ndarray  # the polarisability of the bands that the model lacks, (3, 3)
    step: float
    top: float  # the highest frequency of the crystal

    def along_principal_axes(self) -> Self:
        if len(self.axes) == 1:
            return self
        # Less its trace, the tensor is a multiple of the same matrix at all times, if it has any.
        (xx, xy), (yx, yy) = self.kernel.transpose(1, 2, 0)
        anisotropy = np.c_[xx - yy, xy + yx]
        cos, sin = np.linalg.eigh(anisotropy.T @ anisotropy)[1][:, -1]
        angle = np.arctan2(sin, cos) / 2
        turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        return replace(self, axes=turn @ self.axes, kernel=turn @ self.kernel @ turn.T)

    @property
    def bound(self) -> np.ndarray:
        """The remainder along each axis."""
        return np.diag(self.axes @ self.remainder @ self.axes.T)

    @property
    def resolution(self) -> float:
        """In frequency, of `sharp_epsilon`."""
        return float(np.pi / (len(self.kernel) * self.step))

    def current(self, field: np.ndarray) -> np.ndarray:
        """Exactly that of the linear crystal, under fields (..., n, axes)."""
        count = field.shape[-2]
        size = count + len(self.kernel)
        kernel, spectrum = np.fft.rfft(self.kernel, size, 0), np.fft.rfft(field, size, -2)
        product = np.einsum("wab,...wb->...wa", kernel, spectrum)
        return np.fft.irfft(product, size, -2)[..., LEAD : LEAD + count, :]

    def followed(self, frequency: np.ndarray) -> np.ndarray:
        """A column, 1 where the time step follows light. The integrator has false lines above."""
        return planck(1.25 * self.top - frequency, self.top / 5)[:, None]

    def causal_epsilon(self, frequency: np.ndarray) -> np.ndarray:
        """From its absorption by Kramers and Kronig. Bohman's window smooths that, and keeps it
        positive."""
        x = np.linspace(0, 1, len(self.kernel) - LEAD)
        bohman = (1 - x) * np.cos(np.pi * x) + np.sin(np.pi * x) / np.pi
        known, sigma = self._sigma(np.r_[np.ones(LEAD), bohman])
        size = 2 * (len(known) - 1) * _FINER
        in_time = np.fft.irfft(sigma.real.clip(0) * self.followed(known / 1.15), size, axis=0)
        in_time[1 : size // 2] *= 2
        in_time[size // 2 :] = 0
        return self._epsilon(frequency, known, np.fft.rfft(in_time, axis=0)[: len(known)].conj())

    def sharp_epsilon(self, frequency: np.ndarray) -> np.ndarray:
        """Exact away from its lines. Beside them it would ring into gain, which is cut off."""
        left, share = np.arange(len(self.kernel))[::-1], self.followed(frequency)
        sharp = self._epsilon(frequency, *self._sigma(planck(left, _FADING * len(left))))
        return share * sharp + (1 - share) * self.causal_epsilon(frequency)

    def _sigma(self, window: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        size = 1 << (_POINTS_PER_LINE * len(window)).bit_length()
        frequency = 2 * np.pi * np.fft.rfftfreq(size, self.step)
        sigma = np.fft.rfft(np.einsum("iaa->ia", self.kernel) * window[:, None], size, axis=0)
        return frequency, sigma.conj() * np.exp(-1j * frequency * LEAD * self.step)[:, None]

    def _epsilon(self, frequency: np.ndarray, known: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        at = off_zero(frequency)
        sigma = np.array([np.interp(at, known, x) for x in sigma.T]).T
        chi = 4 * np.pi * (self.bound + 1j * sigma / at[:, None])
        return 1 + chi.real + 1j * chi.imag.clip(0)
