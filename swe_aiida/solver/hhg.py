"""The strong-field response of a job: currents, populations, harmonics and their evidence."""

import logging
from dataclasses import asdict, dataclass

import numpy as np

from . import multistep, spectrum
from .clock import Clock
from .crystal import Crystal
from .decoherence import Decoherence
from .errors import InputError, SolverError
from .evidence import Checks, Evidence, holds_up_to
from .interaction import Interaction
from .job import HHGKeys, InteractionKeys
from .lanczos import check_stability
from .model import Model
from .occupation import Occupation
from .progress import Progress
from .propagator import Diverged, Evolution, Trajectory
from .pulse import Pulse
from .reflection import find_reflection
from .result import Harmonics
from .sectors import find_sectors
from .sizes import Ladder, default_max_cells
from .supercell import Supercell
from .time_step import top_frequency
from .units import ANGSTROM, EV, FS

_log = logging.getLogger(__name__)
_MOST_STEPS = 20_000_000


@dataclass(frozen=True, eq=False)
class _Attempt:
    """A run on one supercell."""

    cell: Supercell
    interaction: Interaction | None
    gap: float
    evidence: Evidence
    checks: Checks


def harmonics(
    model: Model,
    occupation: Occupation,
    interaction: InteractionKeys | None,
    keys: HHGKeys,
    threads: int,
) -> Harmonics:
    problem = _Problem(model, occupation, interaction, keys, threads)
    if keys.supercell != "auto":
        return problem.report(
            [problem.attempt(Supercell(model.lattice, model.periodic, keys.supercell))]
        )
    cutoff = (interaction and interaction.cutoff_angstrom) or 0.0
    ladder = Ladder(model, keys.max_cells or default_max_cells(model), cutoff * ANGSTROM)
    attempts: list[_Attempt] = []
    while True:
        attempt = problem.attempt(ladder.cell)
        evidence = attempt.evidence
        excess = evidence.worst(evidence.supercell_error) / keys.tolerance
        evidence.confirm(attempts[-1].evidence if attempts else None)
        attempts.append(attempt)
        holds = evidence.worst(evidence.supercell_error) <= keys.tolerance
        if holds and attempt.checks.populations_hold:
            break
        if not ladder.climb(2 if excess > 100 else 1.5 if excess > 5 else 1.2):
            break
    return problem.report(attempts)


