"""The conductivity of independent particles, as a sum over pairs of bands at z = w + i eta:

    sigma_ab(z) = (spin / N size) sum_k sum_mn g_mn conj(v_a,mn) v_b,mn i / (z - e_m + e_n),

with g_mn = (f_n - f_m) / (e_m - e_n). Within a level g is -df/de, which gives Drude's term.
"""

from collections.abc import Callable

import numpy as np

from ...common.machine import as_they_come
from ..model import Model
from ..model.grid_sums import GridVelocity, between_bands, parts
from ..model.occupation import Occupation
from ..model.transitions import active_bands, pairs

_ENERGIES_PER_BROADENING, _BINS_PER_ENERGY = 8, 4
_BINS_PER_BROADENING = _BINS_PER_ENERGY * _ENERGIES_PER_BROADENING
_LEAST_NEAR_BINS = 1 << 16
_BINS_PER_FACTOR_E = 32
_FAR_BINS = 40 * _BINS_PER_FACTOR_E  # more than the digits of a band energy can span
_APART = 4  # bins between the two grids, so that no line has shares in both


def photon_energies(broadening: float, highest: float) -> np.ndarray:
    step = broadening / _ENERGIES_PER_BROADENING
    return step * np.arange(int(np.ceil(highest / step - 1e-9)) + 1)


def kubo(
    model: Model,
    occupation: Occupation,
    k: np.ndarray,
    broadening: float,
    highest: float,
    threads: int,
    pause: Callable[[], None] = lambda: None,
    counts: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """sigma (m, 3, 3) in atomic units at `photon_energies`, and the band energies at `k`.

    The points lie on a regular mesh, and each counts so many times, or else once.
    `pause` is called every so often, and may stop the sum by raising.
    """
    spectrum = LineSpectrum(broadening, len(photon_energies(broadening, highest)))
    at, shares = GridVelocity(model, k), np.ones(len(k)) if counts is None else counts
    roots = np.sqrt(shares / shares.sum())[:, None, None]

    def gather(part: slice) -> tuple[np.ndarray, list[tuple[np.ndarray, np.ndarray]]]:
        h, slope_and_position = at(part)
        energies, U = np.linalg.eigh(h)
        filling = occupation(energies)
        can_lose, can_gain = active_bands(filling)
        lower, upper = slice(can_lose), slice(model.orbitals - can_gain, None)
        frequency, amplitude = (x[:, lower, upper] for x in pairs(energies, filling, occupation))
        v = between_bands(slope_and_position, U[..., lower], U[..., upper], frequency)
        active = amplitude > 1e-8
        weighted = v[:, active] * (amplitude * roots[part])[active]
        lines = [spectrum.binned(frequency[active], weighted)]
        if occupation.gain_range(energies) > 0:  # the pairs whose upper band is the fuller
            gain = pairs(energies, 1 - filling, occupation)[1][:, lower, upper] * (frequency > 0)
            bins, weights = spectrum.binned(
                frequency[gain > 0], (v * gain * roots[part])[:, gain > 0]
            )
            lines.append((bins, -weights))
        return energies, lines

    bands = []
    for energies, lines in as_they_come(gather, parts(model, len(k)), threads):
        pause()
        for bins, weights in lines:
            spectrum.weights[..., bins] += weights
        bands.append(energies)
    return occupation.spin_degeneracy / model.cell_size * spectrum.tensor(), np.concatenate(bands)


class LineSpectrum:
    """The sum of H i / (z - e) + H^T i / (z + e) over lines, with H_ab = conj(v_a) v_b.

    Its cost depends neither on how many lines there are, nor on how far away. Each is first shared
    among the four nearest bins, with the weights of cubic interpolation (error about 1e-6). Near
    the photon energies the bins are far finer than the broadening, and bin i lies at i - 1. Well
    above them a line's tail is smooth, and the bins lie evenly in the logarithm of its energy.
    """

    def __init__(self, broadening: float, count: int) -> None:
        self._width, self._count = broadening / _BINS_PER_BROADENING, count
        self._near = max(2 * count * _BINS_PER_ENERGY, _LEAST_NEAR_BINS)
        self._first_far = self._near + _APART
        # Re H + Im H holds all of H, for the one is symmetric and the other antisymmetric.
        self.weights = np.zeros((3, 3, self._first_far + _FAR_BINS))

    def binned(self, energies: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The bins that n lines reach, and what they add to the `weights`. v has shape (3, n)."""
        position = energies / self._width
        far = position >= self._near
        position[far] = self._first_far + _BINS_PER_FACTOR_E * np.log(position[far] / self._near)
        below, x = np.divmod(np.minimum(position, self.weights.shape[2] - _APART), 1)
        bins = (below.astype(int) + np.arange(4)[:, None]).ravel()
        before, at, after, beyond = x + 1, x, x - 1, x - 2  # the distances from the four bins
        outer, inner = at * after / 6, before * beyond / 2
        shares = np.array([-outer * beyond, inner * after, -inner * at, outer * before])
        used, H = np.flatnonzero(np.bincount(bins)), (va.conj() * vb for va in v for vb in v)
        weights = [np.bincount(bins, (shares * (h.real + h.imag)).ravel())[used] for h in H]
        return used, np.reshape(weights, (3, 3, len(used)))

    def tensor(self) -> np.ndarray:
        """At `count` photon energies from zero up, shape (count, 3, 3)."""
        near, far = np.split(self.weights, [self._first_far], axis=2)
        z = _BINS_PER_ENERGY * np.arange(self._count) + 1j * _BINS_PER_BROADENING  # in bins
        total = np.zeros((3, 3, self._count), complex)
        for a, b in np.argwhere(near.any(axis=2) | near.any(axis=2).T):
            total[a, b] = self._convolved(near[a, b], near[b, a])
        used = np.flatnonzero(far.any(axis=(0, 1)))
        at = self._near * np.exp((used - 1) / _BINS_PER_FACTOR_E)
        lines, poles = np.dstack([far[..., used], far[..., used].swapaxes(0, 1)]), np.r_[at, -at]
        for part in np.array_split(np.arange(self._count), 1 + self._count * len(poles) // 2**16):
            total[..., part] += lines @ (1j / (z[part] - poles[:, None]))
        return ((1 - 1j) * total + (1 + 1j) * total.swapaxes(0, 1)).T / (2 * self._width)

    def _convolved(self, at_e: np.ndarray, at_minus_e: np.ndarray) -> np.ndarray:
        """The weights of the near bins with a Lorentzian, in units of a bin."""
        reach = np.flatnonzero(abs(at_e) + abs(at_minus_e))[-1] + 2
        both = np.zeros(2 * reach + 1)  # bins from -reach to reach
        both[reach - 1 : -2] = at_e[:reach]
        both[::-1][reach - 1 : -2] += at_minus_e[:reach]
        # Bins that are a whole number of photon energies apart make a convolution of their own.
        most = len(both[::_BINS_PER_ENERGY])
        size = 1 << int(most + self._count).bit_length()
        steps, product = np.arange(-most, self._count), np.zeros(size, complex)
        for first in range(_BINS_PER_ENERGY):
            detuning = _BINS_PER_ENERGY * steps + reach - first
            line = np.fft.fft(1j / (detuning + 1j * _BINS_PER_BROADENING), size)
            product += line * np.fft.fft(both[first::_BINS_PER_ENERGY], size)
        return np.fft.ifft(product)[most : most + self._count]
