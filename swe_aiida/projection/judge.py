"""Measures how well a set of shells holds the DFT bands, on the k grid and between its points."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..solver.symmetry.group import is_integer
from .edges import HELD_EV, WINDOW_EV, Distance, Edges, band_distance, photon_reach
from .interpolation import Interpolation
from .overlaps import spreads_angstrom2
from .projected import Projected
from .shells import Shell
from .subspace import Subspace, Window

_WINDOWS = Window(0, 1), Window(-3, 2), Window(3, 3), Window(3, 1)
# Bands are cut only where this much energy parts them at all k points,
_LEAST_CUT_EV = 0.3
# and no nearer to the gap than this, since transitions from them are within a spectrum's range.
_NEAREST_CUT_EV = 2 * WINDOW_EV
# The largest overlap of an orbital with a trial orbital at the grid's edge. With ten times this,
# the dipoles can make harmonics ten times too strong, though every level is right to 2 meV.
_TAIL = 0.001
_MOST_REFUSALS = 12


@dataclass(frozen=True, eq=False)
class Trial:
    subspace: Subspace
    on_grid: Distance | None  # from the DFT bands
    off_grid: Distance | None
    edge_hopping_eV: float
    excess: float  # the largest ratio of these to the goal

    @property
    def shells(self) -> tuple[Shell, ...]:
        return self.subspace.shells

    @property
    def size(self) -> int:
        return len(self.subspace.columns)

    def __str__(self) -> str:
        names = ", ".join(shell.name for shell in self.shells)
        on, off = (f"{1e3 * _rms(distance):.0f}" for distance in (self.on_grid, self.off_grid))
        return (
            f"{self.size} orbitals ({names}), {self.subspace.excluded} bands left out: "
            f"rms error of the bands {on} meV on the DFT k mesh and {off} meV between its points; "
            f"longest-range hopping {1e3 * self.edge_hopping_eV:.0f} meV"
        )


def _rms(distance: Distance | None) -> float:
    return distance["rms_eV"] if distance else np.inf


def _gap_error(subspace: Subspace) -> float:
    """Of the direct gap on the grid."""
    levels, edges = np.linalg.eigvalsh(subspace.hamiltonian()), subspace.edges
    filled = np.count_nonzero(levels[0] < edges.middle)
    if not (edges.has_gap and 0 < filled < levels.shape[1]):
        return np.inf if edges.has_gap else 0.0
    on_grid = np.diff(subspace.projected.energies)[:, int(edges.filled) - 1].min()
    return float(abs(np.diff(levels)[:, filled - 1].min() - on_grid))


class Judge:
    """Measures sets of shells against the DFT bands, which must include points off the grid."""

    def __init__(
        self,
        projected: Projected,
        distance_eV: float,
        hopping_eV: float,
        say: Callable[[str], object],
        bands: int,
    ) -> None:
        """The goal is that rms distance of the bands, and that hopping at the longest range.

        The sets that it `measure`s are made of so many `bands`.
        """
        self.projected, self._say, self._bands = projected, say, bands
        self._distance_eV, self._hopping_eV = distance_eV, hopping_eV
        states, grid = projected.states, projected.wedge.shape
        off_grid = np.flatnonzero(~is_integer(states.k * grid))
        self._interpolation = Interpolation(
            states.lattice, grid, projected.places, states.k[off_grid]
        )
        self._dft = projected.energies, states.energies[off_grid]
        between = np.ones(states.energies[off_grid].shape, bool)
        if projected.has_vacuum:
            waves = map(states.waves, off_grid.tolist())
            between = projected.is_bound(np.array([projected.project(w) for w in waves]))
        self._needed = [projected.is_bound(projected.projections), between]
        self._tried: dict[tuple[frozenset[Shell], bool], list[Trial]] = {}

    def share_below(self, shell: Shell, cut: int) -> float:
        """How much of a free atom's shell lies in the `cut` lowest bands."""
        columns = self.projected.columns([shell])
        squares = abs(self.projected.projections[:, :cut, columns]) ** 2
        return float(squares.sum(axis=1).mean())

    def deep_shells(self) -> dict[int, list[Shell]]:
        """For each number of bands that can be left out, the shells that those bands are."""
        energies, top = self.projected.states.energies, self.projected.states.edges.top
        lower, upper = energies.max(axis=0)[:-1], energies.min(axis=0)[1:]
        found: dict[int, list[Shell]] = {0: []}
        for cut in (1 + np.flatnonzero(upper - lower > _LEAST_CUT_EV)).tolist():
            deep = [shell for shell in self.projected.atomic if self.share_below(shell, cut) > 0.5]
            count = self.projected.spin_components * sum(map(len, deep))
            if count == cut and lower[cut - 1] < top - _NEAREST_CUT_EV:
                found[cut] = deep
        return found

    def measure(self, shells: Sequence[Shell], excluded: int, whole: bool) -> Trial | None:
        """With the best window; None if there are too few bands. A `whole` model must have every
        DFT level near the gap, and not only have its own levels right."""
        key = frozenset(shells), whole
        if key not in self._tried:
            ordered = tuple(sorted(shells, key=self.projected.shells.index))
            subspaces = [
                Subspace(self.projected, ordered, excluded, w, self._bands) for w in _WINDOWS
            ]
            self._tried[key] = []
            if len(subspaces[0].columns) <= self._bands - excluded:
                trials = [self.trial(subspace, whole) for subspace in subspaces]
                self._tried[key] = sorted(trials, key=lambda trial: trial.excess)
                self._say(str(self._tried[key][0]))
        return next(iter(self._tried[key]), None)

    def allowed(
        self, best: Callable[[], Trial | None], spread_angstrom2: float, gap_error_eV: float
    ) -> Trial | None:
        """What `best` finds, once the trials that exceed these limits are no longer `measure`d.

        Spreads cost too much to find them for every trial. If nothing is allowed, the first stands.
        """
        trial = first = best()
        for _ in range(_MOST_REFUSALS):
            if not trial:
                break
            spread, gap_error = spreads_angstrom2(trial.subspace).max(), _gap_error(trial.subspace)
            if spread <= spread_angstrom2 and gap_error <= gap_error_eV:
                return trial
            self._say(
                f"beyond the limits, with a spread of {spread:.3g} A^2 and the gap "
                f"{1e3 * gap_error:.0f} meV off: {trial}"
            )
            for trials in self._tried.values():
                trials[:] = [x for x in trials if x is not trial]
            trial = best()
        return first

    def needs_denser_grid(self, trial: Trial) -> bool:
        """More points mend only what is wrong between them."""
        interpolated = _rms(trial.off_grid) > self._distance_eV
        return interpolated or trial.edge_hopping_eV > self._hopping_eV

    def photon_reach(self, subspace: Subspace, share: float = 0.0) -> float:
        levels, dft, needed = map(
            np.concatenate, (self._levels(subspace)[0], self._dft, self._needed)
        )
        return photon_reach(levels, dft, subspace.edges, needed, share)

    def excesses_within(self, subspace: Subspace, edges: Edges, rms_eV: float) -> np.ndarray:
        """A trial's `excess`; those of the bands between these `edges`, which may be off by
        `rms_eV` and none so far as to count as lacking; and that of the orbitals' tails."""
        levels, hopping = self._levels(subspace)
        both = list(zip(levels, self._dft, self._needed, strict=True))
        (on, off), wide = (
            [band_distance(own, dft, window, needed) for own, dft, needed in both]
            for window in (subspace.edges, edges)
        )
        worst = max(distance["max_eV"] if distance else np.inf for distance in wide)
        far = max(map(_rms, wide)) / rms_eV, worst / HELD_EV
        return np.array([self._excess(on, off, hopping), *far, self.tail_excess(subspace)])

    def tail_excess(self, subspace: Subspace) -> float:
        overlaps = self.projected.unfold(subspace.overlap_with_trials(), subspace.columns)
        return self._interpolation.at_points(overlaps, subspace.columns)[1] / _TAIL

    def _levels(self, subspace: Subspace) -> tuple[list[np.ndarray], float]:
        """On the grid and off it, and the hopping at the edge."""
        on_grid, columns = subspace.hamiltonian(), subspace.columns
        whole = self.projected.unfold(on_grid, columns)
        off_grid, at_the_edge = self._interpolation.at_points(whole, columns)
        return [np.linalg.eigvalsh(on_grid), np.linalg.eigvalsh(off_grid)], at_the_edge

    def trial(self, subspace: Subspace, whole: bool) -> Trial:
        levels, hopping = self._levels(subspace)
        on, off = [
            band_distance(own, dft, subspace.edges, needed if whole else None)
            for own, dft, needed in zip(levels, self._dft, self._needed, strict=True)
        ]
        return Trial(subspace, on, off, hopping, self._excess(on, off, hopping))

    def _excess(self, on: Distance | None, off: Distance | None, hopping: float) -> float:
        # The band edges mostly lie on the grid, and a denser one would not mend them.
        distance = max(2 * _rms(on), _rms(off)) / self._distance_eV
        return max(distance, hopping / self._hopping_eV)
