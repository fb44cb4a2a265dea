"""Finds the empty places of a bulk crystal, where a free-electron-like band has its weight."""

from itertools import product

import numpy as np
from scipy.spatial import KDTree, Voronoi

from ..solver.symmetry.group import Atoms, Group
from ..solver.units import ANGSTROM
from .stars import crystal_operations

_LEAST_RADIUS = 1.5 * ANGSTROM
# Orbitals that lie closer together than this are nearly the same function.
_LEAST_SEPARATION = 1.4 * ANGSTROM
_MOST_KINDS = 3


def find_voids(lattice: np.ndarray, atoms: Atoms) -> list[tuple[np.ndarray, float]]:
    """The largest kinds of void: all places (reduced) of each, and their distance from the atoms.

    They are corners of the atoms' Voronoi cells. A cluster of corners counts as its centre.
    """
    inverse, operations = np.linalg.inv(lattice), crystal_operations(lattice, atoms)
    cells = np.array(list(product(range(-2, 3), repeat=3)))
    everywhere = np.concatenate([(at @ inverse % 1 + cells) @ lattice for _, at in atoms])
    nearest_atom = KDTree(everywhere)
    corners = Voronoi(everywhere).vertices @ inverse
    corners = corners[((corners > -1e-6) & (corners < 1)).all(axis=1)]
    radii = nearest_atom.query(corners @ lattice)[0]

    voids: list[tuple[np.ndarray, float]] = []
    for corner in corners[np.lexsort((*corners.round(4).T, -radii.round(4)))]:
        places = _orbit(corner, lattice, operations)
        radius = float(nearest_atom.query(places[0] % 1 @ lattice)[0])
        taken = any(len(_near(places[0], others, lattice)) for others, _ in voids)
        if radius > _LEAST_RADIUS and not taken:
            voids.append((places, radius))
        if len(voids) == _MOST_KINDS:
            break
    return voids


def _near(place: np.ndarray, others: np.ndarray, lattice: np.ndarray) -> np.ndarray:
    """The steps from `place` to those of `others` that are too close to it."""
    steps = (others - place + 0.5) % 1 - 0.5
    return steps[np.linalg.norm(steps @ lattice, axis=1) < _LEAST_SEPARATION]


def _orbit(place: np.ndarray, lattice: np.ndarray, operations: Group) -> np.ndarray:
    def images() -> np.ndarray:
        return np.array([g.image_of_places(place) for g in operations])

    for _ in range(50):
        place = place + _near(place, images(), lattice).mean(axis=0)
    distinct: list[np.ndarray] = []
    for image in images():
        if not distinct or not len(_near(image, np.array(distinct), lattice)):
            distinct.append((image + 1e-6) % 1 - 1e-6)
    return np.array(distinct).round(8) + 0.0
