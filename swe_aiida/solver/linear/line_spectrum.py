"""Sums Lorentzian lines at a cost that does not depend on how many there are, or how far away.

The lines are first shared among the four nearest points of a grid, with the weights of cubic
interpolation (error about 1e-6). Near the photon energies that grid is far finer than the
broadening. Well above them a line's tail is smooth, and the points lie evenly in its logarithm.
"""

from typing import NamedTuple

import numpy as np

ENERGIES_PER_BROADENING = 8
_BINS_PER_ENERGY = 4
_BINS_PER_BROADENING = _BINS_PER_ENERGY * ENERGIES_PER_BROADENING
_LEAST_NEAR_BINS = 1 << 16
_BINS_PER_FACTOR_E = 32
_FAR_BINS = 40 * _BINS_PER_FACTOR_E  # more than the digits of a band energy can span
_APART = 4  # bins between the two grids, so that no line has shares in both
# A Hermitian tensor is held as the real parts of these elements, and the imaginary parts.
_REAL, _IMAGINARY = np.triu_indices(3), np.triu_indices(3, 1)


class Binned(NamedTuple):
    bins: np.ndarray  # those that hold something; bin i of the fine grid lies at i - 1
    weights: np.ndarray  # (9, bins)


class LineSpectrum:
    """sum of conj(v_a) v_b i / (z - e) + v_a conj(v_b) i / (z + e), at z = w + i broadening."""

    def __init__(self, broadening: float, count: int) -> None:
        self._width, self._count = broadening / _BINS_PER_BROADENING, count
        self._near = max(2 * self._count * _BINS_PER_ENERGY, _LEAST_NEAR_BINS)
        self._first_far = self._near + _APART
        self._weights = np.zeros((9, self._first_far + _FAR_BINS))

    def binned(self, energies: np.ndarray, v: np.ndarray) -> Binned:
        """Of n lines, with v of the shape (3, n). Several threads may call this at once."""
        position = energies / self._width
        far = position >= self._near
        position[far] = self._first_far + _BINS_PER_FACTOR_E * np.log(position[far] / self._near)
        below, x = np.divmod(np.minimum(position, self._weights.shape[1] - _APART), 1)
        bins = (below.astype(int) + np.arange(4)[:, None]).ravel()
        before, at, after, beyond = x + 1, x, x - 1, x - 2  # the distances from the four bins
        outer, inner = at * after / 6, before * beyond / 2
        shares = np.array([-outer * beyond, inner * after, -inner * at, outer * before])
        used, weights = np.flatnonzero(np.bincount(bins)), []
        for elements, part in (_REAL, np.real), (_IMAGINARY, np.imag):
            for a, b in zip(*elements, strict=True):
                weights.append(np.bincount(bins, (shares * part(v[a].conj() * v[b])).ravel())[used])
        return Binned(used, np.array(weights))

    def add(self, lines: Binned) -> None:
        self._weights[:, lines.bins] += lines.weights

    def tensor(self) -> np.ndarray:
        """At `count` photon energies from zero up, shape (count, 3, 3)."""
        total = np.zeros((self._count, 3, 3), complex)
        elements = [(a, b, 1) for a, b in zip(*_REAL, strict=True)]
        elements += [(a, b, -1) for a, b in zip(*_IMAGINARY, strict=True)]
        for weights, (a, b, parity) in zip(self._weights, elements, strict=True):
            near, far = np.split(weights, [self._first_far])
            summed = (self._convolved(near, parity) + self._tails(far, parity)) / self._width
            total[:, a, b] += summed if parity > 0 else 1j * summed
            if a != b:
                total[:, b, a] += summed if parity > 0 else -1j * summed
        return total

    def _convolved(self, weights: np.ndarray, parity: int) -> np.ndarray:
        """In units of a bin. A line's mirror image has its weight times the `parity`."""
        if not weights.any():
            return np.zeros(self._count)
        reach = np.flatnonzero(weights)[-1] + 2
        both = np.zeros(2 * reach + 1)  # bins from -reach to reach
        both[reach - 1 : 2 * reach - 1] = weights[:reach]
        both += parity * both[::-1]
        # Bins that are a whole number of photon energies apart make a convolution of their own.
        most = len(both[::_BINS_PER_ENERGY])
        size = 1 << int(most + self._count).bit_length()
        steps, product = np.arange(-most, self._count), np.zeros(size, complex)
        for first in range(_BINS_PER_ENERGY):
            detuning = _BINS_PER_ENERGY * steps + reach - first
            line = np.fft.fft(1j / (detuning + 1j * _BINS_PER_BROADENING), size)
            product += line * np.fft.fft(both[first::_BINS_PER_ENERGY], size)
        return np.fft.ifft(product)[most : most + self._count]

    def _tails(self, weights: np.ndarray, parity: int) -> np.ndarray:
        z = _BINS_PER_ENERGY * np.arange(self._count) + 1j * _BINS_PER_BROADENING
        total = np.zeros(self._count, complex)
        for i in np.flatnonzero(weights):
            at = self._near * np.exp((i - 1) / _BINS_PER_FACTOR_E)
            total += 2j * weights[i] * (z if parity > 0 else at) / (z * z - at * at)
        return total
