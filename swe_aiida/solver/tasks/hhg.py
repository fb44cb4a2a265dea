"""The strong-field response of a job: currents, populations, harmonics and their evidence."""

import logging
from dataclasses import asdict, dataclass, replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ...common.errors import InputError
from ...common.key_types import SERIES, Count, Time, Tolerance
from ..drive.clock import Clock
from ..engines import multistep
from ..engines.interface import Crystal, Diverged, Trajectory
from ..engines.time_step import top_frequency
from ..model.supercell import Supercell
from ..model.velocity import largest_pair_speed
from ..observables import excitation, harmonic_analysis, harmonic_lines, spectrum
from ..observables.focus import Focus, FocusKeys, sample_focus
from ..observables.harmonic_errors import WORST_MISS, Checks, Evidence, estimate_holds, holds_up_to
from ..observables.precision import SinglePrecision
from ..observables.resolved import RESOLVED
from ..observables.snapshots import snapshots
from ..observables.surface import Surface
from ..observables.window import Window
from ..pulses.pulse import all_axes, span
from ..system import System
from ..terms.decoherence import Decoherence
from ..units import ANGSTROM, EV, FS, MV_PER_CM
from .comparison import smaller_shape
from .hhg_part import Harmonics, up_to_harmonic
from .keys import DrivenKeys, OnSupercell
from .task import Task

_log = logging.getLogger(__name__)
# A supercell whose error is above so many tolerances grows to so many times its cells.
_GROWTH = (100, 8), (5, 4)
_MOST_GROWTH = 2.0  # of an edge
_WIDER_BANDS = 1.02  # a top frequency that grows by less keeps its time step
_RETRIES, _SHORTER = 2, 1.5  # of a run that diverges
_MOST_BINDING = 0.4  # of an exciton, over the gap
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
class _Attempt:
    """A run on one supercell."""

    cell: Supercell
    gap: float
    evidence: Evidence
    checks: Checks
    snapshots: dict[str, Any]


def harmonics(system: System, keys: HHGKeys) -> Harmonics:
    problem = _Problem(system, keys)
    if keys.supercell == "auto":
        return problem.report(_growing(problem))
    given = problem.attempt(system.supercell(keys.supercell))
    evidence, before = given.evidence, []
    if not problem.trusts_estimate(given.cell):
        shape = smaller_shape(keys.supercell)
        # A supercell that fails even the estimate is not worth another run.
        if evidence.worst(evidence.supercell_error) > keys.tolerance:
            evidence.confirm(None, estimate_holds=True)
        else:
            before = [problem.attempt(system.supercell(shape))] if shape != keys.supercell else []
            evidence.confirm(before[0].evidence if before else None, estimate_holds=False)
    return problem.report([*before, given])


def _growing(problem: "_Problem") -> list[_Attempt]:
    system, tolerance = problem.system, problem.keys.tolerance
    ladder = system.ladder(problem.keys.max_cells)
    attempts: list[_Attempt] = []
    while True:
        attempt = problem.attempt(ladder.cell)
        evidence, trusted = attempt.evidence, problem.trusts_estimate(ladder.cell)
        excess = evidence.worst(evidence.supercell_error) / tolerance
        if ladder.below and not attempts and trusted / WORST_MISS < excess <= 1:
            attempts.append(problem.attempt(ladder.below))  # cheaper than a larger one
        evidence.confirm(attempts[-1].evidence if attempts else None, trusted)
        attempts.append(attempt)
        holds = evidence.worst(evidence.supercell_error) <= tolerance
        if holds and (
            attempt.checks.populations_hold or problem.dephasing_moves_populations(attempt)
        ):
            return attempts
        cells = next((factor for above, factor in _GROWTH if excess > above), 1)
        if not ladder.leap(min(cells ** (1 / system.model.dimensions), _MOST_GROWTH)):
            return attempts


