"""Sums over a spectrum, and at single frequencies."""

import numpy as np


def yields(frequency: np.ndarray, intensity: np.ndarray, photon: float) -> np.ndarray:
    """The integral of the intensity from n - 1/2 to n + 1/2 photons, for n = 1, 2 and so on."""
    edges = photon * np.arange(0.5, frequency[-1] / photon)
    points = np.union1d(frequency, edges)
    values = np.interp(points, frequency, intensity)
    areas = np.diff(points) * (values[:-1] + values[1:]) / 2
    return np.add.reduceat(np.append(areas, 0), np.searchsorted(points, edges))[:-1]


def fourier_sum(times: np.ndarray, values: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """sum_t exp(i w t) values(t), at any frequencies."""
    parts = np.array_split(frequencies, 1 + len(times) * len(frequencies) // 2**21)
    return np.concatenate([np.exp(1j * np.outer(part, times)) @ values for part in parts])
