"""Runs the time-stepping kernel on a crystal, and turns its sums into observables."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...drive.checkpoint import Arrays
from ...drive.clock import Clock
from ...drive.progress import Progress
from ...model.operators import Operators
from ...pulses.pulse import Pulse, total_field
from ...terms.decoherence import Decoherence
from ..interface import Diverged, Trajectory
from .kernel_inputs import pack_operators, tabulate
from .kernels import native, structs
from .kernels.structs import LANES, Propagator, to_lanes, zeros
from .kernels.team import Team

if TYPE_CHECKING:
    from .crystal import CompiledCrystal

_LEAST = [structs.LOWEST, structs.LOWEST_HOLE]  # the observables that are no sums


class Evolution:
    """The density matrix of a crystal under pulses, from before they arrive."""

    def __init__(
        self,
        crystal: "CompiledCrystal",
        decoherence: Decoherence,
        pulses: Sequence[Pulse],
        clock: Clock,
        operators: Operators,
        precision: str = "double",
    ) -> None:
        self.crystal, self.pulses, self.clock = crystal, pulses, clock
        self.kernel, self.done = native.load("propagate", precision), 0
        on_cells, self.in_ground_state = pack_operators(crystal, operators)
        self.shared, self.at_rest = tabulate(
            crystal, decoherence, pulses, clock, on_cells, precision
        )
        self.team = Team(crystal.threads, self.shared, precision)
        self.views = [self._view(member) for member in self.team.members]
        shape = len(clock.snapshots), len(crystal.stored), crystal.cell.size
        self.snapshots = np.zeros(shape, complex)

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
            samples=np.zeros((self.clock.samples, width)),
            sample_width=width,
        ).in_precision(self.kernel.precision)

    def advance(self, steps: int) -> None:
        first, self.done = self.done, min(self.done + steps, self.clock.steps)
        self.team.run(self.kernel, self.views, first, self.done)
        latest = max(self.done - 2, 0) // self.clock.sample_every
        square = sum(view.samples[latest, structs.NORM] for view in self.views)
        if not square <= self.crystal.model.orbitals:  # no two density matrices differ by more
            raise Diverged(self.clock.step)

    def run(self, progress: Progress, saved: Arrays | None = None) -> Trajectory:
        if saved:
            self._restore(saved)
        stops = np.array(self.clock.snapshot_steps, int)
        while self.done < self.clock.steps:
            batch = progress.batch(self.done, self.clock.steps, self._state)
            self.advance(int((stops[stops > self.done] - self.done).min(initial=batch)))
            if self.done in stops:
                delta = self.shared.state[:, :, :, 0]
                self.snapshots[stops == self.done] = self.crystal.layout.cells(delta)
        progress.finish()
        return self.trajectory()

    def _samples(self) -> np.ndarray:
        shares = np.array([view.samples for view in self.views])
        samples = shares.sum(axis=0)
        samples[:, _LEAST] = shares[..., _LEAST].min(axis=0)
        samples[:, : len(self.at_rest)] += self.at_rest
        return samples

    def _charges(self) -> np.ndarray:
        """The diagonal planes of delta(R = 0), and their change by decoherence."""
        return _times_parts(self.crystal.stored.charges[1], self.shared.charges)

    def _state(self) -> Arrays:
        """It does not depend on the number of threads."""
        return {
            "done": np.array(self.done),
            "across_cells": np.array(self.crystal.across_cells),
            "history": self.shared.state,
            "rounded_off": self.shared.rounded_off,
            "samples": self._samples(),
            "charges": self._charges(),
            "snapshots": self.snapshots,
        }

    def _restore(self, saved: Arrays) -> None:
        self.done, self.snapshots = int(saved["done"]), saved["snapshots"]
        self.shared.state[...] = saved.pop("history")
        self.shared.rounded_off[...] = saved.get("rounded_off", 0)
        if saved["charges"].size:  # format 1 kept them only for the Hartree term
            inverse = np.linalg.pinv(self.crystal.stored.charges[1], rcond=1e-6)
            self.shared.charges[...] = _times_parts(inverse, saved["charges"])
        self.views[0].samples[...] = saved["samples"]
        self.views[0].samples[:, : len(self.at_rest)] -= self.at_rest
        for view in self.views[1:]:
            view.samples[:, _LEAST] = saved["samples"][:, _LEAST]
        if self.done:
            self.team.run(self.kernel, self.views, self.done, self.done)

    def _hartree(self) -> tuple[np.ndarray | float, np.ndarray | float]:
        """Its energy, and the rate at which decoherence changes that."""
        planes, hartree = self.crystal.planes, self.crystal.hartree
        if hartree is None:
            return 0.0, 0.0
        charge, rate = np.moveaxis(self._charges(), -1, 0).copy().view(float)
        potential = charge @ planes.coupling(hartree).T * planes.weight[planes.diagonal].repeat(2)
        return (potential * charge).sum(axis=1) / 2, (potential * rate).sum(axis=1)

    def trajectory(self) -> Trajectory:
        sums, states = self._samples(), self.crystal.states
        spin = self.crystal.occupation.spin_degeneracy
        field = total_field(self.pulses, self.clock.times)
        # The sums have a meaning only along the directions that the symmetry allows.
        allowed = self.crystal.symmetry.projector if self.crystal.symmetry else np.eye(3)

        def current(start: int) -> np.ndarray:
            return -spin * sums[:, start : start + 3] @ allowed

        # With Sigma in the velocity, v = d(h + Sigma)/dk - i [r, h + Sigma]. The kernel has
        # the commutator with h + Sigma + E.r at hand, so the part of E.r is taken out again.
        conserving = current(structs.GRADIENT) + current(structs.EXCHANGE_GRADIENT)
        anomalous = np.cross(field, sums[:, structs.CURVATURE : structs.CURVATURE + 3])
        conserving += current(structs.POSITION_RATE) + spin * anomalous @ allowed
        energy = sums[:, structs.BAND_ENERGY] + sums[:, structs.EXCHANGE_ENERGY]
        hartree_energy, hartree_power = self._hartree()
        gained, measured = np.hsplit(sums[:, structs.POPULATIONS :], [self.crystal.model.orbitals])
        changes = gained / self.crystal.cell.size
        if self.kernel.precision == "single":  # the state has their sum to more digits
            trace = self.shared.charges[..., 0].copy().view(float) @ self.shared.trace
            changes += (trace - changes.sum(axis=1))[:, None] / self.crystal.model.orbitals
        return Trajectory(
            field=field,
            current=current(structs.VELOCITY),
            conserving_current=conserving if self.shared.excitons else current(structs.VELOCITY),
            intraband_current=current(structs.INTRABAND),
            half_way_current=current(structs.HALF_WAY),
            quarter_way_current=current(structs.QUARTER_WAY),
            energy=spin * (energy + hartree_energy),
            bath_power=spin * (sums[:, structs.BATH_POWER] + hartree_power),
            populations=np.average(states.sorted_filling, 0, states.weight) + changes,
            lowest_population=float(sums[:, structs.LOWEST].min()),
            highest_population=float(1 - sums[:, structs.LOWEST_HOLE].min()),
            snapshots=self.snapshots,
            expectation_values=spin * (self.in_ground_state + measured),
            single_precision=self.kernel.precision == "single",
        )


def _times_parts(matrix: np.ndarray, charges: np.ndarray) -> np.ndarray:
    """A real matrix on the real and imaginary parts of the planes, which are the second axis."""
    return (charges.swapaxes(1, 2).copy().view(float) @ matrix.T).view(complex).swapaxes(1, 2)
