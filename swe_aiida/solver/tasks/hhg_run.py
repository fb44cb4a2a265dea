"""One run of a strong pulse on one supercell, with the evidence for its harmonics."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ...common.errors import InputError
from ...common.key_types import SERIES, Count, Time, Tolerance
from ..drive.driver import Trajectory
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
from ..pulses.pulse import all_axes, span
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


@dataclass(frozen=True, eq=False)
class Run:
    cell: Supercell
    gap: float
    evidence: Evidence
    checks: Checks
    snapshots: dict[str, Any]


class Experiment:
    """A crystal under the pulses of a job, which can be run on any supercell."""

    def __init__(self, system: System, keys: HHGKeys) -> None:
        self.system, self.keys = system, keys
        self.surface = Surface(system, keys.pulses, "hhg")
        self.pulses = self.surface.pulses
        if keys.focus and not self.surface.radiates:
            raise InputError(
                "hhg.focus needs a sheet or a bulk crystal, with every field in the plane of its "
                "surface"
            )
        self.decoherence = Decoherence.from_keys(keys.decoherence, self.pulses)
        self.sectors = system.sectors(all_axes(self.pulses), "hhg.pulses")
        self.operators = system.operators.joined(*(RESOLVED[by]() for by in keys.resolved_by))
        self.operator_names = self.operators.names(system.model, system.occupation)
        # Half of the tolerance is left to the supercell.
        compiled = system.engine == "compiled"
        # A sheet binds its excitons too strongly for exponential steps, and takes seconds anyway.
        bulk = system.model.dimensions == 3
        exponential = compiled and bulk and not system.began_without_exponential_steps("HHG")
        limits = keys.tolerance / 2, keys.time_step_au, exponential
        self.step = StepChoice(self.pulses, self.decoherence, *limits)
        allowed = keys.precision == "auto" and compiled
        self.single = SinglePrecision(allowed, keys.tolerance, bulk)
        self.start, end = span(self.pulses)
        self.end = end + keys.after_pulse_fs * FS
        if not all(self.start - 1e-6 <= t * FS <= self.end + 1e-6 for t in keys.snapshots_fs):
            raise InputError(
                f"hhg.snapshots_fs should lie within the run, from {self.start / FS:.4g} to "
                f"{self.end / FS:.4g} fs; after_pulse_fs makes it longer"
            )
        self.bands = BandErrors.of(system, self.pulses)

    def crystal(self, cell: Supercell) -> Crystal:
        # With the field's symmetry the kernels keep only a part of the state.
        whole = self.keys.snapshots_fs or self.operators
        return self.system.crystal(cell, self.sectors) if whole else self.symmetric(cell)

    def run(self, cell: Supercell) -> Run:
        crystal = self.crystal(cell)
        evidence = self._evolve(crystal)
        clock, run = evidence.clock, evidence.run
        inside = snapshots(crystal, self.pulses, clock, run.snapshots)
        return Run(cell, crystal.gap, evidence, Checks.of(run, clock), inside)

    def dephasing_moves_populations(self, run: Run) -> bool:
        """Real-space dephasing does not keep rho positive, and no supercell would mend that.

        With no gap the supercell can do so too, even where the harmonics hold.
        """
        return self.decoherence.beta > 0 and run.gap > self.pulses[0].frequency

    def symmetric(self, cell: Supercell) -> Crystal:
        """Operations that move orbitals to other cells change a spectrum by about the supercell's
        error. `auto` bounds that; on a given supercell they need an empty edge."""
        across_cells = self.keys.supercell == "auto" or self._has_empty_edge(cell)
        return self.system.crystal(cell, self.sectors, all_axes(self.pulses), across_cells)

    def _has_empty_edge(self, cell: Supercell) -> bool:
        speed = largest_pair_speed(self.system.model) if self.decoherence.beta else 0.0
        return cell.inner_radius >= self.decoherence.reach_of_pairs(speed, _DECAYS_TO_EMPTY_EDGE)

    def _evolve(self, crystal: Crystal, retries: int = _RETRIES) -> Evidence:
        self.step.suit(crystal, self.end - self.start, self.keys.supercell != "auto")
        clock = self.step.clock(self.start, self.end, [t * FS for t in self.keys.snapshots_fs])

        def evidence_of(run: Trajectory) -> Evidence:
            window = Window.around(clock, self.pulses, self.keys.after_pulse_fs * FS)
            photon = self.pulses[0].frequency
            return Evidence(run, window, photon, self.step, crystal.gap, self.bands)

        work = clock.steps * crystal.cell.size * crystal.model.orbitals**2
        pilot = partial(self._pilot, crystal.cell)
        single = not clock.exponential and self.single.is_worth_trying(work, pilot)
        suffices = (lambda run: self.single.suffices(evidence_of(run))) if single else None
        drive = self.decoherence, self.pulses, clock, self.operators
        try:
            evidence = evidence_of(self.system.propagate("HHG", crystal, *drive, suffices))
            self.single.learn_from(evidence, single)
            return evidence
        except Diverged:
            if self.keys.time_step_au or not retries:
                raise
        self.step.shorten("diverged")
        return self._evolve(crystal, retries - 1)

    def _pilot(self, cell: Supercell) -> Evidence:
        first, second, third = (max(n // 3, min(n, 2)) for n in cell.shape)
        pilot = Experiment(self.system, self.keys.model_copy(update={"precision": "double"}))
        return pilot.run(self.system.supercell((first, second, third))).evidence
