"""Maxwell's equation together with a crystal in each layer. A sheet is a film of one layer.

Each layer's crystal is run under the whole pulse. The nonlinear part of its current radiates
through the linear sample, which gives the next fields, until they no longer change. At that fixed
point the split into a linear and a nonlinear part has dropped out.

The layers lie at Gauss's points, with a polynomial between them. So they need to follow only the
nonlinear current, which is smooth even where a harmonic is absorbed within a few nanometres.
"""

import logging
import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.polynomial.polynomial import polyval

from ..drive.driver import Trajectory
from ..observables.excitation import excited_share
from ..observables.harmonic_errors import ENERGY_BALANCE_WITHIN
from ..observables.window import planck
from ..optics.stack import IMPEDANCE, Waves
from ..units import SPEED_OF_LIGHT
from .light import Light, off_zero
from .setup import Passage, Setup, Solution

_log = logging.getLogger(__name__)
_RADIANS_PER_LAYER = 4.0  # of the last harmonic's source, for the first guess
_GROWTH = 1.5
_SLICES = 12  # between two layers, in the integral over the depth
_FIELDS_WITHIN = 0.01  # of the tolerance, for harmonic n is off n times as much
_MOST_ITERATIONS, _REMEMBERED = 60, 20
_LINEAR_WITHIN, _MOST_SWEEPS = 1e-4, 20
_LARGEST_MOVE = 0.3  # of the fields, in one iteration


def layers_needed(setup: Setup, light: Light) -> int:
    """At least. The source of harmonic n turns n times as fast with the depth as the pulse does."""
    if setup.sample.is_sheet:
        return 1
    phase = abs(light.slab.k[light.at_carrier]).max() * light.slab.thickness
    return 2 + math.ceil(max(setup.centre.required_order, 2) * phase / _RADIANS_PER_LAYER)


class _Gap(NamedTuple):
    """Between two layers, or a layer and a face, in equal slices."""

    weights: np.ndarray  # of each layer's current in each slice
    sent: np.ndarray  # the wave that a slice's unit current density sends each way
    step: np.ndarray  # exp(ikz) over a slice, and over all
    across: np.ndarray


@dataclass(frozen=True, eq=False)
class _Layers:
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
    def _gaps(self) -> list["_Gap"]:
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


