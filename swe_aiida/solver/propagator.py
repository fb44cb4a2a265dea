"""Runs the time-stepping kernel on a crystal, and turns its sums into observables."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from . import multistep
from .crystal import Crystal
from .decoherence import Decoherence
from .interaction import Interaction
from .kernels import native, structs
from .kernels.structs import HISTORY, LANES, Propagation, Propagator, Stencil, zeros
from .kernels.team import Team
from .operators import gradient, real_space_probes
from .progress import Progress
from .pulse import Pulse, total_field, total_potential


class Diverged(Exception):
    """The density matrix left the range that any density matrix can have."""


@dataclass(frozen=True)
class Clock:
    start: float
    step: float
    sample_every: int
    samples: int

    @classmethod
    def covering(cls, start: float, end: float, step: float, sample_every: int) -> "Clock":
        return cls(
            start,
            step,
            sample_every,
            int(np.ceil((end - start) / (step * sample_every) - 1e-9)) + 1,
        )

    @property
    def steps(self) -> int:
        """The kernel's step 0 only prepares, and a step samples the state that it starts from."""
        return (self.samples - 1) * self.sample_every + 2

    @property
    def step_times(self) -> np.ndarray:
        return self.start + self.step * np.arange(-1, self.steps)

    @property
    def times(self) -> np.ndarray:
        return self.start + self.step * self.sample_every * np.arange(self.samples)


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Per cell, spin included, at the clock's times."""

    field: np.ndarray
    current: np.ndarray
    conserving_current: np.ndarray
    intraband_current: np.ndarray
    # What pairs that are a half, or a quarter, of the supercell apart would add to the current
    # if the supercell were that much smaller.
    half_way_current: np.ndarray
    quarter_way_current: np.ndarray
    energy: np.ndarray  # tr(h rho) + tr(Sigma delta) / 2
    bath_power: np.ndarray  # the rate at which decoherence adds energy
    populations: np.ndarray
    lowest_population: float  # of any state at any time
    highest_population: float


class Evolution:
    """The density matrix of a crystal under pulses, from before they arrive."""

    def __init__(
        self,
        crystal: Crystal,
        interaction: Interaction | None,
        decoherence: Decoherence,
        pulses: Sequence[Pulse],
        clock: Clock,
    ) -> None:
        self.crystal, self.pulses, self.clock = crystal, pulses, clock
        self.shared = _tabulate(crystal, interaction, decoherence, pulses, clock)
        self.team = Team(crystal.threads, self.shared.mesh, self.shared.blocks)
        self.views = [self._view(member) for member in self.team.members]
        self.kernel, self.done = native.load("propagate"), 0

    def _view(self, member: structs.Member) -> Propagator:
        shared, width = self.shared, structs.POPULATIONS + self.crystal.model.orbitals
        stencils = shared.hops, shared.probes, shared.half_way, shared.quarter_way
        runs = int(max(np.diff(stencil.first).max() for stencil in stencils))
        samples = np.zeros((self.clock.samples, width))
        samples[:, structs.LOWEST], samples[:, structs.HIGHEST] = np.inf, -np.inf
        return Propagator(
            shared=shared,
            member=member,
            powers=np.zeros(6 * shared.span, complex),
            phases=zeros(6 * shared.mesh.rows + 2, 2),
            run_phases=zeros(5 * runs, 2),
            runs=runs,
            sums=zeros(structs.SUMS),
            samples=samples,
            sample_width=width,
        )

    def advance(self, steps: int) -> None:
        first, self.done = self.done, min(self.done + steps, self.clock.steps)
        self.team.run(self.kernel, self.views, first, self.done)
        latest = max(self.done - 2, 0) // self.clock.sample_every
        # No two density matrices differ by more than this.
        if (
            not sum(view.samples[latest, structs.NORM] for view in self.views)
            <= self.crystal.model.orbitals
        ):
            raise Diverged

    def run(self, progress: Progress) -> Trajectory:
        while self.done < self.clock.steps:
            self.advance(progress.batch(self.done, self.clock.steps))
        progress.finish()
        return self.trajectory()

    def change(self) -> np.ndarray:
        """delta(R) after the last step taken, shape (planes, N)."""
        return self.crystal.layout.cells(self.shared.state[:, :, :, 0])

    def _hartree(self) -> tuple[np.ndarray, np.ndarray]:
        """Its energy, and the rate at which decoherence changes that."""
        blocks = self.shared.blocks
        charge, rate = np.moveaxis(self.shared.charges, -1, 0).copy().view(float)
        coupling = blocks.hartree.reshape(2 * blocks.charges, 2 * blocks.charges)
        potential = charge @ coupling.T * blocks.weight[blocks.charge_plane].repeat(2)
        return (potential * charge).sum(axis=1) / 2, (potential * rate).sum(axis=1)

    def trajectory(self) -> Trajectory:
        samples = np.array([view.samples for view in self.views])
        sums, states = samples.sum(axis=0), self.crystal.states
        spin, field = (
            self.crystal.occupation.spin_degeneracy,
            total_field(self.pulses, self.clock.times),
        )

        def current(start: int) -> np.ndarray:
            return -spin * sums[:, start : start + 3]

        # With Sigma in the velocity, v = d(h + Sigma)/dk - i [r, h + Sigma]. The kernel has
        # the commutator with h + Sigma + E.r at hand, so the part of E.r is taken out again.
        conserving = current(structs.GRADIENT) + current(structs.EXCHANGE_GRADIENT)
        conserving += current(structs.POSITION_RATE) - np.cross(field, current(structs.CURVATURE))
        energy = sums[:, structs.BAND_ENERGY] + sums[:, structs.EXCHANGE_ENERGY]
        hartree_energy, hartree_power = self._hartree()
        changes = sums[:, structs.POPULATIONS :] / self.crystal.cell.size
        return Trajectory(
            field=field,
            current=current(structs.VELOCITY),
            conserving_current=conserving if self.shared.excitons else current(structs.VELOCITY),
            intraband_current=current(structs.INTRABAND),
            half_way_current=current(structs.HALF_WAY),
            quarter_way_current=2 * current(structs.QUARTER_WAY),  # at +d and at -d
            energy=spin * (energy + hartree_energy),
            bath_power=spin * (sums[:, structs.BATH_POWER] + hartree_power),
            populations=states.sorted_filling[states.real].mean(axis=0) + changes,
            lowest_population=float(samples[..., structs.LOWEST].min()),
            highest_population=float(samples[..., structs.HIGHEST].max()),
        )