class _Problem:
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
        # A pair emits within half a cycle of its birth, if decoherence lets it live that long.
        half_cycle = max(min(np.pi / pulse.frequency, 2 * pulse.fwhm) for pulse in self.pulses)
        self.memory = 1 / max(
            1 / half_cycle, self.decoherence.dephasing + self.decoherence.relaxation
        )
        allowed = keys.precision == "auto" and system.engine == "compiled"
        self.single = SinglePrecision(allowed, keys.tolerance, system.model.dimensions == 3)
        self.top = self.step = 0.0
        self.start, end = span(self.pulses)
        self.end = end + keys.after_pulse_fs * FS
        if not all(self.start - 1e-6 <= t * FS <= self.end + 1e-6 for t in keys.snapshots_fs):
            raise InputError(
                f"hhg.snapshots_fs should lie within the run, from {self.start / FS:.4g} to "
                f"{self.end / FS:.4g} fs; after_pulse_fs makes it longer"
            )

    def attempt(self, cell: Supercell) -> _Attempt:
        # With the field's symmetry the kernels keep only a part of the state.
        whole = self.keys.snapshots_fs or self.operators
        crystal = self.system.crystal(cell, self.sectors) if whole else self._symmetric(cell)
        top = top_frequency(crystal, self.pulses)
        # Supercells are compared on one clock, unless a finer k grid finds wider bands.
        if top > _WIDER_BANDS * self.top:
            self.top, self.step = top, self._choose_step(top, crystal.fastest_rate)
        evidence = self._evolve(crystal)
        clock, run = evidence.clock, evidence.run
        inside = snapshots(crystal, self.pulses, clock, run.snapshots)
        return _Attempt(cell, crystal.gap, evidence, Checks.of(run, clock), inside)

    def _symmetric(self, cell: Supercell) -> Crystal:
        """Operations that move orbitals to other cells change a spectrum by about the supercell's
        error. `auto` bounds that; on a given supercell they need an empty edge."""
        across_cells = self.keys.supercell == "auto" or self._has_empty_edge(cell)
        return self.system.crystal(cell, self.sectors, all_axes(self.pulses), across_cells)

    def _has_empty_edge(self, cell: Supercell) -> bool:
        speed = largest_pair_speed(self.system.model) if self.decoherence.beta else 0.0
        return cell.inner_radius >= self.decoherence.reach_of_pairs(speed, _DECAYS_TO_EMPTY_EDGE)

    def trusts_estimate(self, cell: Supercell) -> bool:
        """It extrapolates the decay of pairs on their way, so something must make them decay."""
        rates = self.decoherence.dephasing, self.decoherence.relaxation, self.decoherence.beta
        return bool(any(rates) or self.system.terms) and estimate_holds(self.system.model, cell)

    def dephasing_moves_populations(self, attempt: _Attempt) -> bool:
        """Real-space dephasing does not keep rho positive, and no supercell would mend that.

        With no gap the supercell can do so too, even where the harmonics hold.
        """
        return self.decoherence.beta > 0 and attempt.gap > self.pulses[0].frequency

    def _choose_step(self, top: float, own_rate: float) -> float:
        dephasing, given = self.decoherence.dephasing + own_rate, self.keys.time_step_au
        # Half of the tolerance is left to the supercell.
        own = multistep.choose_step(top, dephasing, self.memory, self.keys.tolerance / 2)
        if given and not multistep.is_stable(given, top, dephasing):
            raise InputError(
                f"hhg.time_step_au is {given:g}, too long to follow these bands, whose frequencies "
                f"reach {top / EV:.3g} eV. Leave it out, and the solver takes {own:.3g}"
            )
        return given or own

    def _pilot(self, cell: Supercell) -> Evidence:
        first, second, third = (max(n // 3, min(n, 2)) for n in cell.shape)
        pilot = _Problem(self.system, self.keys.model_copy(update={"precision": "double"}))
        return pilot.attempt(self.system.supercell((first, second, third))).evidence

    def _evolve(self, crystal: Crystal, retries: int = _RETRIES) -> Evidence:
        # Six samples to the fastest oscillation leave room to interpolate the current.
        sample_every = max(1, int(1 / (self.top * self.step)))
        moments = tuple(t * FS for t in self.keys.snapshots_fs)
        clock = Clock(self.start, self.end, self.step, sample_every, moments)

        def evidence_of(run: Trajectory) -> Evidence:
            window = Window.around(clock, self.pulses, self.keys.after_pulse_fs * FS)
            photon = self.pulses[0].frequency
            return Evidence(run, window, photon, self.top, crystal.gap, self.memory)

        work = clock.steps * crystal.cell.size * crystal.model.orbitals**2
        single = self.single.is_worth_trying(work, lambda: self._pilot(crystal.cell))
        suffices = (lambda run: self.single.suffices(evidence_of(run))) if single else None
        drive = self.decoherence, self.pulses, clock, self.operators
        try:
            evidence = evidence_of(self.system.propagate("HHG", crystal, *drive, suffices))
            self.single.learn_from(evidence, single)
            return evidence
        except Diverged:
            if self.keys.time_step_au or not retries:
                raise
        _log.info("HHG diverged with a step of %.3g a.u.; trying a shorter one", self.step)
        self.top, self.step = _SHORTER * self.top, self.step / _SHORTER
        return self._evolve(crystal, retries - 1)

    def report(self, attempts: list[_Attempt]) -> Harmonics:
        last, tolerance, first = attempts[-1], self.keys.tolerance, self.pulses[0]
        evidence, interaction = last.evidence, self.system.interaction(last.cell)
        run, clock, required = evidence.run, evidence.clock, evidence.required_order
        window, current = evidence.window, run.conserving_current
        frequency, order = window.frequency, window.frequency / first.frequency
        intensities = harmonic_analysis.intensities(window, current, first)
        in_step = holds_up_to(evidence.step_error, tolerance)
        in_supercell = holds_up_to(evidence.supercell_error, tolerance)
        emission = self._emission(last, frequency / EV) if self.surface.radiates else {}
        in_focus = holds_up_to(emission["focus_error"], tolerance) if self.keys.focus else required
        faults = self._shortfalls(required, in_step, in_supercell, in_focus)
        faults += last.checks.failures(
            in_supercell >= required and self.dephasing_moves_populations(last)
        )
        warnings = [f"the HHG spectrum {self.system.level} is NOT CONVERGED: {f}" for f in faults]
        warnings += self.system.beyond_the_model(
            required * first.frequency, f"with harmonic {required}, the HHG spectrum"
        )
        yields = evidence.amplitudes**2
        excited, induced = excitation.excited_share(run.populations), self._induced_share(last)
        warnings += excitation.decoherence_warnings(self.system.level, run.populations, induced)
        symmetric = None if self.system.terms else self.system.model  # a term may break a symmetry
        is_line = harmonic_lines.lines(window, intensities["intensity_au"], self.pulses, symmetric)
        return Harmonics(
            time_fs=clock.times / FS,
            field_au=run.field,
            current_au=run.current,
            conserving_current_au=run.conserving_current,
            intraband_current_au=run.intraband_current,
            interband_current_au=run.current - run.intraband_current,
            populations=run.populations,
            operator_names=self.operator_names,
            expectation_values=run.expectation_values.reshape(clock.samples, -1),
            energy_eV=frequency / EV,
            order=order,
            **intensities,
            harmonic_yield_au=yields,
            harmonic_is_line=is_line,
            **harmonic_analysis.polarisation(window, current, first),
            cutoff_order=harmonic_analysis.cutoff_order(
                yields, last.gap / first.frequency, required
            ),
            **harmonic_analysis.gabor(window, current, first.frequency, required),
            **last.snapshots,
            step_error=evidence.step_error,
            supercell_error=evidence.supercell_error,
            supercells_tried=np.array([attempt.cell.shape for attempt in attempts]),
            photon_energy_eV=first.frequency / EV,
            gap_eV=last.gap / EV,
            scissor_eV=self.system.scissor / EV,
            supercell=last.cell.shape,
            time_step_au=clock.step,
            excitons=interaction is not None,
            r_min_angstrom=interaction.r_min / ANGSTROM if interaction else None,
            cutoff_angstrom=interaction.cutoff / ANGSTROM if interaction else None,
            tolerance=tolerance,
            required_order=required,
            step_converged_order=in_step,
            supercell_converged_order=in_supercell,
            single_precision=bool(run.single_precision),
            noise_floor_au=evidence.noise_floor,
            **asdict(last.checks),
            converged=not faults,
            warnings=(*warnings, *self.surface.warnings, *self.system.warnings(last.cell)),
            excited_share=excited,
            excited_share_from_decoherence=induced,
            inner_peak_field_MV_cm=np.array([p.peak_field for p in self.pulses]) / MV_PER_CM,
            **emission,
        )

    def _induced_share(self, last: _Attempt) -> float | None:
        if self.system.terms:  # which may decohere in ways of their own
            return None
        interaction, evidence = self.system.interaction(last.cell), last.evidence
        binding = min(interaction.strongest, _MOST_BINDING * last.gap) if interaction else 0.0
        drive = self.decoherence, self.pulses, evidence.run, evidence.clock
        return excitation.share_from_decoherence(self.system, *drive, last.gap - binding)

    def _emission(self, last: _Attempt, energy_eV: np.ndarray) -> dict[str, Any]:
        """The fields of `Harmonics` that tell what reaches a detector."""
        run, clock = last.evidence.run, last.evidence.clock
        incident = self.surface.incident_fluence(clock, run.field, run.conserving_current)

        def fluences(current: np.ndarray, share: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
            spectral = self.surface.spectral_fluence(
                last.evidence.window, share * run.field, current
            )
            by_order = spectrum.yields(energy_eV, spectral, self.pulses[0].frequency / EV)
            return spectral, by_order[: len(last.evidence.amplitudes)]

        spectral, fluence = fluences(run.conserving_current)
        found = {
            "incident_fluence_J_cm2": incident,
            "spectral_fluence_J_cm2_eV": spectral,
            "harmonic_fluence_J_cm2": fluence,
            "harmonic_efficiency": fluence / (incident or np.inf),
        }
        if not self.keys.focus:
            return found
        focus = self._focus(last, self.keys.focus)
        spectral, fluence = fluences(focus.current)
        rings = [fluences(j, u)[1] for j, u in zip(focus.currents, focus.shares, strict=True)]
        return found | {
            "focus_field_shares": focus.shares,
            "focus_current_au": focus.current,
            "focus_spectral_fluence_J_cm2_eV": spectral,
            "focus_fluence_J_cm2": fluence,
            # The pulse's own u^2 du / u integrates to a half.
            "focus_efficiency": 2 * focus.weights @ np.array(rings) / (incident or np.inf),
            "focus_error": last.evidence.change(focus.current, focus.coarser.current),
        }

    def _focus(self, last: _Attempt, keys: FocusKeys) -> Focus:
        """The weaker fields take the centre's supercell, time step and decoherence."""
        evidence, clock = last.evidence, replace(last.evidence.clock, snapshots=())
        crystal = self._symmetric(last.cell)

        def current_at(share: float) -> np.ndarray:
            task = f"HHG at {100 * share:.4g} % of the peak field"
            pulses = [pulse.scaled(share) for pulse in self.pulses]
            run = self.system.propagate(task, crystal, self.decoherence, pulses, clock)
            return run.conserving_current

        def holds(focus: Focus) -> bool:
            error = evidence.change(focus.current, focus.coarser.current)
            return evidence.worst(error) <= self.keys.tolerance

        return sample_focus(keys, evidence.run.conserving_current, current_at, holds)

    def _shortfalls(
        self, required: int, in_step: int, in_supercell: int, in_focus: int
    ) -> list[str]:
        automatic = self.keys.supercell == "auto"
        larger = "raise hhg.max_cells" if automatic else "enlarge hhg.supercell, or set it to auto"
        limits = (
            ("supercell", in_supercell, larger),
            ("time step", in_step, "shorten hhg.time_step_au"),
            ("mean over the focus", in_focus, "raise hhg.focus.max_runs"),
        )
        return [
            f"it reaches harmonic {required}, but the {name} is converged "
            f"{up_to_harmonic(order)} ({advice})"
            for name, order, advice in limits
            if order < required
        ]


TASK = Task(
    name="hhg",
    keys=HHGKeys,
    part=Harmonics,
    solve=harmonics,
    scanned={name: name for name in ("harmonic_efficiency", "harmonic_is_line")},
    rank=4,
)
