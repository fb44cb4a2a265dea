"""The nonlinear current at every depth of a plate, from runs under the field at one of its faces.

At any depth the field is taken for a(z) times a delayed copy of the face's. Harmonic n then has the
face's current at |a|, with n times the phase of a.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..observables.excitation import excited_share
from ..observables.window import planck
from ..optics.stack import Waves
from .light import Light
from .passage import Passage
from .setup import Setup

_WEAKEST = 0.4  # of the strongest field: below it a power law takes over


class Course(NamedTuple):
    """How the pulse crosses the plate."""

    setup: Setup
    light: Light
    depths: np.ndarray
    slowness: float  # of its envelope: 1 / group velocity
    slip: float  # the phase that its carrier gains on that, for each length


class Face:
    """The crystal under multiples u of the field at one face."""

    def __init__(
        self,
        course: Course,
        name: str,
        depth: float,
        incident: np.ndarray,
        pumps: np.ndarray | None,
    ) -> None:
        self.course, self.name, self.depth = course, name, depth
        setup, light, slab = course.setup, course.light, course.light.slab
        spectrum = slab.inside(slab.waves(incident), depth)
        self.passage = Passage(setup, light, incident, [spectrum], 0)
        self.field = self.passage.field(spectrum)
        self.pumps = (
            None if pumps is None else self.passage.field(slab.inside(slab.waves(pumps), depth))
        )
        a = self._along_the_depth(slab.waves(incident if pumps is None else incident - pumps))
        self.log_u = np.log(abs(a) + 1e-300)
        self.phase = np.angle(a) - course.slip * course.depths
        self.blend = np.cos(np.pi / 2 * (course.depths - depth) / slab.thickness) ** 2
        self._cascade = np.zeros_like(spectrum)  # what `feed_back` adds at u = 1
        self._own_rest = np.zeros_like(self.field)  # the nonlinear current at u = 1, pumps and all
        self._runs: dict[float, tuple[np.ndarray, np.ndarray]] = {}

    def feed_back(self, harmonics: np.ndarray) -> None:
        """The harmonics that are at this face mix with the pulse, and so make higher ones."""
        light = self.course.light
        passed = planck(light.frequency - 1.5 * light.carrier, light.carrier / 4)[:, None]
        passed *= self.course.setup.response.followed(light.frequency)
        field = self.field + self.passage.field(harmonics * passed)
        rest = self._run([0.0], field, f"{self.name}, with its harmonics,")[1][0]
        self._cascade = self._seen(rest - self._own_rest)

    def _seen(self, current: np.ndarray) -> np.ndarray:
        delay = np.exp(-1j * self.course.light.frequency * self.depth * self.course.slowness)
        return self.passage.spectrum(self.passage.window.applied(current)) * delay[:, None]

    def _along_the_depth(self, waves: Waves) -> np.ndarray:
        """a(z): the complex field that travels with the pulse's peak, over that at this face."""
        course, light, slab = self.course, self.course.light, self.course.light.slab
        here = slab.inside(waves, self.depth)
        is_own = abs(light.frequency - light.carrier) < light.carrier / 2
        size = np.linalg.norm(here, axis=1) * is_own
        lit = size >= 1e-4 * size.max()
        envelope = np.linalg.norm(np.fft.fft(here * lit[:, None], light.size, axis=0), axis=1)
        peak = envelope.argmax() * light.step
        frequency, k, down, up = (x[lit] for x in (light.frequency, slab.k, waves.down, waves.up))
        own = np.exp(-1j * frequency * peak) @ here[lit]

        def at(z: float) -> complex:
            E = down * np.exp(1j * k * z) + up * np.exp(1j * k * (slab.thickness - z))
            moment = peak + (z - self.depth) * course.slowness
            return complex(np.exp(-1j * frequency * moment) @ E @ own.conj())

        return np.array([at(z) for z in course.depths]) / (np.vdot(own, own).real or 1)

    def _amplitudes(self, count: int) -> np.ndarray:
        """The logarithms of the u that are run. The face's own field is among them."""
        highest = max(self.log_u.max(), 0.05)
        lowest = np.clip(self.log_u.min(), highest + np.log(_WEAKEST), highest - 0.1)
        steps = np.linspace(lowest, highest, count).round(6)
        return np.union1d(steps[abs(steps) > (highest - lowest) / (2 * count + 2)], 0)

    def _table(self, count: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each amplitude: the nonlinear current's spectrum, and what is left in the crystal."""
        wanted = self._amplitudes(count).tolist()
        if missing := [x for x in wanted if x not in self._runs]:
            fields, rest, excited = self._run(missing, self.field, self.name)
            work = self.course.light.step * (fields * rest).sum(axis=(1, 2))
            if 0 in missing:
                self._own_rest = rest[missing.index(0)].copy()
            if self.pumps is not None:
                rest -= self._run(missing, self.pumps, f"{self.name}, the pumps alone")[1]
            for i, x in enumerate(missing):
                self._runs[x] = self._seen(rest[i]), np.array([work[i], excited[i]])
        return (self._runs[x] for x in wanted)

    def _run(
        self, log_u: list[float], field: np.ndarray, name: str
    ) -> tuple[np.ndarray, np.ndarray, list[float]]:
        setup, fields = self.course.setup, np.multiply.outer(np.exp(log_u), field)
        names = [f"{name}, at {100 * np.exp(x):.6g} % of its field," for x in log_u]
        currents, runs = setup.run(names, fields, self.course.light.axes, self.passage.clock)
        excited = [excited_share(run.populations) for run in runs]
        return fields, currents - self.passage.linear_current(fields), excited

    def _weights(self, count: int, sizes: np.ndarray) -> np.ndarray:
        """Of each run at each depth, for a quantity of these sizes: a power of u between runs."""
        known, logs = self._amplitudes(count), np.log(abs(sizes) + 1e-300)
        power = max((logs[1] - logs[0]) / (known[1] - known[0]), 1)
        size = np.interp(self.log_u, known, logs) + power * np.minimum(self.log_u - known[0], 0)
        shares = np.array([np.interp(self.log_u, known, row) for row in np.eye(len(known))])
        return self.blend * shares * np.exp(np.minimum(size - logs[:, None], 50))

    def harmonic(self, n: int, band: slice, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Each run's spectrum in this band, and its weight along the depth."""
        spectra = np.array([spectrum[band] for spectrum, _ in self._table(count)])
        sizes = np.linalg.norm(spectra, axis=(1, 2)) + 1e-300
        weights = self._weights(count, sizes)
        spectra += np.multiply.outer(
            sizes / sizes[self._amplitudes(count) == 0], self._cascade[band]
        )
        return spectra, weights * np.exp(1j * n * self.phase)

    def deposits(self, count: int) -> np.ndarray:
        """Its part of the nonlinear work, the excited share and the peak field, at each depth."""
        left = np.array([x for _, x in self._table(count)]).T
        peak = self.blend * np.exp(self.log_u) * np.linalg.norm(self.field, axis=1).max()
        return np.array([*(x @ self._weights(count, x) for x in left), peak])
