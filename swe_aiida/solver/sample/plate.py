"""A plate that does not deplete the pulse, from a few runs.

The pulse propagates linearly. The crystal is run under the field at either face, at a few
amplitudes. At any depth the field is taken for a(z) times a delayed copy of a face's, so harmonic n
has that face's current at |a|, with n times the phase of a. The two faces' versions blend into each
other, and radiate through the linear slab.
"""

from collections.abc import Iterator

import numpy as np

from ..model.bands import has_free_carriers
from ..observables.excitation import excited_share
from ..observables.linear_optics import without_false_loss
from ..observables.window import planck
from ..optics.stack import IMPEDANCE, Waves
from ..units import SPEED_OF_LIGHT
from .light import Light
from .setup import Passage, Setup, Solution

_AMPLITUDES = 3, 5, 9, 17  # each set holds the one before
_WEAKEST = 0.4  # of the strongest field: below it a power law takes over
_DARK = 1e-6  # of the incident field
_POINTS_PER_WAVE, _SPREADING, _FEWEST_STEPS = 128, 1.15, 64
_DECAYS = 14  # after so many decay lengths a harmonic is gone
_LAYERS = 20  # in which the energy is reported
_MOST_PHASE = 1.0


def transparent_epsilon(setup: Setup, frequency: np.ndarray) -> np.ndarray:
    response, system = setup.response, setup.system
    epsilon = response.sharp_epsilon(frequency)
    if has_free_carriers(system.model, system.occupation):
        return epsilon
    width = response.resolution + setup.decoherence.dephasing + setup.decoherence.relaxation
    return without_false_loss(frequency, epsilon, setup.crystal.gap, width)


