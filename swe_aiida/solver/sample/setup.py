"""What the film and the plate share: the crystal that is run, and what they make of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..drive.clock import Clock
from ..drive.driver import Trajectory
from ..engines.interface import Crystal
from ..observables import spectrum
from ..observables.harmonic_errors import Evidence, scale_of
from ..observables.window import Window
from ..optics.sample import Sample
from ..pulses.pulse import Pulse, sampled
from ..system import System, for_each
from ..terms.decoherence import Decoherence
from .light import Light
from .linear_response import IMPULSE, LEAD, LinearResponse, impulses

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
    _longer_responses: dict[int, LinearResponse] = field(default_factory=dict)  # by their samples

    @property
    def period(self) -> float:
        return 2 * np.pi / self.centre.photon

    def drive(self, E: np.ndarray, axes: np.ndarray, clock: Clock) -> list[Pulse]:
        return [sampled(clock.times, E, axes, self.centre.photon)]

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
        if clock.samples + LEAD <= len(self.response.kernel):
            return self.response.current
        if clock.samples not in self._longer_responses:
            self._longer_responses[clock.samples] = self._measured(clock, self.response.axes)
        return self._longer_responses[clock.samples].current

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
        fluxes = light.slab.fluxes(outgoing).sum(axis=-1)
        count = len(self.centre.amplitudes)
        return np.sqrt([spectrum.yields(light.frequency, x, light.carrier)[:count] for x in fluxes])

    def error(self, light: Light, change: np.ndarray, outgoing: np.ndarray) -> np.ndarray:
        """Of each harmonic, as a share of its amplitude, on the side where that is larger."""
        scales = np.array([scale_of(side) for side in self.amplitudes(light, outgoing)])
        scales = np.maximum(scales, _WEAKER_SIDE * scales.max(axis=0))
        return np.asarray((self.amplitudes(light, change) / scales).max(axis=0))
