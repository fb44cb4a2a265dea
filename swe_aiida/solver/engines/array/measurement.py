"""The currents, populations and energies of a state: Eqs. (63) to (65)."""

import numpy as np

from ...model import Model
from ...model.operators import Operators
from ...model.velocity import ProductGrid
from ...terms.arrays import library_of
from ...terms.ground_state import GroundState
from ...terms.state import State
from ...terms.term import trace
from ..far_pairs import FarProbe, strong_cells
from ..interface import Observed
from .equation import Equation

_NO_SHIFT = np.zeros((1, 3), int)


class Measurement:
    """Observes one state."""

    def __init__(
        self, ground: GroundState, operators: Operators, probes: tuple[FarProbe, FarProbe]
    ) -> None:
        self.ground, self.probes = ground, probes
        self.spin, self.size = ground.occupation.spin_degeneracy, ground.cell.size
        self.cells, self.velocity = _velocity_on_cells(ground.model)
        # As the kernels do, the far probes take each element above the diagonal twice.
        upper = np.triu(self.velocity)
        self.strong = strong_cells(upper.reshape(3, len(self.cells), -1).swapaxes(1, 2))
        self.far_velocity = (upper + np.triu(self.velocity, 1))[:, self.strong]

        self.within_levels = np.nonzero(ground.same_level)
        in_bands = (ground.to_bands(v)[self.within_levels] for v in ground.velocity)
        self.band_velocity = np.array(list(in_bands))
        self.level_shares = ground.same_level / ground.same_level.sum(axis=2, keepdims=True)
        self.positions = ground.cell.mean_over_images(ground.cell.image_vectors.T)
        self.operators = list(operators.components(ground).values())
        self.in_ground_state = self._mean_over_k(ground.weighted_projector(ground.filling))

    def take(self, equation: Equation, damping: np.ndarray) -> Observed:
        state, xp = equation.state, equation.state.xp
        v = self._expectation(state, self.cells, self.velocity, state.rho)
        intraband = (self.band_velocity.conj() @ state.in_bands[self.within_levels]).real
        half_way, quarter_way = (self._far_velocity(state, probe) for probe in self.probes)
        # The bands of a degenerate level share its electrons.
        gained = xp.einsum("kmn,knn->km", self.level_shares, state.in_bands.real)
        populations = self.ground.filling + gained
        energy = trace(equation.hopping, state.rho)
        energy += sum(term.energy(state, H) for term, H in equation.potentials)
        decoherence = equation.incoherent - damping * state.delta
        bath_power = trace(equation.hopping + equation.self_energy, decoherence)
        expectation_values = self.in_ground_state + self._mean_over_k(state.delta_at_k)
        # The electron's charge is -1.
        return Observed(
            current=-self.spin * v,
            conserving_current=-self.spin * (v + self._self_energy_velocity(equation)),
            intraband_current=-self.spin * intraband / self.size,
            half_way_current=-self.spin * half_way,
            quarter_way_current=-self.spin * quarter_way,
            energy=xp.asarray(self.spin * energy),
            bath_power=xp.asarray(self.spin * bath_power),
            populations=populations.mean(axis=0),
            lowest_population=populations.min(),
            highest_population=populations.max(),
            expectation_values=self.spin * expectation_values,
        )

    def _expectation(
        self,
        state: State,
        cells: np.ndarray,
        blocks: np.ndarray,
        rho: np.ndarray,
        shifts: np.ndarray = _NO_SHIFT,
    ) -> np.ndarray:
        """Eq. (63) for a vector's blocks (3, cells, M, M), and a `rho` in the Peierls gauge."""
        elements = sum(rho[self.ground.cell.index(cells + shift)] for shift in shifts)
        xp = state.xp
        return xp.tensordot(blocks, state.phases_of(cells) * xp.conj(elements), 3).real

    def _far_velocity(self, state: State, probe: FarProbe) -> np.ndarray:
        cells, v = self.cells[self.strong], self.far_velocity
        return probe.weight * self._expectation(state, cells, v, state.rho, probe.shifts)

    def _self_energy_velocity(self, equation: Equation) -> np.ndarray:
        """Eq. (64) with Sigma in the place of h: i R Sigma - i [r, Sigma]."""
        if not equation.potentials:
            return np.zeros(3)
        state, model, Sigma = equation.state, self.ground.model, equation.self_energy
        # R rho = R delta + R p rho0, where a cell on the edge takes the mean over its images.
        with_delta, with_ground = (
            (1j * Sigma * x.conj()).sum(axis=(1, 2)) for x in (state.delta, self.ground.density)
        )
        gradient = (self.positions @ with_delta + state.phase_moment.conj() @ with_ground).real
        # tr(rho [r, Sigma]) = tr(r [Sigma, rho])
        moved = equation.commutator(Sigma)
        return gradient + self._expectation(state, model.cells, model.position, moved)

    def _mean_over_k(self, rho_at_k: np.ndarray) -> np.ndarray:
        traces = [trace(X, rho_at_k) for X in self.operators]
        return library_of(rho_at_k).asarray(traces) / self.size


def _velocity_on_cells(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """Cells, and on them v(R), shape (3, cells, M, M)."""
    grid = ProductGrid(model)
    at_k = grid.evaluate(grid.k, np.eye(3), lambda v, _: v.reshape(*v.shape[:2], -1).mT)
    cells, v = grid.on_cells(at_k)
    return cells, v.swapaxes(1, 2).reshape(3, len(cells), model.orbitals, model.orbitals)