def _tabulate(
    crystal: Crystal,
    interaction: Interaction | None,
    decoherence: Decoherence,
    pulses: Sequence[Pulse],
    clock: Clock,
) -> Propagation:
    model, layout, planes, mesh = crystal.model, crystal.layout, crystal.planes, crystal.layout.mesh
    operators = np.concatenate([model.hamiltonian[None], model.position, gradient(model)])
    hops = layout.stencil(model.cells, planes.pack(operators))
    cells, velocity = real_space_probes(model, planes, curvature=interaction is not None)
    probes, images = layout.stencil(cells, velocity), _images(crystal)
    # These two only estimate an error, for which the strongest elements of v are enough.
    strength = np.linalg.norm(velocity[:3], axis=(0, 1))
    strong = strength >= 0.05 * strength.max()
    half_way, quarter_way = (
        layout.stencil(cells[strong], velocity[:3, :, strong], crystal.cell.fractions(parts))
        for parts in (2, 4)
    )
    stencils = hops, probes, images, half_way, quarter_way
    reach = np.max([abs(stencil.origin).max(axis=0) for stencil in stencils], axis=0)
    reach[layout.lane_axis] = max(reach[layout.lane_axis], LANES)

    angles = total_potential(pulses, clock.step_times) @ model.lattice.T
    rates, blocks = decoherence.damping(crystal.distances), crystal.blocks(interaction)
    damping = np.exp(-np.minimum(clock.step * rates, 40))  # clipped: subnormal numbers are slow
    charge_column = np.full(len(planes), -1)
    charge_column[blocks.charge_plane] = range(blocks.charges)
    return Propagation(
        mesh=mesh,
        blocks=blocks,
        bands=crystal.states.tables(),
        images=images,
        hops=hops,
        probes=probes,
        half_way=half_way,
        quarter_way=quarter_way,
        lane_axis=layout.lane_axis,
        reach=reach,
        span=2 * int(reach.max()) + 1,
        excitons=interaction is not None,
        dephasing=decoherence.dephasing,
        sample_every=clock.sample_every,
        alpha=multistep.ALPHA,
        beta=multistep.BETA * clock.step,
        drive=np.hstack([total_field(pulses, clock.step_times), np.cos(angles), np.sin(angles)]),
        ground=layout.real_space(crystal.cell.to_real(crystal.states.ground_state())),
        weights=layout.real_space(crystal.screened(interaction) + 1j * damping),
        damped=bool(rates.any()),
        rates=layout.real_space(rates) if rates.any() else zeros(0),
        charge_column=charge_column,
        charges=np.zeros((clock.samples, blocks.charges, 2), complex),
        state=zeros(mesh.strips, len(planes), mesh.rows, HISTORY, 2),
        mixed=zeros(mesh.k_strips, 3, len(planes), mesh.pitch, 2),
    )


def _images(crystal: Crystal) -> Stencil:
    cells, shares = crystal.cell.nearest_images()
    x, y, z = (cells @ crystal.model.lattice).T
    return crystal.layout.stencil(cells, shares * np.array([[1 + 1j * x], [y + 1j * z]]))
