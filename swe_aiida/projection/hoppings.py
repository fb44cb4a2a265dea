"""A set of orbitals as a model in real space, with no help from Wannier90."""

import numpy as np

from ..solver.model import Hoppings, dagger, shortest_hops
from ..solver.units import EV
from .interpolation import to_real_space
from .overlaps import nearest_steps, overlaps_on_mesh, position_matrix
from .subspace import Subspace

# A cell is left out if none of its elements reaches this many Hartree and bohr.
_WEAKEST = np.array([1e-5, 1e-3, 1e-3, 1e-3])


def hoppings(subspace: Subspace, hamiltonian: np.ndarray) -> Hoppings:
    """From its `hamiltonian` at the irreducible points."""
    projected = subspace.projected
    lattice, grid = projected.states.lattice, projected.wedge.shape
    steps = nearest_steps(projected.states.reciprocal, grid)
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
