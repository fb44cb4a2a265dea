"""A film's layers, and the light that their currents send through it.

They lie at Gauss's points, with a polynomial between them. So they need to follow only the
nonlinear current, which is smooth even where a harmonic is absorbed within a few nanometres.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.polynomial.polynomial import polyval

from ..observables.window import planck
from ..optics.stack import IMPEDANCE, Waves
from .light import Light

_SLICES = 12  # between two layers, in the integral over the depth


class _Gap(NamedTuple):
    """Between two layers, or a layer and a face, in equal slices."""

    weights: np.ndarray  # of each layer's current in each slice
    sent: np.ndarray  # the wave that a slice's unit current density sends each way
    step: np.ndarray  # exp(ikz) over a slice, and over all
    across: np.ndarray


@dataclass(frozen=True, eq=False)
class Layers:
    light: Light
    count: int

    @cached_property
    def _gauss(self) -> tuple[np.ndarray, np.ndarray]:
        return legendre.leggauss(self.count)

    @property
    def depth(self) -> np.ndarray:
        return (1 + self._gauss[0]) * self.light.slab.thickness / 2

    @property
    def thickness(self) -> np.ndarray:
        return self._gauss[1] * self.light.slab.thickness / 2

    def interpolation(self, depths: np.ndarray, degrees: int | None = None) -> np.ndarray:
        """From the layers to other depths, by so many of Legendre's polynomials, or else all."""
        there = legendre.legvander(2 * depths / self.light.slab.thickness - 1, self.count - 1)
        here = legendre.legvander(self._gauss[0], self.count - 1)
        return there[:, :degrees] @ np.linalg.inv(here)[:degrees]

    @cached_property
    def _gaps(self) -> list[_Gap]:
        slab, gaps = self.light.slab, []
        for top, bottom in pairwise(np.r_[0, self.depth, slab.thickness]):
            width = (bottom - top) / _SLICES
            weights = self.interpolation(top + width * (np.arange(_SLICES) + 0.5))
            change = np.expm1(1j * slab.k * width)
            # A sheet of current sends -Z0 j / 2N each way.
            sent = -IMPEDANCE * change / (2j * slab.k * slab.index)
            gaps.append(_Gap(weights, sent, 1 + change, (1 + change) ** _SLICES))
        return gaps

    def radiated(
        self, sources: np.ndarray, incident: np.ndarray | float = 0
    ) -> tuple[np.ndarray, Waves]:
        """The spectrum of E at each layer, and the waves, from current densities at the layers."""
        down, up = np.zeros((2, self.count + 2, *sources.shape[1:]), complex)
        as_real = np.ascontiguousarray(sources).view(float)
        for n, gap in enumerate(self._gaps):
            slices = np.tensordot(gap.weights, as_real, 1).view(complex)
            down[n + 1] = gap.sent * polyval(gap.step, slices[::-1], tensor=False)
            up[n] = gap.sent * polyval(gap.step, slices, tensor=False)
        for waves, gaps in (down, self._gaps), (up[::-1], self._gaps[::-1]):
            for n, gap in enumerate(gaps):
                waves[n + 1] += waves[n] * gap.across
        free = self.light.slab.waves(incident, down[-1], up[0])
        reach = self._from_top
        return (down + up)[1:-1] + free.down * reach + free.up * reach[::-1], free

    @cached_property
    def _from_top(self) -> np.ndarray:
        return np.exp(1j * np.multiply.outer(self.depth, self.light.slab.k))

    @cached_property
    def resolved(self) -> np.ndarray:
        """1 for light whose course through the film the layers can follow, and else 0."""
        phase = self.light.slab.k * self.light.slab.thickness
        needed = phase.real / 2 + np.sqrt(phase.imag)
        return planck(1.5 * self.count - needed, self.count / 2)

    def sent_out(self, sources: np.ndarray) -> np.ndarray:
        return self.light.slab.outgoing(self.radiated(sources)[1], 0)

    def roughness(self, sources: np.ndarray) -> np.ndarray:
        """What the last polynomials send out: two, since a symmetric film lacks every other."""
        smoothed = self.interpolation(self.depth, max(self.count - 2, 2))
        return self.sent_out(sources - np.tensordot(smoothed, sources, 1))
