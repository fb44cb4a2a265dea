"""A set of orbitals as a model in real space, with no help from Wannier90."""

from itertools import product

import numpy as np

from ..solver.model import Hoppings, dagger
from ..solver.units import EV
from .interpolation import shortest_hops, to_real_space
from .overlaps import overlaps_on_mesh, position_matrix
from .subspace import Subspace

# A cell is left out if none of its elements reaches this many Hartree and bohr.
_WEAKEST = np.array([1e-5, 1e-3, 1e-3, 1e-3])


def hoppings(subspace: Subspace, hamiltonian: np.ndarray) -> Hoppings:
    """From its `hamiltonian` at the irreducible points."""
    projected = subspace.projected
    lattice, grid = projected.states.lattice, projected.wedge.shape
    steps = _nearest_steps(projected.states.reciprocal, grid)
    cells, position = position_matrix(subspace, steps, overlaps_on_mesh(subspace, steps))
    on_grid = to_real_space(projected.unfold(hamiltonian * EV, subspace.columns), grid)
    row, h = {tuple(cell): i for i, cell in enumerate(cells)}, np.zeros_like(position[0])
    for hops in shortest_hops(lattice, grid, subspace.places()):
        block = on_grid[np.ix_(hops.on_grid, hops.rows, hops.columns)] * hops.shares[:, None, None]
        target = np.array([row[tuple(cell)] for cell in hops.cells])
        h[np.ix_(target, hops.rows, hops.columns)] = block
    blocks = np.concatenate([h[None], position])
    blocks = (blocks + dagger(blocks[:, ::-1])) / 2  # the cells are sorted, so -R is opposite
    kept = (abs(blocks).max(axis=(2, 3)).T >= _WEAKEST).any(axis=1)
    filled = int((np.linalg.eigvalsh(subspace.hamiltonian()[0]) < subspace.edges.middle).sum())
    return Hoppings(cells[kept] @ lattice, blocks[:, kept].round(8).astype(np.complex64), filled)


def _nearest_steps(reciprocal: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """The fewest shells of steps b (reduced) along the mesh that give sum_b w_b b b^T = 1."""
    steps = np.array(list(product(range(-3, 4), repeat=3))) / grid
    b = steps @ reciprocal
    lengths, taken = np.linalg.norm(b, axis=1).round(5), np.zeros(len(b), bool)
    moments = np.zeros((0, 9))
    for length in np.unique(lengths)[1:]:
        shell = lengths == length
        more = np.vstack([moments, (b[shell].T @ b[shell]).ravel() / length**2])
        if np.linalg.matrix_rank(more, 1e-3) == len(more):
            moments, taken = more, taken | shell
            weights = np.linalg.lstsq(moments.T, np.eye(3).ravel())[0]
            if np.allclose(weights @ moments, np.eye(3).ravel(), atol=1e-3):
                break
    return np.asarray(steps[taken])
