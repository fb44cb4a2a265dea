"""What the film and the plate share: the crystal that is run, and what they make of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..drive.clock import Clock
from ..drive.driver import Trajectory
from ..engines.interface import Crystal
from ..observables import spectrum
from ..observables.harmonic_errors import Evidence, scale_of
from ..observables.window import Window, planck
from ..optics.sample import Sample
from ..pulses.pulse import Pulse, sampled
from ..system import System, for_each
from ..terms.decoherence import Decoherence
from .light import Light
from .linear_response import IMPULSE, LEAD, LinearResponse, impulses

_TAIL = 1e-4  # of the energy at a depth: what comes later meets only the linear crystal
_WEAKER_SIDE = 0.03  # a harmonic's error on one side counts against so much of it on the other


@dataclass(frozen=True, eq=False)
class Setup:
    """`centre` is the evidence of the lone crystal under the strongest field within."""

    system: System
    sample: Sample
    crystal: Crystal
    axes: np.ndarray  # that the field may take
    direction: np.ndarray  # of the first pulse
    decoherence: Decoherence
    centre: Evidence
    top: float  # the highest frequency that its time step was chosen for
    window_on: Callable[[Clock, float], Window]  # which stays open so much longer
    tolerance: float

    @property
    def period(self) -> float:
        return 2 * np.pi / self.centre.photon

    def drive(self, field: np.ndarray, axes: np.ndarray, clock: Clock) -> list[Pulse]:
        return [sampled(clock.times, field, axes, self.centre.photon)]

    def run(
        self, names: Sequence[str], fields: np.ndarray, axes: np.ndarray, clock: Clock
    ) -> tuple[np.ndarray, list[Trajectory]]:
        """The current densities under fields (runs, n, axes), and the whole runs."""

        def one(i: int) -> Trajectory:
            drive = self.drive(fields[i], axes, clock)
            return self.system.propagate(names[i], self.crystal, self.decoherence, drive, clock)

        runs = for_each(self.system.engine, one, range(len(names)))
        currents = np.array([x.conserving_current - x.conserving_current[0] for x in runs])
        return currents @ axes.T * self.sample.per_volume / self.system.model.cell_size, runs

    def clock(self, longer: float) -> Clock:
        return replace(self.centre.clock, end=self.centre.clock.end + longer, snapshots=())

    @cached_property
    def response(self) -> LinearResponse:
        return self._measured(self.clock(self.period), self.axes).along_principal_axes()

    def linear_current(self, clock: Clock) -> Callable[[np.ndarray], np.ndarray]:
        """Under fields on this clock. A response that ended sooner would make an echo."""
        if clock.samples + LEAD > len(self.response.kernel):
            return self._measured(clock, self.response.axes).current
        return self.response.current

    def _measured(self, clock: Clock, axes: np.ndarray) -> LinearResponse:
        step = clock.step * clock.sample_every
        clock = replace(clock, end=clock.end + LEAD * step)
        names = [
            f"the linear response along axis {n + 1}, for {clock.samples} samples,"
            for n in range(len(axes))
        ]
        currents = self.run(names, impulses(clock.samples, len(axes)), axes, clock)[0]
        remainder = self.system.remainder * self.sample.per_volume
        return LinearResponse(
            axes, currents.transpose(1, 2, 0) / IMPULSE, remainder, step, self.top
        )

    def light(self, epsilon: Callable[[np.ndarray], np.ndarray], pulses: Sequence[Pulse]) -> Light:
        response, size = self.response, 2 * (len(self.centre.window.frequency) - 1)
        start, step = self.centre.clock.start, response.step
        return Light(self.sample, response.axes, epsilon, pulses, start, step, size)

    def amplitudes(self, light: Light, outgoing: np.ndarray) -> np.ndarray:
        """Of each harmonic, reflected and transmitted; shape (2, h)."""
        fluxes = (light.slab.outside * abs(outgoing) ** 2).sum(axis=-1)
        count = len(self.centre.amplitudes)
        return np.sqrt([spectrum.yields(light.frequency, x, light.carrier)[:count] for x in fluxes])

    def error(self, light: Light, change: np.ndarray, outgoing: np.ndarray) -> np.ndarray:
        """Of each harmonic, as a share of its amplitude, on the side where that is larger."""
        scales = np.array([scale_of(side) for side in self.amplitudes(light, outgoing)])
        scales = np.maximum(scales, _WEAKER_SIDE * scales.max(axis=0))
        return np.asarray((self.amplitudes(light, change) / scales).max(axis=0))


class Passage:
    """The time for which light is at some depths, and so their crystals are run.

    A run's clock starts with the pulses, and stands for the time from the sample `first` on.
    """

    def __init__(
        self,
        setup: Setup,
        light: Light,
        incident: np.ndarray,
        within: list[np.ndarray],
        echoes: float,
    ) -> None:
        """`within` are the spectra at those depths. `echoes` is how long they are waited for."""
        self.light, samples = light, setup.centre.clock.samples
        arriving = _power(light, [incident]).cumsum()
        onset, end = np.searchsorted(arriving, np.array([10 * _TAIL, 1 - _TAIL]) * arriving[-1])
        arrived = _power(light, within).cumsum()
        begins = np.searchsorted(arrived, 10 * _TAIL * arrived[-1])
        waited = arrived[: begins + 4 * samples + int(echoes / light.step)]
        ends = np.searchsorted(waited, (1 - _TAIL) * waited[-1])
        # Dispersion stretches a pulse at its front too.
        self.first = int(max(begins - onset - max(ends - begins - (end - onset), 0) // 4, 0))
        if self.first * light.step < setup.period:
            self.first = 0
        longer = min(max(ends - self.first - end, 0), light.size // 2 - samples) * light.step
        self.clock = setup.clock(longer + setup.period / 2)
        self.linear_current = setup.linear_current(self.clock)
        self.window = setup.window_on(self.clock, longer)
        t = self.clock.times
        self.taper = planck(t[-1] - t, setup.period / 2)[:, None]
        if self.first:
            self.taper *= planck(t - t[0], setup.period / 4)[:, None]

    def field(self, spectrum: np.ndarray) -> np.ndarray:
        """What a crystal is run under, for light of this spectrum."""
        during = range(self.first, self.first + self.clock.samples)
        return self.light.in_time(spectrum).take(during, axis=-2, mode="wrap") * self.taper

    def spectrum(self, current: np.ndarray) -> np.ndarray:
        return self.light.spectrum(current, self.first)


def _power(light: Light, spectra: list[np.ndarray]) -> np.ndarray:
    return np.sum([(light.in_time(x) ** 2).sum(axis=1) for x in spectra], axis=0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """Spectra are those of `Light`; an `outgoing` one is a pair, reflected and transmitted."""

    outgoing: np.ndarray
    # What the nonlinear current sends out from within the window, less what the pumps' does.
    emitted: np.ndarray
    error: np.ndarray  # of each harmonic in that
    passive_fluence: float  # what the passive layers absorb
    # Of each layer of the crystal:
    depth: np.ndarray
    thickness: np.ndarray
    fluence: np.ndarray  # that it has absorbed
    peak_field: np.ndarray
    excited_share: np.ndarray
    faults: list[str]
    # Of a film: the field in each layer, and under the pumps alone that and what goes out.
    fields: np.ndarray | None = None
    pump_fields: np.ndarray | None = None
    pump_outgoing: np.ndarray | None = None

    def energy_error(self, light: Light, incident: np.ndarray) -> float:
        """What goes out or is absorbed beyond what has come in, as a share of that."""
        total = sum(light.outgoing_fluences(self.outgoing)) + self.fluence.sum()
        given = light.incident_fluence(incident)
        return float((total + self.passive_fluence - given) / (given or 1))
