"""The conductivity with excitons, from a Lanczos recursion on the linearised equation.

With the generator L and metric G of `kernels.recursion`, and u = a v the scaled velocity,

    sigma_ab(z) = (2 spin / N size) u_a . (-i z - L)^-1 u_b,

and the conserving conductivity has G u_a in place of u_a. One recursion serves every energy.
"""

from dataclasses import dataclass

import numpy as np

from .checkpoint import Arrays
from .crystal import Crystal
from .eigenstates import by_lanes, by_slots
from .errors import SolverError
from .interaction import Interaction
from .kernels import native
from .kernels.structs import LANES, Recurser, Recursion, to_lanes, zeros
from .kernels.team import Team, in_parallel
from .kubo import pairs
from .model import dagger
from .operators import velocity
from .progress import Progress
from .sectors import Sectors
from .units import EV

# The recursion ends when a tenth more iterations move sigma by less than this share of its peak.
TOLERANCE = 3e-6
UNSTABLE = (
    "the ground state is unstable: this interaction binds an exciton by more than the gap. "
    "Raise interaction.dielectric, r0_angstrom or r_min_angstrom"
)


@dataclass(frozen=True)
class Window:
    """The bands of one block that can lose and gain electrons, in even numbers."""

    lower: int
    first_upper: int
    upper: int

    @classmethod
    def of(cls, filling: np.ndarray) -> "Window":
        lower, upper = (int((x.max(axis=0) > 1e-14).sum()) for x in (filling, 1 - filling))
        size, padded = filling.shape[1], upper + upper % 2
        return cls(lower + lower % 2, min(size - upper, size + size % 2 - padded), padded)

    def cut(self, by_pair: np.ndarray) -> np.ndarray:
        """From (..., k, bands, bands) to (..., k, pairs)."""
        padded = np.pad(by_pair, [(0, 0)] * (by_pair.ndim - 2) + [(0, 1), (0, 1)])
        inside = padded[..., : self.lower, self.first_upper : self.first_upper + self.upper]
        return inside.reshape(*inside.shape[:-2], self.lower * self.upper)


