"""The projections of a run's Bloch states on shells of trial orbitals, on the whole k grid."""

from collections.abc import Sequence

import numpy as np

from ..solver import InputError
from ..solver.model import dagger
from ..solver.symmetry.group import Operation, is_integer
from ..solver.symmetry.lattice import inverse
from ..solver.symmetry.orbitals import on_trial_orbitals
from .pw_states import PwStates, Waves
from .shells import Shell
from .stars import TOLERANCE, Stars, crystal_operations

# A state of a sheet that lies less than this in its atoms' orbitals is a free electron's, in the
# vacuum. It moves with the cell's height, and is no part of the crystal's spectrum.
_BOUND = 0.6


def bloch_map(g: Operation, k: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The D that takes an operator between these orbitals from `k` to its image, as D X D^+; and
    to the conjugate of that, if the operation reverses time."""
    phases = np.exp(-2j * np.pi * k @ (g.shifts[columns] @ inverse(g.cell_map)).T)
    return np.asarray(phases[..., None] * g.orbital_map[np.ix_(columns, columns)])


class Projected:
    """Holds <state n|orbital a> at the irreducible points, with spin as the orbitals' last index.

    At any other point of the grid the states are, by definition, the images of those.
    """

    def __init__(self, states: PwStates, grid: Sequence[int], shells: Sequence[Shell]) -> None:
        self.states, self.shells = states, list(shells)
        self.atomic = [shell for shell in shells if shell.atomic]
        self.has_vacuum = 1 in grid
        self.spin_components = 2 if states.spinors else 1
        places = [orbital.position for shell in shells for orbital in shell.orbitals]
        self.places = np.repeat(places, self.spin_components, axis=0)
        self._space_group = crystal_operations(states.lattice, states.atoms)
        orbitals = [shell.orbitals for shell in shells]
        kept = on_trial_orbitals(
            self._space_group, orbitals, states.lattice, states.spinors, 10 * TOLERANCE, misfit=1e-2
        )
        self.wedge = Stars(kept, grid)
        self._origins = [self._origin(k) for k in self.wedge.k]
        self.energies = states.energies[[point for point, _ in self._origins]]
        self.projections = np.array(
            [self.project(self.waves(i)) for i in range(len(self.energies))]
        )

    def columns(self, shells: Sequence[Shell]) -> np.ndarray:
        """Where the orbitals of `shells` stand among all."""
        sizes = [self.spin_components * len(shell) for shell in self.shells]
        ranges = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        return np.concatenate([ranges[self.shells.index(shell)] for shell in shells])

    def is_bound(self, projections: np.ndarray) -> np.ndarray:
        """Which of these states are the crystal's own, and not the vacuum's."""
        if not (self.has_vacuum and self.atomic):
            return np.ones(projections.shape[:-1], bool)
        squares = abs(projections[..., self.columns(self.atomic)]) ** 2
        return np.asarray(squares.sum(axis=-1) > _BOUND)

    def waves(self, irreducible: int) -> Waves:
        point, g = self._origins[irreducible]
        return self.states.waves(point).image(g)

    def project(self, waves: Waves) -> np.ndarray:
        """Shape (bands, orbitals). The free atoms' orbitals are made orthonormal (Löwdin), so that
        their squares add up to a state's projectability."""
        q = waves.q @ self.states.reciprocal
        trials = np.concatenate([shell.plane_waves(q) for shell in self.shells])
        trials *= np.sqrt(2 * np.pi**2 / abs(np.linalg.det(self.states.lattice)))
        atomic = np.repeat([s.atomic for s in self.shells], [len(s) for s in self.shells])
        values, vectors = np.linalg.eigh(trials[atomic] @ trials[atomic].conj().T)
        trials[atomic] = (vectors / np.sqrt(values)) @ vectors.conj().T @ trials[atomic]
        overlaps = waves.coefficients.conj() @ trials.T
        return overlaps.swapaxes(1, 2).reshape(len(overlaps), -1)

    def unfold(self, operator: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """A symmetric operator between orbitals on the whole grid, from its irreducible points."""
        wedge = self.wedge
        whole = np.empty((len(wedge.source), *operator.shape[1:]), complex)
        for index in np.unique(wedge.operation):
            sources = wedge.source[at := wedge.operation == index]
            g = wedge.group[index]
            D = bloch_map(g, wedge.k[sources], columns)
            turned = D @ operator[sources] @ dagger(D)
            whole[at] = turned.conj() if g.reverses_time else turned
        return whole

    def _origin(self, k: np.ndarray) -> tuple[int, Operation]:
        """A point that pw.x has computed, and the operation that takes it to `k`."""
        for g in self._space_group:
            if len(found := np.flatnonzero(is_integer(self.states.k - g.source_of_k(k)))):
                return int(found[0]), g
        raise InputError(f"the run in {self.states.folder} has no k point equivalent to {k}")
