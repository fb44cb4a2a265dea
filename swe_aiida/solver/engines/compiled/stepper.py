"""Hands the field to the time-stepping kernel, and turns its sums into observables."""

from typing import Any

import numpy as np

from ...model.operators import Operators
from ...terms.decoherence import Decoherence
from ..interface import Arrays, Diverged, Field, Observed, Stepper, joined
from ..multistep import HISTORY
from .kernel_inputs import pack_operators, tabulate
from .kernels import native, structs
from .kernels.structs import LANES, MOST_STEPS, NOT_OBSERVED, Propagation, zeros
from .kernels.team import Team
from .packed_crystal import PackedCrystal

_LEAST = [structs.LOWEST, structs.LOWEST_HOLE]  # the observables that are no sums


class CompiledStepper(Stepper):
    """The crystals of a batch take turns, and share all tables and work space."""

    def __init__(
        self,
        crystal: PackedCrystal,
        decoherence: Decoherence,
        step: float,
        batch: int,
        operators: Operators,
        precision: str,
        saved: Arrays | None,
    ) -> None:
        self.crystal, self.step, kernel = crystal, step, native.load("propagate", precision)
        on_cells, self.in_ground_state = pack_operators(crystal, operators)
        self.shared, self.at_rest = tabulate(crystal, decoherence, step, on_cells, precision)
        mesh, elements = self.shared.mesh, len(crystal.stored)
        history = mesh.strips, elements, mesh.rows, HISTORY, 2
        self.history = zeros(batch, *history, dtype=precision)
        self.rounded_off = zeros(batch, elements, 2, dtype=precision)
        if saved:
            self.history[...] = saved.pop("history")
            self.rounded_off[...] = saved.get("rounded_off", 0)
        self.team = Team(kernel, self.shared, crystal.threads, self._of_thread)
        self.views = [
            self.team.views(state=state, rounded_off=rounded_off)
            for state, rounded_off in zip(self.history, self.rounded_off, strict=True)
        ]

    def _of_thread(self) -> dict[str, Any]:
        return {
            "powers": np.zeros((2, 3, self.shared.span), complex),
            "lane_phases": np.zeros((2, 2, LANES)),
            "phases": zeros(6, self.shared.mesh.rows, 2),
            "entry_phases": zeros(5, self.shared.most_entries, 2),
            "sums": np.zeros((self.shared.sample_width, LANES)),
            "least": np.ones((2, LANES)),
            "samples": np.zeros((MOST_STEPS, self.shared.sample_width)),
        }

    def advance(self, field: Field, observing: np.ndarray) -> Observed:
        calls = [slice(i, i + MOST_STEPS) for i in range(0, len(observing), MOST_STEPS)]
        of_crystals = [
            joined([self._call(views, E[i], A[i], observing[i]) for i in calls], np.concatenate)
            for views, E, A in zip(self.views, field.E, field.A, strict=True)
        ]
        return joined(of_crystals, np.array)

    def _call(
        self, views: list[Propagation], E: np.ndarray, A: np.ndarray, observing: np.ndarray
    ) -> Observed:
        crystal, shared = self.crystal, self.shared
        steps, count = slice(1, 1 + len(observing)), observing.sum()
        vectors = np.vstack([crystal.layout.basis @ crystal.model.lattice, shared.offsets])
        shared.field[steps], shared.peierls[steps] = E, np.exp(1j * A @ vectors.T)
        shared.sample[steps] = np.where(observing, observing.cumsum() - 1, NOT_OBSERVED)
        self.team.run(views, steps.start, steps.stop)

        shares = np.array([view.samples[:count] for view in views])
        sums = shares.sum(axis=0)
        sums[:, _LEAST] = shares[..., _LEAST].min(axis=0)
        sums[:, : len(self.at_rest)] += self.at_rest
        # No two density matrices differ by more than this.
        if not (sums[:, structs.NORM] <= crystal.model.orbitals).all():
            raise Diverged(self.step)
        sources, of_orbitals = crystal.stored.charges
        charges = shared.home[:count, sources].swapaxes(1, 2).copy().view(float) @ of_orbitals.T
        single = self.history.dtype == np.single
        return observed(crystal, sums, charges, E[observing], self.in_ground_state, single)

    def delta(self) -> np.ndarray:
        return np.array([self.crystal.layout.cells(x[:, :, :, 0]) for x in self.history])

    def saved(self) -> Arrays:
        return {
            "history": self.history,
            "rounded_off": self.rounded_off,
            "across_cells": np.array(self.crystal.across_cells),
        }


def observed(
    crystal: PackedCrystal,
    sums: np.ndarray,
    charges: np.ndarray,
    E: np.ndarray,
    in_ground_state: np.ndarray,
    single: bool,
) -> Observed:
    """`charges` are delta_aa(R = 0) and its change by decoherence, shape (samples, 2, M). The
    user's operators have the values `in_ground_state` before the pulse."""
    spin, orbitals = crystal.occupation.spin_degeneracy, crystal.model.orbitals

    def current(start: int) -> np.ndarray:
        return -spin * sums[:, start : start + 3] @ crystal.allowed

    # With Sigma in the velocity, v = d(h + Sigma)/dk - i [r, h + Sigma]. The kernel has
    # the commutator with h + Sigma + E.r at hand, so the part of E.r is taken out again.
    conserving = current(structs.GRADIENT) + current(structs.EXCHANGE_GRADIENT)
    anomalous = np.cross(E, sums[:, structs.CURVATURE : structs.CURVATURE + 3])
    conserving += current(structs.POSITION_RATE) + spin * anomalous @ crystal.allowed

    energy = sums[:, structs.BAND_ENERGY] + sums[:, structs.EXCHANGE_ENERGY]
    bath_power, (charge, rate) = sums[:, structs.BATH_POWER], charges.swapaxes(0, 1)
    if (hartree := crystal.hartree) is not None:
        potential = charge @ hartree.T
        energy = energy + (potential * charge).sum(axis=1) / 2
        bath_power = bath_power + (potential * rate).sum(axis=1)

    gained, measured = np.hsplit(sums[:, structs.POPULATIONS :], [orbitals])
    changes = gained / crystal.cell.size
    if single:  # the state has their sum to more digits
        changes += (charge.sum(axis=1) - changes.sum(axis=1))[:, None] / orbitals
    return Observed(
        current=current(structs.VELOCITY),
        conserving_current=conserving if crystal.interaction else current(structs.VELOCITY),
        intraband_current=current(structs.INTRABAND),
        half_way_current=current(structs.HALF_WAY),
        quarter_way_current=current(structs.QUARTER_WAY),
        energy=spin * energy,
        bath_power=spin * bath_power,
        populations=np.average(crystal.states.sorted_filling, 0, crystal.states.weight) + changes,
        lowest_population=sums[:, structs.LOWEST],
        highest_population=1 - sums[:, structs.LOWEST_HOLE],
        expectation_values=spin * (in_ground_state + measured),
    )
