"""The linearised equation, laid out for `kernels.recursion`."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np

from ....common.machine import in_parallel
from ...model import dagger
from ...model.grid_sums import GridVelocity, between_bands, parts
from ...model.transitions import active_bands, moving_axes, pairs
from ..interface import LinearisedEquation, Pairs
from .eigenstates import by_lanes, by_slots
from .kernels import native
from .kernels.structs import LANES, Recursion, to_lanes, zeros
from .kernels.team import Team
from .packed_crystal import PackedCrystal


@dataclass(frozen=True)
class _Window:
    """The bands of one block that can lose and gain electrons, in even numbers."""

    lower: int
    first_upper: int
    upper: int

    @classmethod
    def of(cls, filling: np.ndarray) -> Self:
        lower, upper = active_bands(filling)
        size, padded = filling.shape[1], upper + upper % 2
        return cls(lower + lower % 2, min(size - upper, size + size % 2 - padded), padded)

    def cut(self, by_pair: np.ndarray) -> np.ndarray:
        """From (..., k, bands, bands) to (..., k, lower bands, upper bands)."""
        padded = np.pad(by_pair, [(0, 0)] * (by_pair.ndim - 2) + [(0, 1), (0, 1)])
        return padded[..., : self.lower, self.first_upper : self.first_upper + self.upper]

    def of_vectors(self, U: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvectors of the lower and of the upper bands."""
        U = np.pad(U, ((0, 0), (0, 0), (0, 1)))
        return U[..., : self.lower], U[..., self.first_upper : self.first_upper + self.upper]


class Linearised(LinearisedEquation):
    """Valid for fields along the directions for which its sectors and its symmetry were found."""

    crystal: PackedCrystal

    def __init__(self, crystal: PackedCrystal) -> None:
        self.crystal, kernel = crystal, native.load("recurse")
        states, mesh = crystal.states, crystal.layout.mesh
        filling = np.split(states.filling, np.cumsum(states.sizes)[:-1], axis=1)
        self.windows = [_Window.of(f) for f in filling]
        shape = mesh.k_strips * mesh.columns, sum(w.lower * w.upper for w in self.windows)
        self.amplitude, self.frequency = zeros(*shape), zeros(*shape)
        self.velocities, self.basis = zeros(6, *shape, 2), zeros(3, *shape, 2)
        tabulate = partial(self._tabulate, GridVelocity(crystal.model, states.k))
        in_parallel(tabulate, parts(crystal.model, len(states.k), LANES), crystal.threads)
        self.top_frequency = float(self.frequency.max(initial=0))
        self.axes = moving_axes(self.velocities[:3])
        for slot, axis in enumerate(self.axes):
            self.velocities[slot] = self.velocities[axis]

        work = Recursion(
            **crystal.work(matrices=1),
            windows=np.array([(w.lower, w.first_upper, w.upper) for w in self.windows]),
            pairs_per_k=shape[1],
            amplitude=self.amplitude,
            frequency=self.frequency,
            screened=crystal.layout.real_space(crystal.screened / crystal.cell.size),
            home=zeros(len(crystal.stored), 2),
            basis=self.basis,
            velocities=self.velocities,
        )
        self.team = Team(kernel, work, crystal.threads)
        self._make_room(iterations=1, velocities=0)

    def _tabulate(self, velocity: GridVelocity, part: slice) -> None:
        states, crystal = self.crystal.states, self.crystal
        (_, slope_and_position), columns = velocity(part), []
        for basis, window, (bands, table) in zip(
            crystal.bases, self.windows, states.blocks(part), strict=True
        ):
            U, energies = basis @ by_slots(table), states.energies[part, bands]
            w, a = map(window.cut, pairs(energies, states.filling[part, bands], crystal.occupation))
            a = a * states.real[part, None, None]
            u = a * between_bands(slope_and_position, *window.of_vectors(U), w)
            flat = len(a), window.lower * window.upper
            columns.append(((w * (a > 0)).reshape(flat), a.reshape(flat), u.reshape(3, *flat)))
        w, a, u = (np.concatenate(column, axis=-1) for column in zip(*columns, strict=True))
        at = slice(part.start // LANES, part.stop // LANES)
        self.frequency[at], self.amplitude[at] = by_lanes(w), by_lanes(a)
        for axis, along in enumerate(np.tensordot(crystal.allowed, u, 1)):
            self.velocities[axis, at] = to_lanes(by_lanes(along))

    def _make_room(self, iterations: int, velocities: int) -> None:
        self.overlaps = np.zeros((iterations, self.crystal.layout.mesh.k_strips, 1 + velocities))
        self.views = self.team.views(overlaps=self.overlaps, velocity_count=velocities)

    def start(self, axis: int, iterations: int) -> None:
        count = len(self.axes)
        for slot in range(count):
            self.velocities[count + slot] = self._metric_times_lanes(self.velocities[slot])
        self._make_room(iterations, 2 * count)
        self.basis[0], self.basis[1] = self.velocities[self.axes.index(axis)], 0

    def iterate(self, first: int, last: int) -> None:
        self.team.run(self.views, first, last)

    def _metric_times_lanes(self, y: np.ndarray) -> np.ndarray:
        self.basis[0], self.basis[1] = y, 0
        self.iterate(0, 1)
        return self.basis[2]

    def metric_times(self, y: np.ndarray) -> np.ndarray:
        product = np.empty(y.shape, complex)
        given, found = (by_lanes(x[..., None].view(float)) for x in (y, product))
        found[...] = self._metric_times_lanes(given)
        return product

    def pairs(self) -> Pairs:
        frequency, amplitude = (
            lanes.swapaxes(1, 2).reshape(-1, lanes.shape[1])
            for lanes in (self.frequency, self.amplitude)
        )
        u = np.zeros((3, *frequency.shape), complex)
        for slot, axis in enumerate(self.axes):
            u[axis] = by_slots(self.velocities[slot])
        return Pairs(frequency, amplitude, u)

    @cached_property
    def _vectors(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the lower and the upper bands in every slot, for a crystal of one whole block."""
        states, (window,) = self.crystal.states, self.windows
        ((_, table),) = states.blocks(slice(0, len(states.k)))
        return window.of_vectors(by_slots(table))

    def in_orbitals(self, y: np.ndarray) -> np.ndarray:
        states, (lower, upper) = self.crystal.states, self._vectors
        at_slots = upper @ y.reshape(len(y), lower.shape[-1], -1).swapaxes(1, 2) @ dagger(lower)
        return at_slots[states.real][states.point[states.real].argsort()]

    def from_orbitals(self, at_k: np.ndarray) -> np.ndarray:
        lower, upper = self._vectors
        y = dagger(upper) @ at_k[self.crystal.states.point] @ lower
        return y.swapaxes(1, 2).reshape(len(y), -1)
