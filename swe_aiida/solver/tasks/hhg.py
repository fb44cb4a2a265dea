"""The strong-field response of a job, on a supercell that is large enough for its harmonics."""

import logging
import math
from dataclasses import replace

import numpy as np

from ..convergence import Supercells, converge
from ..model.supercell import Supercell
from ..model.velocity import largest_pair_speed
from ..observables.harmonic_errors import ENERGY_BALANCE_WITHIN, WORST_MISS, estimate_holds
from ..system import System
from .hhg_part import Harmonics
from .hhg_report import report
from .hhg_run import Experiment, HHGKeys, Run
from .task import Task

_log = logging.getLogger(__name__)
# A supercell whose error is above so many tolerances grows to so many times its cells.
_GROWTH = (100, 8), (5, 4)
_MOST_GROWTH = 2.0  # of an edge
# In bulk, an edge grows by so much until the supercell holds this share of a fast pair's flight.
_GROWTH_IN_BULK = (2.0, 1 / 3), (1.5, 0.7), (1.15, np.inf)
# Of the tolerance: the first harmonic sets the field within, and so all others to its n-th power.
_FUNDAMENTAL_IN_A_SAMPLE = 0.1
_FAR_OFF, _GROWTH_IF_FAR_OFF = 50, 1.3  # in tolerances; of an edge

_SCANNED = "harmonic_efficiency", "transmitted_efficiency", "harmonic_is_line", "converged_order"


def harmonics(system: System, keys: HHGKeys) -> Harmonics:
    ladder = _Refinements(Experiment(system, keys))
    last = converge(ladder.compute, ladder.balance_energy, ladder.grow, ladder.sample_more_often)
    return report(ladder.experiment, last, ladder.cells.tried)


class _Refinements:
    """Of the supercell, and of an exponential step, whose error is only roughly known before."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment, self.keys, system = experiment, experiment.keys, experiment.system
        self.model, self.given, share = system.model, self.keys.supercell != "auto", 1.0
        # There a size more doubles the cost, so it pays to foresee the error.
        in_bulk = self.model.dimensions == 3 and not self.given
        self.extrapolating = in_bulk and experiment.decoherence.beta > 0
        if in_bulk and system.engine == "compiled":
            share = experiment.crystal(system.supercell((6, 6, 6))).memory_share
        if self.extrapolating:  # excitons need the last three sizes of independent particles
            system = replace(system, tried_before=system.tried_before[-3:][:1])
        self.cells = Supercells(
            system, self.keys.supercell, self.keys.max_cells, experiment.run, share
        )

    def compute(self) -> Run:
        run = self.cells.compute()
        self.cells.forget(lambda other: other.evidence.clock != run.evidence.clock)
        return run

    def balance_energy(self, run: Run) -> bool:
        """Its error goes as the step's square, on any supercell. So a small one shows it."""
        excess = run.checks.energy_balance_error / ENERGY_BALANCE_WITHIN
        if excess <= (1 if self.given else 0.9) or not self._may_shorten(run):
            return False
        self.experiment.step.shorten("does not balance its energy", math.sqrt(excess / 0.75))
        return True

    def sample_more_often(self, run: Run) -> bool:
        """If the spectrum goes on beyond what the steps resolve. On too few cells any does."""
        evidence, tolerance = run.evidence, self.keys.tolerance
        if evidence.worst(evidence.step_error) <= tolerance or not self._may_shorten(run):
            return False
        if evidence.worst(evidence.supercell_error) > tolerance:
            return False
        self.experiment.step.shorten("emits more quickly than it is sampled")
        return True

    def _may_shorten(self, run: Run) -> bool:
        return run.evidence.clock.exponential and not self.keys.time_step_au

    def grow(self, run: Run) -> bool:
        if self.extrapolating:
            self._extrapolate(run)
            return not self._suffices(run) and self._grow_in_bulk(run)
        # The estimate extrapolates the decay of pairs on their way, so something must make them
        # decay.
        evidence, channels = run.evidence, self.experiment.decoherence
        damped = any((channels.dephasing, channels.relaxation, channels.beta))
        damped |= any(term.damps_pairs for term in self.experiment.system.terms)
        trusted = damped and estimate_holds(self.model, run.cell)
        if self.given and trusted:
            return False
        excess = evidence.worst(evidence.supercell_error) / self.keys.tolerance
        # No comparison saves a supercell that fails the estimate, and one far within needs none.
        smaller = self._smaller(run, worth_a_run=trusted / WORST_MISS <= excess <= 1)
        evidence.confirm(
            smaller.evidence if smaller else None, trusted or (self.given and excess > 1)
        )
        times = next((factor for above, factor in _GROWTH if excess > above), 1)
        factor = min(times ** (1 / self.model.dimensions), _MOST_GROWTH)
        return not self._suffices(run) and self.cells.grow(factor)

    def _smaller(self, run: Run, worth_a_run: bool = True, sizes: int = 1) -> Run | None:
        """On the same clock. Another k grid may find wider bands, and so change that."""
        smaller = self.cells.smaller(worth_a_run, sizes)
        return smaller if smaller and smaller.evidence.clock == run.evidence.clock else None

    def _suffices(self, run: Run) -> bool:
        error, tolerance = run.evidence.supercell_error, self.keys.tolerance
        holds = run.evidence.worst(error) <= tolerance
        if self.experiment.system.sample:
            holds &= bool(error[0] <= _FUNDAMENTAL_IN_A_SAMPLE * tolerance)
        return holds and (
            run.checks.populations_hold or self.experiment.dephasing_moves_populations(run)
        )

    def _extrapolate(self, run: Run) -> None:
        evidence, smaller = run.evidence, self._smaller(run)
        evidence.confirm(smaller.evidence if smaller else None, estimate_holds=False)
        # With no gap, coherences fall only as a power of the distance.
        if not smaller or run.gap < evidence.photon or self._suffices(run):
            return
        if smallest := self._smaller(run, sizes=2):
            before, last = np.diff([_half_period(x.cell) for x in (smallest, smaller, run)])
            if before > 0:
                evidence.extrapolate(smaller.evidence, smallest.evidence, last / before)

    def _grow_in_bulk(self, run: Run) -> bool:
        flight = self.experiment.decoherence.reach_of_pairs(largest_pair_speed(self.model), 1)
        factor = next(x for x, share in _GROWTH_IN_BULK if _half_period(run.cell) < share * flight)
        error = run.evidence.worst(run.evidence.supercell_error)
        _log.info("HHG: the worst harmonic may be off by %.2g times itself on these cells", error)
        if error > _FAR_OFF * self.keys.tolerance:
            factor = max(factor, _GROWTH_IF_FAR_OFF)
        return self.cells.grow(factor, costly=False)


def _half_period(cell: Supercell) -> float:
    return float(np.linalg.norm(cell.shortest_periods @ cell.lattice, axis=1).min() / 2)


TASK = Task(
    name="hhg",
    keys=HHGKeys,
    part=Harmonics,
    solve=harmonics,
    scanned={name: name for name in _SCANNED},
    rank=4,
)
