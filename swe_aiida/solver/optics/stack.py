"""Plane waves in a crystal between passive layers, at normal incidence (docs/physics/sample.md).

Fields go as exp(-iwt). H is counted in the units of E, so that a wave's H is its index times E.
Light comes from above, and the depth z runs downwards from the crystal's top face.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..units import EV, SPEED_OF_LIGHT
from .media import Medium, refractive_index

IMPEDANCE = 4 * np.pi / SPEED_OF_LIGHT  # Z0


class Load(NamedTuple):
    """All that lies on one side of the crystal, as a column over the frequencies."""

    admittance: np.ndarray  # H over E at the crystal's face, for light that leaves it
    passing: np.ndarray  # that light's E outside, over its E at the face
    mirror: np.ndarray  # the reflection of light from outside, if E were zero at the face
    outside: np.ndarray  # the index of the half-space

    @classmethod
    def half_space(cls, index: np.ndarray | float) -> Self:
        n = np.reshape(index, (-1, 1)).astype(complex)
        return cls(n, np.ones_like(n), -np.ones_like(n), n)

    @property
    def drive(self) -> np.ndarray:
        """The H at a face with no E, for unit incident E. It follows from reciprocity."""
        return 2 * self.outside * self.passing


@dataclass(frozen=True)
class Cladding:
    """Layers with their thicknesses, from the crystal outwards, and the half-space beyond."""

    layers: tuple[tuple[Medium, float], ...]
    outside: Medium

    @property
    def media(self) -> list[Medium]:
        return [*(medium for medium, _ in self.layers), self.outside]

    def optical_thickness(self, frequency: np.ndarray) -> np.ndarray:
        paths = (medium.index(frequency / EV).real * d for medium, d in self.layers)
        return sum(paths, np.zeros_like(frequency))

    def at(self, frequency: np.ndarray) -> Load:
        *inner, outside = (medium.index(frequency / EV)[:, None] for medium in self.media)
        phases = [
            np.exp(1j * frequency[:, None] * N * d / SPEED_OF_LIGHT)
            for N, (_, d) in zip(inner, self.layers, strict=True)
        ]
        admittance, passing, mirror, _ = Load.half_space(outside)
        for N, phase in zip(inner[::-1], phases[::-1], strict=True):
            r = (N - admittance) / (N + admittance)
            passing = passing * phase * (1 + r) / (1 + r * phase**2)
            admittance = N * (1 - r * phase**2) / (1 + r * phase**2)
        for N, beyond, phase in zip(inner, [*inner, outside][1:], phases, strict=True):
            r, returned = (beyond - N) / (beyond + N), mirror * phase**2
            mirror = (r + returned) / (1 + r * returned)
        return Load(admittance, passing, mirror, outside)


class Waves(NamedTuple):
    """The free waves in a slab, each at the face from which it starts, and the whole E there."""

    down: np.ndarray
    up: np.ndarray
    at_top: np.ndarray
    at_bottom: np.ndarray


@dataclass(frozen=True, eq=False)
class Slab:
    """A linear crystal between two loads. `epsilon` has a column for each principal axis."""

    frequency: np.ndarray
    epsilon: np.ndarray
    thickness: float
    top: Load
    bottom: Load

    @cached_property
    def index(self) -> np.ndarray:
        return refractive_index(self.epsilon)

    @cached_property
    def k(self) -> np.ndarray:
        return self.frequency[:, None] * self.index / SPEED_OF_LIGHT

    def waves(
        self, incident: np.ndarray | float, down: np.ndarray | float = 0, up: np.ndarray | float = 0
    ) -> Waves:
        """Airy's sum. `down` and `up` are what sources within send to the bottom and the top."""
        N, phase = self.index, np.exp(1j * self.k * self.thickness)
        r1, r2 = ((N - x.admittance) / (N + x.admittance) for x in (self.top, self.bottom))
        entering = self.top.drive * incident / (N + self.top.admittance)
        F = (entering + r1 * (up + r2 * phase * down)) / (1 - r1 * r2 * phase**2)
        B = r2 * (F * phase + down)
        return Waves(F, B, F + B * phase + up, F * phase + B + down)

    def inside(self, waves: Waves, depth: float) -> np.ndarray:
        """The E of the free waves."""
        below = self.thickness - depth
        return waves.down * np.exp(1j * self.k * depth) + waves.up * np.exp(1j * self.k * below)

    def flux(self, waves: Waves, depth: float) -> np.ndarray:
        """Re(E* H) of the free waves, downwards."""
        H = self.index * self.inside(waves._replace(up=-waves.up), depth)
        return (self.inside(waves, depth).conj() * H).real

    def outgoing(self, waves: Waves, incident: np.ndarray | float) -> np.ndarray:
        """The reflected and the transmitted E, outside the stack."""
        reflected = self.top.passing * waves.at_top + self.top.mirror * incident
        return np.array([reflected, self.bottom.passing * waves.at_bottom])

    @cached_property
    def outside(self) -> np.ndarray:
        """The real indices of the two half-spaces."""
        return np.array([self.top.outside.real, self.bottom.outside.real])

    def fluxes(self, outgoing: np.ndarray) -> np.ndarray:
        """Re(E* H) of the reflected and the transmitted field."""
        return self.outside * abs(outgoing) ** 2

    def absorbed(self, waves: Waves, incident: np.ndarray | float) -> np.ndarray:
        """The flux that enters the crystal and does not leave it."""
        H = self.top.drive * incident - self.top.admittance * waves.at_top
        leaving = self.bottom.admittance.real * abs(waves.at_bottom) ** 2
        return (waves.at_top.conj() * H).real - leaving
