"""A plate that does not deplete the pulse, from a few runs.

The pulse propagates linearly. The crystal is run under the field at either face, at a few
amplitudes. The currents that the two faces give for each depth blend into each other, and radiate
through the linear slab.
"""

import numpy as np

from ..model.bands import has_free_carriers
from ..observables.linear_optics import without_false_loss
from ..optics.stack import IMPEDANCE, Waves
from ..units import SPEED_OF_LIGHT
from .face import Course, Face
from .light import Light
from .setup import Setup
from .solution import Deposits, Solution

_AMPLITUDES = 3, 5, 9, 17  # each set holds the one before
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
        slowness = float(np.clip(slowness, 1 / SPEED_OF_LIGHT, 30 / SPEED_OF_LIGHT))
        k, clock = complex(slab.k[at, axis]), setup.centre.clock
        depths = _depths(slab.thickness, abs(k), (clock.end - clock.start) / slowness / 2)
        self.course = Course(
            setup, light, depths, slowness, k.real - light.frequency[at] * slowness
        )

    def solve(self, name: str, incident: np.ndarray, pumps: np.ndarray | None) -> Solution:
        setup, light, slab = self.setup, self.light, self.light.slab
        free, outgoing = slab.waves(incident), light.linear(incident)
        alone = None if pumps is None else light.linear(pumps)
        linear = outgoing if alone is None else outgoing - alone
        faces = [
            Face(self.course, f"{name} at the {side}", depth, incident, pumps)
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
        left, depleted = self._deposits(incident, [face.deposits(count) for face in faces])
        phase = float(np.linalg.norm(distortion) / (np.linalg.norm(linear) or 1))
        faults = self._faults(incident, depleted, phase)
        return Solution(outgoing + emitted, emitted, error, left, tuple(faults), alone)

    def _deposits(self, incident: np.ndarray, of_faces: list[np.ndarray]) -> tuple[Deposits, float]:
        """And the share of the energy that the pulse should have lost beyond linear absorption."""
        light, slab, depths = self.light, self.light.slab, self.course.depths
        edges, given = np.linspace(0, slab.thickness, _LAYERS + 1), light.incident_fluence(incident)
        work, excited, peak = sum(of_faces, np.zeros((3, len(depths))))
        free = slab.waves(incident)
        lost = given - sum(light.outgoing_fluences(light.linear(incident)))
        linear = -np.diff([light.fluence(slab.flux(free, z)) for z in edges])
        nonlinear = self._integrated(work.clip(0), edges)  # rounding adds up over a thick plate
        left = Deposits(
            passive_fluence=lost - linear.sum(),
            depth=(edges[:-1] + edges[1:]) / 2,
            thickness=np.diff(edges),
            fluence=linear + nonlinear,
            peak_field=np.maximum.reduceat(peak, np.searchsorted(depths, edges[:-1])),
            excited_share=self._integrated(excited, edges) / np.diff(edges),
        )
        return left, float(nonlinear.sum() / (given or 1))

    def _integrated(self, values: np.ndarray, edges: np.ndarray) -> np.ndarray:
        areas = np.diff(self.course.depths) * (values[:-1] + values[1:]) / 2
        return np.diff(np.interp(edges, self.course.depths, np.r_[0, areas.cumsum()]))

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

    def _sent_out(self, faces: list[Face], counts: list[int]) -> list[Waves]:
        """The waves that the nonlinear current makes, from so many amplitudes at each face."""
        light, slab, z = self.light, self.light.slab, self.course.depths
        down, up = np.zeros((2, len(counts), *slab.k.shape), complex)
        last = min(2 * self.setup.centre.required_order + 3, len(self.setup.centre.amplitudes))
        edges = np.searchsorted(light.frequency, light.carrier * (np.arange(last + 1) + 0.5))
        for n in range(1, last + 1) if faces else ():
            band = slice(edges[n - 1], edges[n])
            parts = [x.harmonic(n, band, count) for count in counts for x in faces]
            spectra, profiles = (np.concatenate(x) for x in zip(*parts, strict=True))
            owner = np.repeat(np.arange(len(parts)) // len(faces), [len(x) for x, _ in parts])
            along = n * self.course.slip + light.frequency[band] * self.course.slowness
            for axis in range(len(light.axes)):
                k = slab.k[band, axis]
                sent = -IMPEDANCE / (2 * slab.index[band, axis]) * spectra[..., axis]
                to_top = _filon(profiles, z, along + k)
                to_bottom = _filon(profiles[:, ::-1], slab.thickness - z[::-1], k - along)
                to_bottom *= np.exp(1j * along * slab.thickness)
                np.add.at(up[:, band, axis], owner, sent * to_top)
                np.add.at(down[:, band, axis], owner, sent * to_bottom)
        return [slab.waves(0, *x) for x in zip(down, up, strict=True)]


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
    reached = np.searchsorted(z * q.imag.min(), _DECAYS, side="right")
    rows = np.array_split(q, 1 + len(q) * reached // 2**20)
    bends = np.hstack([kinks[:, :reached] @ np.exp(1j * np.outer(z[:reached], x)) for x in rows])
    ends = np.outer(profiles[:, -1], np.exp(1j * q * z[-1])) - profiles[:, :1]
    return (ends + bends / (1j * q)) / (1j * q)