class LinearResponse:
    """Valid for fields along the directions for which the crystal's sectors were found."""

    def __init__(self, crystal: Crystal, interaction: Interaction, broadening: float) -> None:
        self.crystal, self.broadening = crystal, broadening
        states, mesh, planes = crystal.states, crystal.layout.mesh, len(crystal.planes)
        filling = np.split(states.filling, np.cumsum(states.sizes)[:-1], axis=1)
        self.windows = [Window.of(f) for f in filling]
        shape = len(states.k) // LANES, sum(w.lower * w.upper for w in self.windows)
        self.amplitude, self.frequency = zeros(*shape), zeros(*shape)
        self.probes = zeros(6, *shape, 2)
        in_parallel(self._tabulate, states.chunks(), crystal.threads)
        # A velocity that a symmetry forbids here is left with rounding errors alone.
        strength = np.array([abs(u).max(initial=0) for u in self.probes[:3]])
        self.axes = np.flatnonzero(strength > 1e-10 * strength.max()).tolist()
        for slot, axis in enumerate(self.axes):
            self.probes[slot] = self.probes[axis]

        # The error falls by e every (top frequency / broadening) iterations, or faster.
        self.expected = int(9 * self.frequency.max(initial=0) / broadening) + 20
        self.shared = Recursion(
            mesh=mesh,
            blocks=crystal.blocks(interaction),
            vectors=states.vectors,
            vectors_per_k=states.vectors.shape[1],
            windows=np.array([(w.lower, w.first_upper, w.upper) for w in self.windows]),
            pairs_per_k=shape[1],
            amplitude=self.amplitude,
            frequency=self.frequency,
            screened=crystal.layout.real_space(crystal.screened(interaction) / crystal.cell.size),
            mixed=zeros(mesh.k_strips, planes, mesh.pitch, 2),
            charges=np.zeros(planes, complex),
            basis=zeros(3, *shape, 2),
            probe_count=2 * len(self.axes),
            probes=self.probes,
            overlaps=np.zeros((5 * self.expected, mesh.k_strips, 1 + 2 * len(self.axes))),
        )
        self.team = Team(crystal.threads, mesh, self.shared.blocks)
        self.views = [Recurser(shared=self.shared, member=member) for member in self.team.members]
        self.kernel = native.load("recurse")
        for slot in range(len(self.axes)):
            self.probes[len(self.axes) + slot] = self.metric_times(self.probes[slot])

    def _tabulate(self, part: slice) -> None:
        states, crystal = self.crystal.states, self.crystal
        v, columns = velocity(crystal.model, states.k[part]), []
        for basis, window, (bands, table) in zip(
            crystal.planes.sectors.bases, self.windows, states.blocks(part), strict=True
        ):
            U, energies = basis @ by_slots(table), states.energies[part, bands]
            w, a = map(window.cut, pairs(energies, states.filling[part, bands], crystal.occupation))
            a = a * states.real[part, None]
            columns.append((w * (a > 0), a, a * window.cut((dagger(U) @ v @ U).swapaxes(-1, -2))))
        w, a, u = (np.concatenate(column, axis=-1) for column in zip(*columns, strict=True))
        at = slice(part.start // LANES, part.stop // LANES)
        self.frequency[at], self.amplitude[at] = by_lanes(w), by_lanes(a)
        for axis in range(3):
            self.probes[axis, at] = to_lanes(by_lanes(u[axis]))

    def metric_times(self, y: np.ndarray) -> np.ndarray:
        """G y, valid until the next call. It is also iteration 0 of the recursion from y."""
        self.shared.basis[0], self.shared.basis[1] = y, 0
        self.team.run(self.kernel, self.views, 0, 1)
        return self.shared.basis[2]

    def column(self, axis: int, energies: np.ndarray, progress: Progress) -> np.ndarray:
        """The paper's and the conserving sigma for a field along `axis`, shape (2, m, 3)."""
        sigma = np.zeros((2, len(energies), 3), complex)
        if axis in self.axes:
            self.metric_times(self.probes[self.axes.index(axis)])
            response = self._converge(energies + 1j * self.broadening, progress)
            sigma[..., self.axes] = response.reshape(2, len(self.axes), -1).swapaxes(1, 2)
        crystal = self.crystal
        return (
            sigma
            * 2
            * crystal.occupation.spin_degeneracy
            / (crystal.cell.size * crystal.model.cell_size)
        )

    def look_for_instability(self, iterations: int) -> None:
        """From a random start, which no symmetry keeps away from a dark exciton."""
        noise = np.random.default_rng(0).standard_normal(self.shared.basis[0].shape)
        # A population cannot run away by itself, nor can a pair that is not there.
        self.shared.basis[0], self.shared.basis[1] = noise * (self.frequency > 0)[..., None, :], 0
        self.team.run(
            self.kernel, self.views, 0, iterations := min(iterations, len(self.shared.overlaps))
        )
        if self.frequency.any():
            self._usable(self.shared.overlaps[:iterations].sum(axis=1))

    def _converge(self, z: np.ndarray, progress: Progress) -> np.ndarray:
        shared, done, check_at, before = self.shared, 1, 1, None
        if saved := progress.saved_state():
            shared.basis[...], done = saved["basis"], len(saved["overlaps"])
            shared.overlaps[:done] = saved["overlaps"]

        def state() -> Arrays:
            return {"basis": shared.basis, "overlaps": shared.overlaps[:done]}

        while check_at < (limit := len(shared.overlaps)):
            check_at = min(check_at + max(check_at // 10, self.expected // 20, 10), limit)
            while done < check_at:
                batch = progress.batch(done, max(self.expected, check_at), state)
                first, done = done, min(done + batch, check_at)
                self.team.run(self.kernel, self.views, first, done)
            overlaps, exhausted = self._usable(shared.overlaps[:check_at].sum(axis=1))
            response = _resolvent(overlaps, z)
            change = np.inf if before is None else abs(response - before).max()
            if exhausted or change <= TOLERANCE * abs(response).max():
                progress.finish()
                return response
            before = response
        raise SolverError(f"the conductivity's recursion did not converge in {limit} iterations")

    def _usable(self, overlaps: np.ndarray) -> tuple[np.ndarray, bool]:
        """The iterations before the recursion ran out of new directions, and whether it did."""
        negligible = np.full(len(overlaps), 1e-18 * max(self.frequency.max(), 1e-3) ** 2)
        negligible[0] = 0
        ended = np.flatnonzero(~(overlaps[:, 0] > negligible))
        if not ended.size:
            return overlaps, False
        if ended[0] and abs(overlaps[ended[0], 0]) <= negligible[-1]:
            return overlaps[: ended[0]], True
        raise SolverError(UNSTABLE)


def check_stability(crystal: Crystal, interaction: Interaction) -> None:
    """Raises if the ground state would run away with no field at all."""
    # No exciton is bound by more than W(0), and the Hartree term only repels.
    if interaction.strongest >= crystal.gap:
        model, sectors = crystal.model, Sectors.whole(crystal.model.orbitals)
        whole = Crystal(model, crystal.occupation, crystal.cell, sectors, crystal.threads)
        LinearResponse(whole, interaction, 0.1 * EV).look_for_instability(300)


def _resolvent(overlaps: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Each probe's overlap with (-i z - L)^-1 q_0 b_0, as a continued fraction from its far end."""
    b = np.sqrt(overlaps[:, 0])
    total, tail = np.zeros((overlaps.shape[1] - 1, len(z)), complex), -1j * z
    for norm, probes in zip(b[::-1], overlaps[::-1, 1:, None], strict=True):
        ratio = norm / tail  # c_n / c_(n-1)
        total = (total + probes / norm) * ratio
        tail = norm * ratio - 1j * z
    return total