class _Problem:
    def __init__(
        self,
        model: Model,
        occupation: Occupation,
        interaction: InteractionKeys | None,
        keys: HHGKeys,
        threads: int,
    ) -> None:
        self.model, self.occupation, self.interaction = model, occupation, interaction
        self.keys, self.threads = keys, threads
        self.pulses = [Pulse.from_keys(pulse) for pulse in keys.pulses]
        self.decoherence = Decoherence.from_keys(keys.decoherence, self.pulses)
        self.directions = np.array([pulse.direction for pulse in self.pulses])
        self.sectors = find_sectors(model, self.directions)
        # A pair emits within half a cycle of its birth, if decoherence lets it live that long.
        half_cycle = max(min(np.pi / pulse.frequency, 2 * pulse.fwhm) for pulse in self.pulses)
        self.memory = 1 / max(
            1 / half_cycle, self.decoherence.dephasing + self.decoherence.relaxation
        )
        self.top = self.step = 0.0

    def attempt(self, cell: Supercell) -> _Attempt:
        interaction = Interaction.from_keys(self.interaction, self.model, cell)
        reflection = find_reflection(self.model, self.directions, cell.shape)
        crystal = Crystal(self.model, self.occupation, cell, self.sectors, self.threads, reflection)
        if interaction:
            check_stability(crystal, interaction)
        # Supercells are compared on one clock, unless a finer k grid finds wider bands.
        if (top := top_frequency(crystal, interaction, self.pulses)) > 1.02 * self.top:
            self.top, self.step = top, self._choose_step(top)
        clock, run = self._evolve(crystal, interaction)
        evidence = Evidence(
            run, clock, self.pulses[0].frequency, self.top, crystal.gap, self.memory
        )
        return _Attempt(cell, interaction, crystal.gap, evidence, Checks.of(run, clock))

    def _choose_step(self, top: float) -> float:
        dephasing, given = self.decoherence.dephasing, self.keys.time_step_au
        # Half of the tolerance is left to the supercell.
        own = multistep.choose_step(top, dephasing, self.memory, self.keys.tolerance / 2)
        if given and not multistep.is_stable(given, top, dephasing):
            raise InputError(
                f"hhg.time_step_au is {given:g}, too long to follow these bands, whose frequencies "
                f"reach {top / EV:.3g} eV. Leave it out, and the solver takes {own:.3g}"
            )
        return given or own

    def _evolve(
        self, crystal: Crystal, interaction: Interaction | None
    ) -> tuple[Clock, Trajectory]:
        half = max(pulse.fwhm for pulse in self.pulses)
        level = "with excitons" if interaction else "of independent particles"
        task = f"HHG {level} on {' x '.join(map(str, crystal.cell.shape))} cells"
        for _ in range(1 if self.keys.time_step_au else 3):
            # Six samples to the fastest oscillation leave room to interpolate the current.
            sample_every = max(1, int(1 / (self.top * self.step)))
            clock = Clock(-half, half + self.keys.after_pulse_fs * FS, self.step, sample_every)
            if clock.steps > _MOST_STEPS:
                raise InputError(
                    f"hhg would take {clock.steps:.1e} steps of {self.step:.2g} a.u., and at most "
                    f"{_MOST_STEPS:.0e} are allowed. Check the units of the pulses and of t2_fs"
                )
            try:
                evolution = Evolution(crystal, interaction, self.decoherence, self.pulses, clock)
                return clock, evolution.run(Progress(task))
            except Diverged:
                _log.info("%s: diverged with a step of %.3g a.u.", task, self.step)
                self.top, self.step, evolution = 1.5 * self.top, self.step / 1.5, None
        raise SolverError(
            f"the density matrix diverged with a step of {clock.step:.3g} a.u. "
            "Try a shorter hhg.time_step_au, a larger supercell or a weaker interaction"
        )

    def report(self, attempts: list[_Attempt]) -> Harmonics:
        last, tolerance, first = attempts[-1], self.keys.tolerance, self.pulses[0]
        evidence, run, interaction = last.evidence, last.evidence.run, last.interaction
        frequency, acceleration = spectrum.acceleration(evidence.clock, run.current)
        along = acceleration @ first.direction
        across = acceleration - np.outer(along, first.direction)
        in_step = holds_up_to(evidence.step_error, tolerance)
        in_supercell = holds_up_to(evidence.supercell_error, tolerance)
        faults = (
            self._shortfalls(evidence.required_order, in_step, in_supercell)
            + last.checks.failures()
        )
        level = "with excitons" if interaction else "of independent particles"
        warnings = [f"the HHG spectrum {level} is NOT CONVERGED: {fault}" for fault in faults]
        return Harmonics(
            time_fs=evidence.clock.times / FS,
            field_au=run.field,
            current_au=run.current,
            conserving_current_au=run.conserving_current,
            intraband_current_au=run.intraband_current,
            interband_current_au=run.current - run.intraband_current,
            populations=run.populations,
            energy_eV=frequency / EV,
            order=frequency / first.frequency,
            intensity_au=(abs(acceleration) ** 2).sum(axis=1),
            parallel_intensity_au=abs(along) ** 2,
            perpendicular_intensity_au=(abs(across) ** 2).sum(axis=1),
            harmonic_yield_au=evidence.amplitudes**2,
            step_error=evidence.step_error,
            supercell_error=evidence.supercell_error,
            supercells_tried=np.array([attempt.cell.shape for attempt in attempts]),
            photon_energy_eV=first.frequency / EV,
            gap_eV=last.gap / EV,
            supercell=last.cell.shape,
            time_step_au=evidence.clock.step,
            excitons=interaction is not None,
            r_min_angstrom=interaction.r_min / ANGSTROM if interaction else None,
            cutoff_angstrom=interaction.cutoff / ANGSTROM if interaction else None,
            tolerance=tolerance,
            required_order=evidence.required_order,
            step_converged_order=in_step,
            supercell_converged_order=in_supercell,
            noise_floor_au=evidence.noise_floor,
            **asdict(last.checks),
            converged=not faults,
            warnings=(*warnings, *(interaction.warnings(last.cell) if interaction else ())),
        )

    def _shortfalls(self, required: int, in_step: int, in_supercell: int) -> list[str]:
        automatic = self.keys.supercell == "auto"
        larger = "raise hhg.max_cells" if automatic else "enlarge hhg.supercell, or set it to auto"
        limits = (
            ("supercell", in_supercell, larger),
            ("time step", in_step, "shorten hhg.time_step_au"),
        )
        return [
            f"its {name} holds up to harmonic {order} of {required} ({advice})"
            for name, order, advice in limits
            if order < required
        ]
