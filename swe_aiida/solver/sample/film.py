"""Maxwell's equation together with a crystal in each layer. A sheet is a film of one layer.

Each layer's crystal is run under the whole pulse. The nonlinear part of its current radiates
through the linear sample, which gives the next fields, until they no longer change. At that fixed
point the split into a linear and a nonlinear part has dropped out.
"""

import logging
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..drive.driver import Trajectory
from ..observables.excitation import excited_share
from ..observables.harmonic_errors import ENERGY_BALANCE_WITHIN
from ..optics.stack import IMPEDANCE
from ..units import SPEED_OF_LIGHT
from .anderson import Anderson
from .layers import Layers
from .light import Light, off_zero
from .passage import Passage
from .setup import Setup
from .solution import Deposits, Solution

_log = logging.getLogger(__name__)
_RADIANS_PER_LAYER = 4.0  # of the last harmonic's source, for the first guess
_GROWTH = 1.5
_FIELDS_WITHIN = 0.01  # of the tolerance, for harmonic n is off n times as much
_MOST_ITERATIONS = 60
_LARGEST_MOVE = 0.3  # of the fields, in one iteration
_LINEAR_WITHIN, _MOST_SWEEPS = 1e-4, 20


def layers_needed(setup: Setup, light: Light) -> int:
    """At least. The source of harmonic n turns n times as fast with the depth as the pulse does."""
    if setup.sample.is_sheet:
        return 1
    phase = abs(light.slab.k[light.at_carrier]).max() * light.slab.thickness
    return 2 + math.ceil(max(setup.centre.required_order, 2) * phase / _RADIANS_PER_LAYER)


class _Linear(NamedTuple):
    """The fields at the layers of the linear film, and the current beside that of its epsilon."""

    fields: np.ndarray
    rest: np.ndarray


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
        """Harmonics are judged by what leaves of the `probe`, `less` what the pumps emit."""
        setup, light, linear = self.setup, self.light, self.light.linear(probe)
        allowed, most = _FIELDS_WITHIN * setup.tolerance, setup.sample.keys.max_layers
        layers, mixing = Layers(light, self._count), Anderson(_LARGEST_MOVE)
        weak = self._linear_film(layers, incident, 0)
        fields, before = weak.fields, np.zeros_like(linear)
        for number in range(1, _MOST_ITERATIONS + 1):
            names = [
                f"{name} in layer {n + 1} of {layers.count}, iteration {number},"
                for n in range(layers.count)
            ]
            currents, runs = setup.run(names, fields, light.axes, self.passage.clock)
            added = self._linear_film(layers, 0, currents - self.passage.linear_current(fields))
            seen = self.passage.spectrum(self.passage.window.applied(added.rest))
            emitted, following = layers.sent_out(seen) - less, weak.fields + added.fields
            rough, moving = (
                setup.error(light, x, linear + emitted)
                for x in (layers.roughness(seen), emitted - before)
            )
            outgoing, left = self._balance(
                layers, incident, weak.rest + added.rest, fields, currents, runs
            )
            found = Solution(outgoing, emitted, np.maximum(rough, moving), left, fields=fields)
            mismatch = float(np.linalg.norm(following - fields) / (np.linalg.norm(fields) or 1))
            imbalance, change = abs(found.energy_error(light, incident)), setup.centre.worst(moving)
            _log.info(
                "%s: after iteration %d the fields are consistent to %.1e, the harmonics to %.1e "
                "and the energy to %.1e",
                *(name, number, mismatch, change, imbalance),
            )
            settled = mismatch <= allowed and change <= setup.tolerance
            balances = imbalance <= ENERGY_BALANCE_WITHIN / 2
            # What fields that agree so well leave of the balance is the layers' fault.
            is_stuck = not balances and mismatch < ENERGY_BALANCE_WITHIN / 30
            too_few = is_stuck or setup.centre.worst(rough) > setup.tolerance
            if too_few and 1 < layers.count < most:
                more = Layers(light, min(math.ceil(_GROWTH * layers.count), most))
                drift = Anderson(_LARGEST_MOVE).next(fields, following) - weak.fields
                weak, mixing = self._linear_film(more, incident, 0), Anderson(_LARGEST_MOVE)
                fields = weak.fields + np.tensordot(layers.interpolation(more.depth), drift, 1)
                layers = more
            elif settled and (balances or is_stuck):
                break
            else:
                fields = mixing.next(fields, following)
            before = emitted
        return replace(found, faults=_faults(settled, mismatch, imbalance))

    def _linear_film(
        self, layers: Layers, incident: np.ndarray | float, source: np.ndarray | float
    ) -> _Linear:
        """Under an incident spectrum, and a current in time.

        The slab's epsilon is smoothed, and what it misses of the lines is iterated here.
        Where the layers cannot follow the light, that would turn into gain, and is left out.
        """
        passage, slab = self.passage, self.light.slab
        free = passage.field(np.array([slab.inside(slab.waves(incident), z) for z in layers.depth]))
        fields, mixing = free, Anderson()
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
        return _Linear(found, rest)

    def _slab_current(self, fields: np.ndarray) -> np.ndarray:
        return self.light.filtered(fields, self._sigma)

    def _balance(
        self,
        layers: Layers,
        incident: np.ndarray,
        rest: np.ndarray,
        fields: np.ndarray,
        currents: np.ndarray,
        runs: list[Trajectory],
    ) -> tuple[np.ndarray, Deposits]:
        """A layer absorbs the work that its run has seen done, and linearly what comes later."""
        light, slab = self.light, self.light.slab
        spectra, waves = layers.radiated(self.passage.spectrum(rest), incident)
        in_all = [light.fluence(IMPEDANCE * self._sigma.real * abs(E) ** 2) for E in spectra]
        during = self.passage.field(spectra)
        work = fields * currents - during * self._slab_current(during)
        outgoing = slab.outgoing(waves, incident)
        lost = light.incident_fluence(incident) - sum(light.outgoing_fluences(outgoing))
        return outgoing, Deposits(
            passive_fluence=lost - light.fluence(slab.absorbed(waves, incident)),
            depth=layers.depth,
            thickness=layers.thickness,
            fluence=layers.thickness * (in_all + light.step * work.sum(axis=(1, 2))),
            peak_field=np.linalg.norm(fields, axis=2).max(axis=1),
            excited_share=np.array([excited_share(run.populations) for run in runs]),
        )


def _faults(settled: bool, mismatch: float, imbalance: float) -> tuple[str, ...]:
    if not settled:
        return (
            f"after {_MOST_ITERATIONS} iterations the fields in the sample still change by "
            f"{mismatch:.1e}: the pulses alter it too much (weaken them, or thin it)",
        )
    if imbalance > ENERGY_BALANCE_WITHIN:
        return (
            "the reflected, transmitted and absorbed energy miss the incident one by "
            f"{imbalance:.1e} of it (raise sample.max_layers)",
        )
    return ()
