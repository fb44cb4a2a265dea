"""What a harmonic spectrum holds: intensity, phase, polarisation, cutoff and timing."""

from itertools import accumulate
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..pulses.pulse import Pulse
from ..units import FS
from . import spectrum
from .window import Window

_CUTOFF_DECADES = 3
_GABOR_TIMES = 1000  # at most


def intensities(window: Window, current: np.ndarray, pulse: Pulse) -> dict[str, Any]:
    """|d(window j)/dt|^2 in all, along the pulse's direction and across it."""
    acceleration = window.acceleration(current)
    along = acceleration @ pulse.direction
    acceleration -= np.outer(along, pulse.direction)
    parallel, perpendicular = abs(along) ** 2, (abs(acceleration) ** 2).sum(axis=1)
    return {
        "intensity_au": parallel + perpendicular,
        "parallel_intensity_au": parallel,
        "perpendicular_intensity_au": perpendicular,
    }


def polarisation(window: Window, current: np.ndarray, pulse: Pulse) -> dict[str, Any]:
    """Of each harmonic, in the frame of the pulse's direction e and of n x e.

    The ellipse comes from Stokes's parameters, summed over the harmonic's band.
    """
    frame = np.array([pulse.direction, pulse.across]).T
    frequency, acceleration = window.frequency, window.acceleration(current @ frame)
    x, y = acceleration.T
    densities = abs(x) ** 2, abs(y) ** 2, 2 * (x.conj() * y).real, 2 * (x.conj() * y).imag
    xx, yy, S2, S3 = (spectrum.yields(frequency, S, pulse.frequency) for S in densities)
    linear = np.hypot(xx - yy, S2)
    windowed = current @ frame * window.opening[:, None]
    # Each harmonic's phase factor is the last one's times the fundamental's.
    turn = np.exp(1j * pulse.frequency * (window.clock.times - pulse.delay))
    factors = accumulate([turn] * len(xx), np.multiply)
    at_lines = -1j * np.reshape([z @ windowed for z in factors], (-1, 2))
    return {
        "harmonic_phase_deg": np.angle(at_lines, deg=True),
        "harmonic_helicity": S3 / (xx + yy + 1e-300),
        "harmonic_ellipticity": np.tan(np.arctan2(S3, linear) / 2),
        "harmonic_tilt_deg": np.degrees(np.arctan2(S2, xx - yy) / 2),
    }


def cutoff_order(yields: np.ndarray, gap_order: float, last: int) -> int:
    """The highest harmonic within three decades of the plateau, which starts at the gap."""
    first = max(int(np.ceil(gap_order)), 2)
    plateau = yields[first - 1 : last]
    if not plateau.size:
        return last
    return first + int(np.flatnonzero(plateau >= plateau.max() / 10**_CUTOFF_DECADES)[-1])


def gabor(window: Window, current: np.ndarray, photon: float, last: int) -> dict[str, Any]:
    """|integral of exp(i w t) g(t - t0) dj/dt|^2, with a Gaussian g of deviation 1 / (3 photon)."""
    clock = window.clock
    step = clock.step * clock.sample_every
    width = min(1 / (3 * photon), (clock.end - clock.start) / 12)
    reach = int(6 * width / step) + 1
    stride = max(int(width / (2 * step)), clock.samples // _GABOR_TIMES, 1)
    windowed = current * window.opening[:, None]
    change = np.pad(np.gradient(windowed, step, axis=0), ((reach, reach), (0, 0)))
    gaussian = np.exp(-0.5 * (np.arange(-reach, reach + 1) * step / width) ** 2)
    pieces = sliding_window_view(change, 2 * reach + 1, axis=0)[::stride] * gaussian
    size = 1 << (4 * reach).bit_length()
    frequency = 2 * np.pi * np.fft.rfftfreq(size, step)
    frequency = frequency[frequency <= photon * (1.3 * last + 3)]
    # The central difference above passes each frequency with this factor.
    transform = np.fft.rfft(pieces, size)[..., : len(frequency)] * step
    transform /= np.maximum(np.sinc(frequency * step / np.pi), 0.1)
    return {
        "gabor_time_fs": clock.times[::stride] / FS,
        "gabor_order": frequency / photon,
        "gabor_intensity_au": (abs(transform) ** 2).sum(axis=1).astype(np.float32),
    }