class Film:
    def __init__(self, setup: Setup, light: Light, incident: np.ndarray) -> None:
        """`incident` sets only the time for which the crystals are run."""
        self.setup, self.light, slab = setup, light, light.slab
        waves, index = slab.waves(incident), slab.index[light.at_carrier].real.max()
        within = [slab.inside(waves, share * slab.thickness) for share in (0, 0.5, 1)]
        echoes = 10 * index * slab.thickness / SPEED_OF_LIGHT
        self.passage = Passage(setup, light, incident, within, echoes)
        chi = (slab.epsilon - 1) / (4 * np.pi) - setup.response.bound
        self._sigma = -1j * off_zero(light.frequency)[:, None] * chi
        self._fed_back = setup.response.followed(light.frequency)
        self._count = min(layers_needed(setup, light), setup.sample.keys.max_layers)

    def solve(self, name: str, incident: np.ndarray, pumps: np.ndarray | None) -> Solution:
        if pumps is None:
            return self._solve(name, incident, incident, 0)
        alone = self._solve(f"{name}, the pumps alone", pumps, pumps, 0)
        found = self._solve(name, incident, incident - pumps, alone.emitted)
        faults = found.faults + alone.faults
        return replace(found, faults=faults, pump_fields=alone.fields, pump_outgoing=alone.outgoing)

    def _solve(
        self, name: str, incident: np.ndarray, probe: np.ndarray, less: np.ndarray | float
    ) -> Solution:
        setup, passage, light = self.setup, self.passage, self.light
        layers, linear = _Layers(light, self._count), light.linear(probe)
        weak, weak_rest = self._linear_film(layers, incident, 0)
        fields, mixing, before = weak, _Anderson(_LARGEST_MOVE), np.zeros_like(linear)
        for iteration in range(1, _MOST_ITERATIONS + 1):
            names = [
                f"{name} in layer {n + 1} of {layers.count}, iteration {iteration},"
                for n in range(layers.count)
            ]
            currents, runs = setup.run(names, fields, light.axes, passage.clock)
            nonlinear = currents - passage.linear_current(fields)
            added, rest = self._linear_film(layers, 0, nonlinear)
            seen = passage.spectrum(passage.window.applied(rest))
            emitted = layers.sent_out(seen) - less
            too_few = setup.error(light, self._beyond_the_layers(layers, seen), linear + emitted)
            more = setup.centre.worst(too_few) > setup.tolerance and self._more_than(layers)
            if more and iteration < _MOST_ITERATIONS:
                nonlinear, layers = (
                    np.tensordot(layers.interpolation(more.depth), nonlinear, 1),
                    more,
                )
                weak, weak_rest = self._linear_film(layers, incident, 0)
                fields = weak + _at_most(
                    self._linear_film(layers, 0, nonlinear)[0], _LARGEST_MOVE, weak
                )
                mixing = _Anderson(_LARGEST_MOVE)
                continue
            mismatch = float(np.linalg.norm(weak + added - fields) / (np.linalg.norm(fields) or 1))
            moving, before = setup.error(light, emitted - before, linear + emitted), emitted
            found = self._solution(layers, incident, weak_rest + rest, fields, currents, runs)
            imbalance = abs(found.energy_error(light, incident))
            _log.info(
                "%s: after iteration %d the fields are consistent to %.1e, the harmonics to %.1e "
                "and the energy to %.1e",
                *(name, iteration, mismatch, setup.centre.worst(moving), imbalance),
            )
            allowed = _FIELDS_WITHIN * setup.tolerance
            settled = mismatch <= allowed and setup.centre.worst(moving) <= setup.tolerance
            balances = imbalance <= ENERGY_BALANCE_WITHIN / 2 or mismatch < allowed / 30
            if settled and balances:
                break
            fields = mixing.next(fields, weak + added)
        faults = []
        if not settled:
            faults.append(
                f"after {iteration} iterations the fields in the sample still change by "
                f"{mismatch:.1e}: the pulses alter it too much (weaken them, or thin it)"
            )
        elif imbalance > ENERGY_BALANCE_WITHIN:
            faults.append(
                "the reflected, transmitted and absorbed energy miss the incident one by "
                f"{imbalance:.1e} of it (shorten hhg.time_step_au)"
            )
        return replace(found, emitted=emitted, error=np.maximum(too_few, moving), faults=faults)

    def _linear_film(
        self, layers: _Layers, incident: np.ndarray | float, source: np.ndarray | float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The fields in the linear film, and the current beside that of the slab's epsilon.

        That epsilon is smoothed, and what it misses of the crystal's lines is iterated here.
        Where the layers cannot follow the light, that would turn into gain, and is left out.
        """
        passage, slab = self.passage, self.light.slab
        free = passage.field(np.array([slab.inside(slab.waves(incident), z) for z in layers.depth]))
        fields, mixing = free, _Anderson(np.inf)
        for _ in range(_MOST_SWEEPS):
            missed = passage.linear_current(fields) - self._slab_current(fields)
            missed = self.light.filtered(missed * passage.taper, layers.resolved * self._fed_back)
            rest = source * passage.taper + missed
            found = free + passage.field(
                layers.radiated(passage.spectrum(rest) * self._fed_back)[0]
            )
            if np.linalg.norm(found - fields) <= _LINEAR_WITHIN * np.linalg.norm(found):
                break
            fields = mixing.next(fields, found)
        return found, rest

    def _slab_current(self, fields: np.ndarray) -> np.ndarray:
        return self.light.filtered(fields, self._sigma)

    def _beyond_the_layers(self, layers: _Layers, sources: np.ndarray) -> np.ndarray:
        """What the last polynomials send out: two, since a symmetric film lacks every other."""
        if layers.count == 1:
            return np.zeros((2, *sources.shape[1:]))
        smoothed = layers.interpolation(layers.depth, max(layers.count - 2, 2))
        return layers.sent_out(sources - np.tensordot(smoothed, sources, 1))

    def _more_than(self, layers: _Layers) -> _Layers | None:
        count = min(math.ceil(_GROWTH * layers.count), self.setup.sample.keys.max_layers)
        return _Layers(self.light, count) if count > layers.count else None

    def _solution(
        self,
        layers: _Layers,
        incident: np.ndarray,
        rest: np.ndarray,
        fields: np.ndarray,
        currents: np.ndarray,
        runs: list[Trajectory],
    ) -> Solution:
        """A layer absorbs the work that its run has seen done, and linearly what comes later."""
        light, slab = self.light, self.light.slab
        spectra, waves = layers.radiated(self.passage.spectrum(rest), incident)
        in_all = [light.fluence(IMPEDANCE * self._sigma.real * abs(E) ** 2) for E in spectra]
        during = self.passage.field(spectra)
        work = fields * currents - during * self._slab_current(during)
        outgoing = slab.outgoing(waves, incident)
        lost = light.incident_fluence(incident) - sum(light.outgoing_fluences(outgoing))
        return Solution(
            outgoing=outgoing,
            emitted=np.zeros(0),
            error=np.zeros(0),
            passive_fluence=lost - light.fluence(slab.absorbed(waves, incident)),
            depth=layers.depth,
            thickness=layers.thickness,
            fluence=layers.thickness * (in_all + light.step * work.sum(axis=(1, 2))),
            peak_field=np.linalg.norm(fields, axis=2).max(axis=1),
            excited_share=np.array([excited_share(run.populations) for run in runs]),
            faults=[],
            fields=fields,
        )


class _Anderson:
    """Anderson's mixing, which converges even where carriers make the plain iteration overshoot."""

    def __init__(self, largest_move: float) -> None:
        self._largest_move = largest_move
        self._given: list[np.ndarray] = []
        self._misses: list[np.ndarray] = []

    def next(self, given: np.ndarray, found: np.ndarray) -> np.ndarray:
        x, miss = given.ravel(), (found - given).ravel()
        self._given, self._misses = (
            [*self._given[-_REMEMBERED:], x],
            [*self._misses[-_REMEMBERED:], miss],
        )
        steps, changes = np.diff(self._given, axis=0).T, np.diff(self._misses, axis=0).T
        move = miss - (steps + changes) @ np.linalg.lstsq(changes, miss, 1e-10)[0]
        return given + _at_most(move, self._largest_move, x).reshape(given.shape)


def _at_most(move: np.ndarray, share: float, of: np.ndarray) -> np.ndarray:
    size = np.linalg.norm(move) / (np.linalg.norm(of) or 1)
    return move if size <= share else move * share / size
