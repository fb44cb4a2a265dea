"""Hands the field to the time-stepping kernel, and gathers its sums."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...model.operators import Operators
from ...terms.decoherence import Decoherence
from ..interface import Arrays, Diverged, Field, Observed, Stepper, joined
from .kernel_inputs import pack_operators, tabulate
from .kernels import native, structs
from .kernels.structs import LANES, MOST_STEPS, NOT_OBSERVED, Propagator, to_lanes, zeros
from .kernels.team import Team
from .measurement import observed

if TYPE_CHECKING:
    from .crystal import CompiledCrystal

_LEAST = [structs.LOWEST, structs.LOWEST_HOLE]  # the observables that are no sums


class CompiledStepper(Stepper):
    """The crystals of a batch take turns, and share all tables and work space."""

    def __init__(
        self,
        crystal: "CompiledCrystal",
        decoherence: Decoherence,
        step: float,
        batch: int,
        operators: Operators,
        precision: str,
        saved: Arrays | None,
    ) -> None:
        self.crystal, self.step, self.kernel = crystal, step, native.load("propagate", precision)
        on_cells, self.in_ground_state = pack_operators(crystal, operators)
        self.shared, self.at_rest = tabulate(crystal, decoherence, step, on_cells, precision)
        mesh, planes = self.shared.mesh, len(crystal.stored)
        history = mesh.strips, planes, mesh.rows, structs.HISTORY, 2
        self.history = zeros(batch, *history, dtype=precision)
        self.rounded_off = zeros(batch, planes, 2, dtype=precision)
        if saved:
            self.history[...] = saved.pop("history")
            self.rounded_off[...] = saved.get("rounded_off", 0)
        self.team = Team(crystal.threads, self.shared, precision)
        views = [self._view(member) for member in self.team.members]
        self.views = [  # by crystal and thread
            [replace(view, shared=replace(self.shared, state=x, rounded_off=y)) for view in views]
            for x, y in zip(self.history, self.rounded_off, strict=True)
        ]

    def _view(self, member: structs.Member) -> Propagator:
        shared = self.shared
        width = structs.POPULATIONS + self.crystal.model.orbitals + shared.operator_count
        stencils = shared.hops, shared.probes, shared.half_way, shared.quarter_way
        runs = int(max(np.diff(stencil.first).max() for stencil in stencils))
        return Propagator(
            shared=shared,
            member=member,
            powers=np.zeros(6 * shared.span, complex),
            along=np.zeros(4 * LANES),
            phases=zeros(6 * shared.mesh.rows, 2),
            run_phases=zeros(5 * runs, 2),
            runs=runs,
            sums=np.zeros((width, LANES)),
            least=to_lanes(np.ones((2, LANES))),
            samples=np.zeros((MOST_STEPS, width)),
            sample_width=width,
        ).in_precision(self.kernel.precision)

    def advance(self, field: Field, observing: np.ndarray) -> Observed:
        calls = [slice(i, i + MOST_STEPS) for i in range(0, len(observing), MOST_STEPS)]
        of_crystals = [
            joined([self._call(views, E[i], A[i], observing[i]) for i in calls], np.concatenate)
            for views, E, A in zip(self.views, field.E, field.A, strict=True)
        ]
        return joined(of_crystals, np.array)

    def _call(
        self, views: list[Propagator], E: np.ndarray, A: np.ndarray, observing: np.ndarray
    ) -> Observed:
        crystal, shared = self.crystal, self.shared
        steps, count = slice(1, 1 + len(observing)), observing.sum()
        angles = A @ (crystal.layout.basis @ crystal.model.lattice).T
        shared.drive[steps] = np.hstack([E, np.cos(angles), np.sin(angles)])
        shared.gauge.phase[steps] = np.exp(1j * A @ shared.gauge.offset.T)
        shared.sample[steps] = np.where(observing, observing.cumsum() - 1, NOT_OBSERVED)
        self.team.run(self.kernel, views, steps.start, steps.stop)

        shares = np.array([view.samples[:count] for view in views])
        sums = shares.sum(axis=0)
        sums[:, _LEAST] = shares[..., _LEAST].min(axis=0)
        sums[:, : len(self.at_rest)] += self.at_rest
        # No two density matrices differ by more than this.
        if not (sums[:, structs.NORM] <= crystal.model.orbitals).all():
            raise Diverged(self.step)
        parts = shared.charges[:count].swapaxes(1, 2).copy().view(float)
        charges = (parts @ crystal.stored.charges[1].T).view(complex).swapaxes(1, 2)
        single = self.kernel.precision == "single"
        return observed(crystal, sums, charges, E[observing], self.in_ground_state, single)

    def delta(self) -> np.ndarray:
        return np.array([self.crystal.layout.cells(x[:, :, :, 0]) for x in self.history])

    def saved(self) -> Arrays:
        return {
            "history": self.history,
            "rounded_off": self.rounded_off,
            "across_cells": np.array(self.crystal.across_cells),
        }
