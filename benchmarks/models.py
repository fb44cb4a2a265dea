"""Seeded model crystals of any band count and dimension, for tests and timings."""

from itertools import product

import numpy as np

from swe_aiida.solver import Model

LATTICE = np.array([[5.0, 0, 0], [-2.5, 2.5 * np.sqrt(3), 0], [0.3, 0.4, 5.5]])


def random_model(orbitals, periodic=(True, True, False), seed=0, reach=1):
    """An insulator with no symmetry, whose lower `orbitals // 2` bands are the filled ones.

    The bands span about 0.45 Hartree, and r is a full matrix, as in a Wannier model.
    """
    rng = np.random.default_rng(seed)
    cells = np.array(list(product(*(range(-reach, reach + 1) if p else [0] for p in periodic))))
    falloff = np.exp(-0.3 * np.linalg.norm(cells @ LATTICE, axis=1))[:, None, None]
    blocks = rng.normal(size=(4, len(cells), orbitals, orbitals, 2)) @ [1, 1j] * falloff
    blocks += blocks[:, ::-1].conj().swapaxes(-1, -2)  # the cells are listed as R ... -R
    blocks /= np.sqrt(orbitals * (falloff**2).sum())
    hamiltonian, position, home = 0.014 * blocks[0], 0.15 * blocks[1:], len(cells) // 2
    hamiltonian[home] += np.diag(np.where(np.arange(orbitals) < orbitals // 2, -0.17, 0.17))
    position[:, home] += rng.uniform(-1.5, 1.5, (3, orbitals, 1)) * np.eye(orbitals)
    return Model(LATTICE, cells, hamiltonian, position, tuple(periodic))
