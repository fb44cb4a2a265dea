"""Spectra: the yield of each harmonic, Fourier sums at any frequencies, the density of states."""

import numpy as np


def yields(frequency: np.ndarray, intensity: np.ndarray, photon: float) -> np.ndarray:
    """The integral of the intensity from n - 1/2 to n + 1/2 photons, for n = 1, 2 and so on."""
    edges = photon * np.arange(0.5, frequency[-1] / photon)
    points = np.union1d(frequency, edges)
    values = np.interp(points, frequency, intensity)
    areas = np.diff(points) * (values[:-1] + values[1:]) / 2
    return np.add.reduceat(np.append(areas, 0), np.searchsorted(points, edges))[:-1]


def last_holding(holds: np.ndarray) -> int:
    """The highest order up to which every harmonic `holds`, counting from the first."""
    return int(np.argmin(np.append(holds, False)))


def fourier_sum(times: np.ndarray, values: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """sum_t exp(i w t) values(t), at any frequencies."""
    parts = np.array_split(frequencies, 1 + len(times) * len(frequencies) // 2**21)
    return np.concatenate([np.exp(1j * np.outer(part, times)) @ values for part in parts])


def ohms_law(t: np.ndarray, field: np.ndarray, currents: np.ndarray, z: np.ndarray) -> np.ndarray:
    """j(z) / E(z), shape (2, m, 3), of a field (n,) and of both currents (n, 2, 3)."""
    E, j = np.split(fourier_sum(t, np.c_[field, currents.reshape(-1, 6)], z), [1], axis=1)
    return (j / E).reshape(-1, 2, 3).swapaxes(0, 1)


def density_of_states(energies: np.ndarray, width: float) -> tuple[np.ndarray, np.ndarray]:
    """A fine histogram, smoothed by a Gaussian whose standard deviation is `width`."""
    step = width / 10
    edges = np.arange(energies.min() - 6 * width, energies.max() + 6 * width, step)
    counts = np.histogram(energies, edges)[0] / (len(energies) * step)
    gaussian = np.exp(-0.5 * np.linspace(-5, 5, 101) ** 2)
    return edges[:-1] + step / 2, np.convolve(counts, gaussian / gaussian.sum(), mode="same")
