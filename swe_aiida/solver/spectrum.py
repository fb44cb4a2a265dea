"""From a current in time to its spectrum."""

import numpy as np

_TAPER = 0.2  # the share of the run, at each end, over which the window opens or closes
_POINTS_PER_LINE = 4


def window(samples: int) -> np.ndarray:
    """Planck's taper. Every derivative is continuous, so the ends leak into no weak harmonic."""
    x = np.linspace(0, 1, samples)
    opened = np.clip(np.minimum(x, 1 - x) / _TAPER, 1e-9, 1 - 1e-9)
    return (1 - np.tanh((1 / opened - 1 / (1 - opened)) / 2)) / 2


def acceleration(times: np.ndarray, current: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and the transform of d(window j)/dt with time counted from the first sample."""
    size, step = 1 << (_POINTS_PER_LINE * len(times)).bit_length(), times[1] - times[0]
    frequency = 2 * np.pi * np.fft.rfftfreq(size, step)
    transform = np.fft.rfft(current * window(len(times))[:, None], size, axis=0).conj() * step
    return frequency, -1j * frequency[:, None] * transform


def fourier_sum(times: np.ndarray, values: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """sum_t exp(i w t) values(t), at any frequencies."""
    parts = np.array_split(frequencies, 1 + len(times) * len(frequencies) // 2**21)
    return np.concatenate([np.exp(1j * np.outer(part, times)) @ values for part in parts])
