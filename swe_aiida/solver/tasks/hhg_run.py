"""One run of a strong pulse on one supercell, with the evidence for its harmonics."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ...common.errors import InputError
from ...common.key_types import SERIES, Count, Time, Tolerance
from ..drive.clock import Clock
from ..drive.driver import Suffices, Trajectory
from ..drive.step_choice import StepChoice
from ..engines.interface import Crystal, Diverged
from ..model.supercell import Supercell
from ..model.velocity import largest_pair_speed
from ..observables.band_errors import BandErrors
from ..observables.focus import FocusKeys
from ..observables.harmonic_errors import Checks, Evidence
from ..observables.precision import SinglePrecision
from ..observables.resolved import RESOLVED
from ..observables.snapshots import snapshots
from ..observables.surface import Surface
from ..observables.window import Window
from ..pulses.pulse import Pulse, all_axes, span
from ..sample.arrival import field_axes, strongest_within
from ..system import System
from ..terms.decoherence import Decoherence
from ..units import FS
from .keys import DrivenKeys, OnSupercell

_RETRIES = 2  # of a run that diverges
# If pairs fall by so many factors of e on their way to the supercell's edge, it does not matter
# which image a cell there takes, and operations that move orbitals to other cells hold too.
_DECAYS_TO_EMPTY_EDGE = 0.5


class HHGKeys(DrivenKeys, OnSupercell):
    after_pulse_fs: Annotated[Time, Field(ge=0)] = 0.0
    snapshots_fs: Annotated[list[Time], SERIES] = Field(default_factory=list)
    gate_fs: Annotated[list[Time], Field(min_length=2, max_length=2)] | None = None
    focus: FocusKeys | None = None
    resolved_by: list[Literal["spin", "valley"]] = Field(default_factory=list)
    budget: Count | None = None
    tolerance: Tolerance = 0.1
    precision: Literal["auto", "double"] = "auto"
    time_step_au: Annotated[float, Field(ge=1e-6)] | None = None

    @model_validator(mode="after")
    def _can_keep_its_budget(self) -> Self:
        if self.budget and self.supercell != "auto":
            raise ValueError("budget chooses the supercell; leave out the one or the other")
        given = self.decoherence
        if self.budget and given and not (given.real_space and given.real_space.beta_au != 0):
            raise ValueError("budget needs decoherence.real_space, which keeps the pairs near")
        return self

    @model_validator(mode="after")
    def _has_something_to_see(self) -> Self:
        if all(pulse.pump for pulse in self.pulses):
            raise ValueError("every pulse is a pump, so nothing is left once they are subtracted")
        if self.gate_fs and self.gate_fs[0] >= self.gate_fs[1]:
            raise ValueError("gate_fs should be its start and then its end, as [-10, 10]")
        return self


@dataclass(frozen=True, eq=False)
class Run:
    """The `evidence` is that of the signal: the `whole` run, less that under the pumps alone."""

    cell: Supercell
    gap: float
    whole: Trajectory
    evidence: Evidence
    checks: Checks
    snapshots: dict[str, Any]


class Experiment:
    """A crystal under the pulses of a job, which can be run on any supercell."""

    def __init__(self, system: System, keys: HHGKeys) -> None:
        self.system, self.keys = system, keys
        self.surface = Surface(system, keys.pulses, "hhg")
        if (keys.focus or system.sample) and not self.surface.radiates:
            raise InputError(
                f"{'sample' if system.sample else 'hhg.focus'} needs a sheet or a bulk crystal, "
                "with every field in the plane of its surface: oblique incidence is not supported"
            )
        # In the job's order. A sample's supercell and step are chosen where the field is strongest.
        self.within, self.axes = self.surface.pulses, all_axes(self.surface.pulses)
        if system.sample:
            self.within = strongest_within(system, system.sample, self.surface)
            self.axes = field_axes(system, self.surface)
        self.probes = [pulse for pulse in self.within if not pulse.pump]
        self.pumps = [pulse for pulse in self.within if pulse.pump]
        self.pulses = self.probes + self.pumps
        self.decoherence = Decoherence.from_keys(keys.decoherence, self.pulses)
        self.sectors = system.sectors(self.axes, "hhg.pulses")
        self.operators = system.operators.joined(*(RESOLVED[by]() for by in keys.resolved_by))
        self.operator_names = self.operators.names(system.model, system.occupation)
        # Half of the tolerance is left to the supercell.
        compiled = system.engine == "compiled"
        exponential = compiled and not system.began_without_exponential_steps("HHG")
        limits = keys.tolerance / 2, keys.time_step_au, exponential
        self.step = StepChoice(self.pulses, self.decoherence, *limits)
        allowed = keys.precision == "auto" and compiled and not self.pumps
        self.single = SinglePrecision(allowed, keys.tolerance, system.model.dimensions == 3)
        self.start, end = span(self.pulses)
        self.end = end + keys.after_pulse_fs * FS
        for key in "snapshots_fs", "gate_fs":
            if not all(
                self.start - 1e-6 <= t * FS <= self.end + 1e-6 for t in getattr(keys, key) or ()
            ):
                raise InputError(
                    f"hhg.{key} should lie within the run, from {self.start / FS:.4g} to "
                    f"{self.end / FS:.4g} fs; after_pulse_fs makes it longer"
                )
        self.bands = BandErrors.of(system, self.pulses)

    def crystal(self, cell: Supercell) -> Crystal:
        # With the field's symmetry the kernels keep only a part of the state.
        whole = self.keys.snapshots_fs or self.operators
        return self.system.crystal(cell, self.sectors) if whole else self.symmetric(cell)

    def run(self, cell: Supercell) -> Run:
        return self._evolve(self.crystal(cell))

    def in_own_field(self, run: Run, drive: Sequence[Pulse], pumps: Sequence[Pulse] = ()) -> Run:
        """The same again under other fields, which are near enough for the same supercell."""
        task, clock = "HHG in the sheet's own field", run.evidence.clock
        found = self._observe(task, self.crystal(run.cell), clock, drive, pumps)
        found.evidence.supercell_error = run.evidence.supercell_error
        return found

    def window(self, clock: Clock, longer: float = 0.0) -> Window:
        if gate := self.keys.gate_fs:
            return Window.gate(clock, gate[0] * FS, gate[1] * FS)
        return Window.around(clock, self.probes, self.keys.after_pulse_fs * FS + longer)

    def less_pumps(
        self, task: str, crystal: Crystal, clock: Clock, whole: Trajectory, pumps: Sequence[Pulse]
    ) -> Trajectory:
        if not pumps:
            return whole
        task, clock = f"{task} under the pumps alone", replace(clock, snapshots=())
        alone = self.system.propagate(task, crystal, self.decoherence, pumps, clock)
        names = "field", "conserving_current", "half_way_current", "quarter_way_current"
        return replace(whole, **{x: getattr(whole, x) - getattr(alone, x) for x in names})

    def dephasing_moves_populations(self, run: Run) -> bool:
        """Real-space dephasing does not keep rho positive, and no supercell would mend that.

        With no gap the supercell can do so too, even where the harmonics hold.
        """
        return self.decoherence.beta > 0 and run.gap > self.pulses[0].frequency

    def symmetric(self, cell: Supercell) -> Crystal:
        """Operations that move orbitals to other cells change a spectrum by about the supercell's
        error. `auto` bounds that; on a given supercell they need an empty edge."""
        across_cells = self.keys.supercell == "auto" or self._has_empty_edge(cell)
        return self.system.crystal(cell, self.sectors, self.axes, across_cells)

    def _has_empty_edge(self, cell: Supercell) -> bool:
        speed = largest_pair_speed(self.system.model) if self.decoherence.beta else 0.0
        return cell.inner_radius >= self.decoherence.reach_of_pairs(speed, _DECAYS_TO_EMPTY_EDGE)

    def _evolve(self, crystal: Crystal, retries: int = _RETRIES) -> Run:
        self.step.suit(crystal, self.end - self.start, self.keys.supercell != "auto")
        clock = self.step.clock(self.start, self.end, [t * FS for t in self.keys.snapshots_fs])
        work = clock.steps * crystal.cell.size * crystal.model.orbitals**2
        pilot = partial(self._pilot, crystal.cell)
        single = not clock.exponential and self.single.is_worth_trying(work, pilot)

        def suffices(run: Trajectory) -> bool:
            return self.single.suffices(self._evidence(run, clock, crystal))

        try:
            drive = self.pulses, self.pumps, suffices if single else None
            found = self._observe("HHG", crystal, clock, *drive)
            self.single.learn_from(found.evidence, single)
            return found
        except Diverged:
            if self.keys.time_step_au or not retries:
                raise
        self.step.shorten("diverged")
        return self._evolve(crystal, retries - 1)

    def _observe(
        self,
        task: str,
        crystal: Crystal,
        clock: Clock,
        pulses: Sequence[Pulse],
        pumps: Sequence[Pulse],
        suffices: Suffices | None = None,
    ) -> Run:
        drive = self.decoherence, pulses, clock, self.operators
        whole = self.system.propagate(task, crystal, *drive, suffices)
        evidence = self._evidence(
            self.less_pumps(task, crystal, clock, whole, pumps), clock, crystal
        )
        inside = snapshots(crystal, pulses, clock, whole.snapshots)
        return Run(crystal.cell, crystal.gap, whole, evidence, Checks.of(whole, clock), inside)

    def _evidence(self, signal: Trajectory, clock: Clock, crystal: Crystal) -> Evidence:
        photon = self.pulses[0].frequency
        return Evidence(signal, self.window(clock), photon, self.step, crystal.gap, self.bands)

    def _pilot(self, cell: Supercell) -> Evidence:
        first, second, third = (max(n // 3, min(n, 2)) for n in cell.shape)
        pilot = Experiment(self.system, self.keys.model_copy(update={"precision": "double"}))
        return pilot.run(self.system.supercell((first, second, third))).evidence
