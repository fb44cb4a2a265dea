"""The strong-field response of a job, on a supercell that is large enough for its harmonics."""

from ..convergence import Supercells, converge
from ..observables.harmonic_errors import WORST_MISS, estimate_holds
from ..system import System
from .hhg_part import Harmonics
from .hhg_report import report
from .hhg_run import Experiment, HHGKeys, Run
from .task import Task

# A supercell whose error is above so many tolerances grows to so many times its cells.
_GROWTH = (100, 8), (5, 4)
_MOST_GROWTH = 2.0  # of an edge


def harmonics(system: System, keys: HHGKeys) -> Harmonics:
    experiment, given = Experiment(system, keys), keys.supercell != "auto"
    cells = Supercells(system, keys.supercell, keys.max_cells, experiment.run)
    # The estimate extrapolates the decay of pairs on their way, so something must make them decay.
    channels = experiment.decoherence
    damped = any((channels.dephasing, channels.relaxation, channels.beta))
    damped |= any(term.damps_pairs for term in system.terms)

    def grow(run: Run) -> bool:
        evidence, trusted = run.evidence, damped and estimate_holds(system.model, run.cell)
        if given and trusted:
            return False
        excess = evidence.worst(evidence.supercell_error) / keys.tolerance
        # No comparison saves a supercell that fails the estimate, and one far within needs none.
        smaller = cells.smaller(worth_a_run=trusted / WORST_MISS <= excess <= 1)
        evidence.confirm(smaller.evidence if smaller else None, trusted or (given and excess > 1))
        holds = evidence.worst(evidence.supercell_error) <= keys.tolerance
        if holds and (run.checks.populations_hold or experiment.dephasing_moves_populations(run)):
            return False
        times = next((factor for above, factor in _GROWTH if excess > above), 1)
        return cells.grow(min(times ** (1 / system.model.dimensions), _MOST_GROWTH))

    last = converge(cells.compute, grow)
    return report(experiment, last, cells.tried)


TASK = Task(
    name="hhg",
    keys=HHGKeys,
    part=Harmonics,
    solve=harmonics,
    scanned={name: name for name in ("harmonic_efficiency", "harmonic_is_line", "converged_order")},
    rank=4,
)
