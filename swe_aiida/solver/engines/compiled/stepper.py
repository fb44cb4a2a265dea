"""Hands the field to a time-stepping kernel, and turns its sums into observables."""

from abc import abstractmethod
from typing import Any

import numpy as np

from ...model.operators import Operators
from ...terms.decoherence import Decoherence
from .. import exponential, multistep
from ..interface import Arrays, Diverged, Field, Observed, Stepper, joined
from .kernel_inputs import along_directions, pack_operators, tabulate
from .kernels import native, structs
from .kernels.structs import LANES, MOMENTS, MOST_STEPS, NOT_OBSERVED, Propagation, zeros
from .kernels.team import Team
from .packed_crystal import PackedCrystal

_LEAST = [structs.LOWEST, structs.LOWEST_HOLE]  # the observables that are no sums
_RESTORED = {"single": 0.1, "double": 0.0}  # of the electron count's drift, in each step


class _KernelStepper(Stepper):
    """The crystals of a batch take turns, and share all tables and work space."""

    kernel: str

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
        self.crystal, self.step, self.precision = crystal, step, precision
        kernel, is_exponential = native.load(self.kernel, precision), self.kernel == "exponential"
        on_cells, self.in_ground_state = pack_operators(crystal, operators)
        fields, self.at_rest = tabulate(
            crystal, decoherence, step, on_cells, precision, is_exponential
        )
        self.shared = shared = self._tables(fields).in_precision(precision)
        del fields  # the same tables in another layout
        elements = len(crystal.stored)
        history = shared.mesh.strips, elements, shared.mesh.rows, shared.depth, 2
        # What each crystal has for itself.
        self.own = self._more_of_crystals(batch) | {
            "history": zeros(batch, *history, dtype=precision),
            "rounded_off": zeros(batch, elements, 2, dtype=precision),
        }
        for name in self.own.keys() & (saved or {}).keys():
            self.own[name][...] = (saved or {}).pop(name)
        self.team = Team(kernel, shared, crystal.threads, self._of_thread)
        self.views = [self.team.views(**self._of_crystal(i)) for i in range(batch)]

    @abstractmethod
    def _tables(self, fields: dict[str, Any]) -> Propagation:
        """Completes what `tabulate` has given."""

    def _more_of_crystals(self, batch: int) -> Arrays:
        return {}

    def _of_crystal(self, i: int) -> Arrays:
        return {"state": self.own["history"][i], "rounded_off": self.own["rounded_off"][i]}

    @abstractmethod
    def _call(self, crystal: int, E: np.ndarray, A: np.ndarray, observing: np.ndarray) -> Observed:
        """At most MOST_STEPS."""

    def _of_thread(self) -> dict[str, Any]:
        return {
            "powers": np.zeros((len(MOMENTS), 3, self.shared.span), complex),
            "lane_phases": np.zeros((len(MOMENTS), 2, LANES)),
            "phases": zeros(6, self.shared.mesh.rows, 2),
            "entry_phases": zeros(5, self.shared.most_entries, 2),
            "sums": np.zeros((self.shared.sample_width, LANES)),
            "least": np.ones((2, LANES)),
            "samples": np.zeros((MOST_STEPS, self.shared.sample_width)),
        }

    def advance(self, field: Field, observing: np.ndarray) -> Observed:
        calls = [slice(i, i + MOST_STEPS) for i in range(0, len(observing), MOST_STEPS)]
        of_crystals = [
            joined([self._call(crystal, E[i], A[i], observing[i]) for i in calls], np.concatenate)
            for crystal, (E, A) in enumerate(zip(field.E, field.A, strict=True))
        ]
        return joined(of_crystals, np.array)

    def _sums(
        self,
        views: list[Propagation],
        E: np.ndarray,
        potentials: list[np.ndarray],
        observing: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Runs the kernel, and gives the `sums` and `charges` of `observed`. For each of the
        kernel's moments, the `potentials` begin one step before the field."""
        crystal, shared = self.crystal, self.shared
        steps, count = slice(1, 1 + len(observing)), observing.sum()
        places = crystal.layout.basis @ crystal.model.lattice, crystal.stored.peierls_offsets[0]
        vectors = crystal.directions @ np.vstack(places).T
        for moment, A in enumerate(potentials):
            shared.peierls[: len(A), moment] = np.exp(1j * (A @ crystal.directions.T @ vectors))
        shared.field[steps] = along_directions(crystal, E)
        shared.sample[steps] = np.where(observing, observing.cumsum() - 1, NOT_OBSERVED)
        self.team.run(views, steps.start, steps.stop)

        shares = np.array([view.samples[:count] for view in views])
        sums = shares.sum(axis=0)
        sums[:, _LEAST] = shares[..., _LEAST].min(axis=0)
        sums[:, : len(self.at_rest)] += self.at_rest
        for x in structs.VECTORS:
            sums[:, x : x + 3] = sums[:, x : x + len(crystal.directions)] @ crystal.directions
        # No two density matrices differ by more than this.
        if not (sums[:, structs.NORM] <= crystal.model.orbitals).all():
            raise Diverged(self.step)
        sources, of_orbitals = crystal.stored.charges
        return sums, shared.home[:count, sources].swapaxes(1, 2).copy().view(float) @ of_orbitals.T

    def delta(self) -> np.ndarray:
        return np.array([self.crystal.layout.cells(x[:, :, :, 0]) for x in self.own["history"]])

    def saved(self) -> Arrays:
        return self.own | {"across_cells": np.array(self.crystal.across_cells)}


class MultistepStepper(_KernelStepper):
    kernel = "multistep"

    def _tables(self, fields: dict[str, Any]) -> Propagation:
        stored, orbitals = self.crystal.stored, self.crystal.model.orbitals
        sources, charges = stored.charges
        identity = stored.pack(np.eye(orbitals)[None])[sources, 0]
        return structs.Multistep(
            **fields,
            depth=multistep.HISTORY,
            alpha=multistep.ALPHA_OF_CHANGES,
            beta=multistep.BETA * self.step,
            trace=charges.sum(axis=0),
            restoring=_RESTORED[self.precision] / orbitals * identity.view(float),
        )

    def _call(self, crystal: int, E: np.ndarray, A: np.ndarray, observing: np.ndarray) -> Observed:
        found = self._sums(self.views[crystal], E, [np.vstack([A[0], A]), A], observing)
        single = self.precision == "single"
        return observed(self.crystal, *found, E[observing], self.in_ground_state, single)


class ExponentialStepper(_KernelStepper):
    kernel = "exponential"

    def _tables(self, fields: dict[str, Any]) -> Propagation:
        assert not fields["spares"] and self.precision == "double"
        crystal, excitons = self.crystal, fields["excitons"]
        cosine, sine = exponential.polynomials()
        return structs.Exponential(
            **fields,
            depth=1 + excitons,
            step=self.step,
            middles=crystal.band_edges.mean(axis=1),
            cosine=cosine,
            sine=sine,
            drifted=zeros(excitons * len(crystal.k) // LANES, fields["elements"], 2),
        )

    def _more_of_crystals(self, batch: int) -> Arrays:
        shared = self.shared
        return {
            "past": zeros(batch, len(self.crystal.k) // LANES, shared.depth, shared.elements, 2),
            "has_past": np.zeros((batch, 1), int),
            "last_field": np.zeros((batch, 2, 3)),
        }

    def _of_crystal(self, i: int) -> Arrays:
        return super()._of_crystal(i) | {name: self.own[name][i] for name in ("past", "has_past")}

    def _call(self, crystal: int, E: np.ndarray, A: np.ndarray, observing: np.ndarray) -> Observed:
        last = self.own["last_field"][crystal]
        E, A = np.vstack([last[0], E]), np.vstack([last[1], A])
        smoothed, beyond = exponential.for_magnus(E, A, self.step)
        sums, charges = self._sums(self.views[crystal], smoothed, [A, A[1:], beyond], observing)
        last[:], self.own["has_past"][crystal] = (E[-1], A[-1]), 1
        # The kernel's commutator is that with Sigma alone, so h has its whole velocity here.
        sums[:, structs.GRADIENT :][:, :3] = sums[:, structs.VELOCITY :][:, :3]
        return observed(self.crystal, sums, charges, E[1:][observing], self.in_ground_state, False)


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