class Plate:
    def __init__(self, setup: Setup, light: Light) -> None:
        self.setup, self.light, slab = setup, light, light.slab
        # Over a twentieth of the carrier, along the axis that it takes more nearly.
        axis, at = abs(light.axes @ setup.direction).argmax(), light.at_carrier
        near = slice(at - (reach := max(at // 40, 1)), at + reach + 1)
        slowness = np.polyfit(light.frequency[near], slab.k[near, axis].real, 1)[0]
        self.slowness = float(np.clip(slowness, 1 / SPEED_OF_LIGHT, 30 / SPEED_OF_LIGHT))
        k = complex(slab.k[at, axis])
        self.slip = (
            k.real - light.frequency[at] * self.slowness
        )  # of the carrier under the envelope
        clock = setup.centre.clock
        self.depths = _depths(slab.thickness, abs(k), (clock.end - clock.start) / self.slowness / 2)

    def solve(self, name: str, incident: np.ndarray, pumps: np.ndarray | None) -> Solution:
        setup, light, slab = self.setup, self.light, self.light.slab
        free, linear = (
            slab.waves(incident),
            light.linear(incident if pumps is None else incident - pumps),
        )
        faces = [
            _Face(self, f"{name} at the {side}", depth, incident, pumps)
            for side, depth in (("top", 0), ("bottom", slab.thickness))
            if abs(slab.inside(free, depth)).max() > _DARK * abs(incident).max()
        ]
        waves = self._sent_out(faces, [_AMPLITUDES[0]])[0]
        for face in faces:
            face.feed_back(waves.at_bottom if face.depth else waves.at_top)
        for count in _AMPLITUDES:
            emitted, coarser = (
                slab.outgoing(x, 0) for x in self._sent_out(faces, [count, (count + 1) // 2])
            )
            # The pulse's own colour is not fed back, but says how much it would have changed.
            own = light.frequency < 1.5 * light.carrier
            distortion, emitted[:, own], coarser[:, own] = emitted[:, own], 0, 0
            error = setup.error(light, emitted - coarser, linear + emitted)
            if setup.centre.worst(error) <= setup.tolerance:
                break
        edges = np.linspace(0, slab.thickness, _LAYERS + 1)
        work, excited, peak = sum(
            (x.deposits(count) for x in faces), np.zeros((3, len(self.depths)))
        )
        given, outgoing = light.incident_fluence(incident), light.linear(incident)
        lost = given - sum(light.outgoing_fluences(outgoing))
        absorbed = -np.diff([light.fluence(slab.flux(free, z)) for z in edges])
        nonlinear = self._integrated(work.clip(0), edges)  # rounding adds up over a thick plate
        layer = np.searchsorted(self.depths, edges[:-1])
        phase = np.linalg.norm(distortion) / (np.linalg.norm(linear) or 1)
        return Solution(
            outgoing=outgoing + emitted,
            emitted=emitted,
            error=error,
            passive_fluence=lost - absorbed.sum(),
            depth=(edges[:-1] + edges[1:]) / 2,
            thickness=np.diff(edges),
            fluence=absorbed + nonlinear,
            peak_field=np.maximum.reduceat(peak, layer),
            excited_share=self._integrated(excited, edges) / np.diff(edges),
            pump_outgoing=None if pumps is None else light.linear(pumps),
            faults=self._faults(incident, nonlinear.sum() / (given or 1), float(phase)),
        )

    def _integrated(self, values: np.ndarray, edges: np.ndarray) -> np.ndarray:
        areas = np.diff(self.depths) * (values[:-1] + values[1:]) / 2
        return np.diff(np.interp(edges, self.depths, np.r_[0, areas.cumsum()]))

    def _faults(self, incident: np.ndarray, absorbed: float, phase: float) -> list[str]:
        light, slab, faults = self.light, self.light.slab, []
        if absorbed > self.setup.tolerance or phase > _MOST_PHASE:
            faults.append(
                "the plate takes the pulse to propagate linearly, but to first order it loses "
                f"{absorbed:.2g} of its energy, and its field changes by {phase:.2g} times itself. "
                "Only reflected harmonics that the crystal absorbs hold (weaken the pulse, thin "
                "the sample, or give sample.method: film)"
            )
        power = abs(incident) ** 2
        own = power[abs(light.frequency - light.carrier) < light.carrier / 2].sum(axis=0)
        walks_off = np.ptp(slab.k[light.at_carrier].real) * slab.thickness > 1
        is_mixed = own.sum() < 0.99 * power.sum() or (walks_off and own.min() > 0.01 * own.sum())
        if is_mixed and self.setup.crystal.gap > 2 * light.carrier:
            faults.append(
                "the plate follows the phase matching of one colour along one principal axis, but "
                "these pulses have several. Only the harmonics that the crystal absorbs hold (give "
                "sample.method: film)"
            )
        return faults

    def _sent_out(self, faces: list["_Face"], counts: list[int]) -> list[Waves]:
        """The waves that the nonlinear current makes, from so many amplitudes at each face."""
        light, slab = self.light, self.light.slab
        down, up = np.zeros((2, len(counts), *slab.k.shape), complex)
        last = min(2 * self.setup.centre.required_order + 3, len(self.setup.centre.amplitudes))
        edges = np.searchsorted(light.frequency, light.carrier * (np.arange(last + 1) + 0.5))
        for n in range(1, last + 1) if faces else ():
            band = slice(edges[n - 1], edges[n])
            parts = [x.harmonic(n, band, count) for count in counts for x in faces]
            spectra, profiles = (np.concatenate(x) for x in zip(*parts, strict=True))
            owner = np.repeat(np.arange(len(parts)) // len(faces), [len(x) for x, _ in parts])
            along = n * self.slip + light.frequency[band] * self.slowness
            for axis in range(len(light.axes)):
                k = slab.k[band, axis]
                sent = -IMPEDANCE / (2 * slab.index[band, axis]) * spectra[..., axis]
                to_top = _filon(profiles, self.depths, along + k)
                to_bottom = _filon(profiles[:, ::-1], slab.thickness - self.depths[::-1], k - along)
                np.add.at(up[:, band, axis], owner, sent * to_top)
                np.add.at(
                    down[:, band, axis],
                    owner,
                    sent * to_bottom * np.exp(1j * along * slab.thickness),
                )
        return [slab.waves(0, *x) for x in zip(down, up, strict=True)]


class _Face:
    """The crystal under multiples u of the field at one face."""

    def __init__(
        self, plate: Plate, name: str, depth: float, incident: np.ndarray, pumps: np.ndarray | None
    ) -> None:
        self.plate, self.name, self.depth = plate, name, depth
        setup, light, slab = plate.setup, plate.light, plate.light.slab
        spectrum = slab.inside(slab.waves(incident), depth)
        self.passage = Passage(setup, light, incident, [spectrum], 0)
        self.field = self.passage.field(spectrum)
        self.pumps = (
            None if pumps is None else self.passage.field(slab.inside(slab.waves(pumps), depth))
        )
        a = self._along_the_depth(slab.waves(incident if pumps is None else incident - pumps))
        self.log_u = np.log(abs(a) + 1e-300)
        self.phase = np.angle(a) - plate.slip * plate.depths
        self.blend = np.cos(np.pi / 2 * (plate.depths - depth) / slab.thickness) ** 2
        self._cascade = np.zeros_like(spectrum)  # what `feed_back` adds at u = 1
        self._runs: dict[float, tuple[np.ndarray, np.ndarray]] = {}

    def feed_back(self, harmonics: np.ndarray) -> None:
        """The harmonics that are at this face mix with the pulse, and so make higher ones."""
        light = self.plate.light
        passed = planck(light.frequency - 1.5 * light.carrier, light.carrier / 4)[:, None]
        passed *= self.plate.setup.response.followed(light.frequency)
        field = self.field + self.passage.field(harmonics * passed)
        rest = self._run([0.0], field, f"{self.name}, with its harmonics,")[1][0]
        self._cascade = self._seen(rest - self._own_rest)

    def _seen(self, current: np.ndarray) -> np.ndarray:
        delay = np.exp(-1j * self.plate.light.frequency * self.depth * self.plate.slowness)
        return self.passage.spectrum(self.passage.window.applied(current)) * delay[:, None]

    def _along_the_depth(self, waves: Waves) -> np.ndarray:
        """a(z): the complex field that travels with the pulse's peak, over that at this face."""
        plate, light, slab = self.plate, self.plate.light, self.plate.light.slab
        here = slab.inside(waves, self.depth)
        size = np.linalg.norm(here, axis=1) * (
            abs(light.frequency - light.carrier) < light.carrier / 2
        )
        lit = size >= 1e-4 * size.max()
        envelope = np.linalg.norm(np.fft.fft(here * lit[:, None], light.size, axis=0), axis=1)
        peak = envelope.argmax() * light.step
        frequency, k = light.frequency[lit], slab.k[lit]
        own = np.exp(-1j * frequency * peak) @ here[lit]

        def at(z: float) -> complex:
            E = waves.down[lit] * np.exp(1j * k * z) + waves.up[lit] * np.exp(
                1j * k * (slab.thickness - z)
            )
            moment = peak + (z - self.depth) * plate.slowness
            return complex(np.exp(-1j * frequency * moment) @ E @ own.conj())

        return np.array([at(z) for z in plate.depths]) / (np.vdot(own, own).real or 1)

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
            work = self.plate.light.step * (fields * rest).sum(axis=(1, 2))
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
        setup, fields = self.plate.setup, np.multiply.outer(np.exp(log_u), field)
        names = [f"{name}, at {100 * np.exp(x):.6g} % of its field," for x in log_u]
        currents, runs = setup.run(names, fields, self.plate.light.axes, self.passage.clock)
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


def _depths(thickness: float, k: float, overlap: float) -> np.ndarray:
    """Dense at the faces, and in the `overlap` of the pulse with its echo from the bottom."""
    fine = 2 * np.pi / (k * _POINTS_PER_WAVE)
    widening = fine / 16 * _SPREADING ** np.arange(200)
    from_top = np.cumsum(widening[widening < thickness / _FEWEST_STEPS])
    from_bottom = np.r_[np.cumsum(widening[widening < fine]), np.arange(0, overlap, fine)]
    even = np.linspace(0, thickness, _FEWEST_STEPS + 1)
    depths = np.r_[from_top, even, thickness - from_bottom].clip(0, thickness)
    return np.unique((depths / thickness).round(10)) * thickness


def _filon(profiles: np.ndarray, z: np.ndarray, q: np.ndarray) -> np.ndarray:
    """The integral of each profile times exp(iqz), exact if it is straight between the points z."""
    q = np.where(abs(q) * z[-1] < 1e-3, 1e-3 / z[-1], q)  # as good as phase-matched
    kinks = np.diff(np.diff(profiles) / np.diff(z), prepend=0, append=0)
    reached = (
        np.searchsorted(z * q.imag.min(initial=np.inf), _DECAYS, side="right") if len(q) else 0
    )
    rows = np.array_split(q, 1 + len(q) * reached // 2**20)
    bends = np.hstack([kinks[:, :reached] @ np.exp(1j * np.outer(z[:reached], x)) for x in rows])
    ends = np.outer(profiles[:, -1], np.exp(1j * q * z[-1])) - profiles[:, :1]
    return (ends + bends / (1j * q)) / (1j * q)
