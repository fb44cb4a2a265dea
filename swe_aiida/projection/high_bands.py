"""Adds orbitals to a model, for the bands far from the gap (docs/physics/bands.md)."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from .judge import Judge
from .shells import Shell
from .subspace import Subspace, Window

# The rms error that those bands may have, beside the judge's goal near the gap.
_AIM_EV = 0.04
# A shell must lower the error by this share at least.
_WORTHWHILE = 0.05
# One that lies more than this in the filled bands is what they are made of, and stays.
_FILLED = 0.4
# The Fermi function's middle below the highest band that is judged, and its width.
_WINDOWS_EV = (0.0, 7.0), (8.0, 5.0), (-8.0, 9.0)
_CAP_EV = 1.0  # above that band
# The kernels use no symmetry in a larger model, and each one is judged by a larger still.
MOST_ORBITALS, MOST_IN_LARGER = 64, 96

# In a sheet, wide windows keep the orbitals out of the vacuum.
_VALENCE_WINDOW = Window(8, 4)
_DIFFUSE_WINDOWS = Window(30, 15, 15), Window(60, 20, 15)
_SHEET_PHOTON_EV = 25.0
# Rougher orbitals than this make a plateau of their own.
_SMOOTH_HOPPING_EV = 0.05


class _Fit(NamedTuple):
    subspace: Subspace
    worst: float  # of the ratios of its measures to their goals
    error: float  # all of them together

    @property
    def shells(self) -> tuple[Shell, ...]:
        return self.subspace.shells

    @property
    def size(self) -> int:
        return len(self.subspace.columns)


class Growth:
    """Of a bulk crystal's model, until it holds all bands between which this photon fits."""

    def __init__(self, judge: Judge, photon_energy_eV: float, most: int = MOST_ORBITALS) -> None:
        self._judge, self._projected, self._most = judge, judge.projected, most
        self._near_gap = self._projected.states.edges
        self._edges = replace(self._near_gap, photon_energy=photon_energy_eV)
        self._tried: dict[frozenset[Shell], _Fit] = {}

    def grown(self, start: Subspace) -> Subspace:
        """With the shells that gain most for each orbital, until the aim is met or none helps."""
        excluded, shells = _down_to(self._judge, start, self._edges.floor)
        # A filled 2s shell takes the place of a 3s that stood for an empty band.
        shells += [x for x in start.shells if x.differs_from(shells)]
        left_out, filled = self._judge.deep_shells()[excluded], int(self._near_gap.filled)
        pool = [shell for shell in self._projected.shells if shell not in left_out]
        fixed = [x for x in shells if x.atomic and self._judge.share_below(x, filled) > _FILLED]

        def fewer(fit: _Fit) -> list[list[Shell]]:
            loose = [shell for shell in fit.shells if shell not in fixed]
            return [[x for x in fit.shells if x is not shell] for shell in loose]

        def more(sets: list[Sequence[Shell]]) -> list[_Fit]:
            grown = [[*rest, x] for rest in sets for x in pool if self._has_room(rest, x, excluded)]
            return [self._fitted(frozenset(each), excluded) for each in grown]

        best = self._fitted(frozenset(shells), excluded)
        while best.worst > 1:
            goal = (1 - _WORTHWHILE) * best.error
            better = [x for x in more([best.shells]) if x.error < goal]
            if not (better := better or [x for x in more([*fewer(best)]) if x.error < goal]):
                break
            size, error = best.size, best.error
            best = max(better, key=lambda x: (error - max(x.error, 1)) / max(x.size - size, 1))
        allowed = max(best.worst, 1)
        while True:
            smaller = [self._fitted(frozenset(rest), excluded) for rest in fewer(best)]
            if not (smaller := [x for x in smaller if x.worst <= allowed]):
                return best.subspace
            best = min(smaller, key=lambda x: (x.size, x.error))

    def _has_room(self, shells: Sequence[Shell], shell: Shell, excluded: int) -> bool:
        size = len(self._projected.columns([*shells, shell]))
        bands = self._projected.energies.shape[1] - excluded
        return shell.differs_from(shells) and size <= min(bands, self._most)

    def _fitted(self, shells: frozenset[Shell], excluded: int) -> _Fit:
        """With the best window."""
        if shells not in self._tried:
            ordered, fits = tuple(sorted(shells, key=self._projected.shells.index)), []
            higher = self._edges.ceiling - self._near_gap.ceiling
            for below, width in _WINDOWS_EV:
                window = Window(higher - below, width, higher + _CAP_EV)
                subspace = Subspace(self._projected, ordered, excluded, window)
                excesses = self._judge.excesses_within(subspace, self._edges, _AIM_EV)
                fits.append(_Fit(subspace, excesses.max(), float(np.linalg.norm(excesses))))
            self._tried[shells] = min(fits, key=lambda fit: (max(fit.worst, 1), fit.error))
        return self._tried[shells]


def with_valence_shells(judge: Judge, start: Subspace) -> Subspace:
    """A sheet's model with all orbitals of its free atoms.

    Its high states are resonances among the vacuum's, which no local orbitals can hold one by one.
    So each resonance gets one level, and the orbitals that hold the gap stay as they are.
    """
    floor = replace(start.edges, photon_energy=_SHEET_PHOTON_EV).floor
    excluded, deep = _down_to(judge, start, floor)
    if not all(shell.differs_from(start.shells) for shell in deep):
        excluded, deep = start.excluded, []
    shells, left_out = [*start.shells, *deep], judge.deep_shells()[excluded]
    for shell in judge.projected.atomic:
        shells += [shell] * (shell not in left_out and shell.differs_from(shells))
    return _around(start, shells, excluded, _VALENCE_WINDOW) or start


def with_diffuse_shell(judge: Judge, start: Subspace) -> Subspace:
    """A sheet's model with one more shell for high bands, if any is smooth.

    A d shell is what bonds lack first. Among the others a larger one shows more.
    """
    allowed = max(_SMOOTH_HOPPING_EV, 1.2 * judge.trial(start, whole=True).edge_hopping_eV)
    shells = [
        x for x in judge.projected.shells if x.for_high_bands and x.differs_from(start.shells)
    ]
    for l in 2, 3, 1:
        trials = [
            judge.trial(larger, whole=True)
            for shell, window in product(shells, _DIFFUSE_WINDOWS)
            if shell.orbitals[0].l == l
            and (larger := _around(start, [*start.shells, shell], start.excluded, window))
        ]
        smooth = [x for x in trials if x.edge_hopping_eV <= allowed and x.size <= MOST_IN_LARGER]
        if smooth:
            return min(smooth, key=lambda trial: trial.edge_hopping_eV).subspace
    return start


def _around(kept: Subspace, shells: list[Shell], excluded: int, window: Window) -> Subspace | None:
    """None if no shell is new, or pw.x has computed too few bands for them."""
    projected = kept.projected
    ordered = tuple(sorted(shells, key=projected.shells.index))
    fits = (
        len(kept.columns)
        < len(projected.columns(ordered))
        <= projected.energies.shape[1] - excluded
    )
    return Subspace(projected, ordered, excluded, window, kept=kept) if fits else None


def _down_to(judge: Judge, start: Subspace, floor: float) -> tuple[int, list[Shell]]:
    """The bands to leave out below that energy, and the shells that `start` lacks above it."""
    highest, deep = judge.projected.energies.max(axis=0), judge.deep_shells()
    excluded = max(n for n in deep if n <= start.excluded and not (n and highest[n - 1] > floor))
    return excluded, [shell for shell in deep[start.excluded] if shell not in deep[excluded]]
