"""The shortest vectors that span a lattice, and the places that it makes equivalent."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

# Of the square of the shortest vector. Files round their lattices, and a tie must stay a tie.
_EQUALLY_SHORT = 2e-3


def shortest_basis(vectors: np.ndarray) -> np.ndarray:
    """The integer matrix U of determinant 1 for which `U @ vectors` is reduced, after Minkowski.

    A vector that cannot be shortened stays as it is, and in its place.

    >>> shortest_basis(np.array([[1.0, 0, 0], [3, 2, 0]])).tolist()
    [[1, 0], [-3, 1]]
    """

    def squares(U: np.ndarray) -> np.ndarray:
        return ((U @ vectors) ** 2).sum(axis=1)

    def gain(U: np.ndarray, other: np.ndarray) -> float:
        return float((squares(U) - squares(other)).sum() / squares(U).min())

    def flatness(U: np.ndarray) -> float:
        return float((np.linalg.pinv(U @ vectors) ** 2).sum())

    U = np.eye(len(vectors), dtype=int)
    while shorter := [x for x in _neighbours(U, vectors) if gain(U, x) > _EQUALLY_SHORT]:
        U = min(shorter, key=lambda x: squares(x).sum())
    # A face-centred lattice has unlike cells with equal edges. The roundest is the usual one.
    while rounder := [
        x
        for x in _neighbours(U, vectors)
        if gain(U, x) > -_EQUALLY_SHORT and flatness(x) < 0.99 * flatness(U)
    ]:
        U = rounder[0]
    return U


def reducing_matrix(lattice: np.ndarray, periodic: Sequence[bool]) -> np.ndarray:
    """`shortest_basis` of the periodic vectors, as a matrix that leaves the others alone."""
    U, along = np.eye(3, dtype=int), np.flatnonzero(periodic)
    U[np.ix_(along, along)] = shortest_basis(lattice[along])
    return U


def inverse(U: np.ndarray) -> np.ndarray:
    return np.linalg.inv(U).round().astype(int)


def _neighbours(U: np.ndarray, vectors: np.ndarray) -> Iterator[np.ndarray]:
    """The bases in which one vector is moved by the others to about its least length."""
    if len(U) == 1:
        return
    around = np.array(list(product((0, 1, -1), repeat=len(U) - 1)))
    for i in range(len(U)):
        others = np.delete(U, i, axis=0)
        nearest = np.rint(U[i] @ vectors @ np.linalg.pinv(others @ vectors)).astype(int)
        for steps in nearest + around:
            if steps.any():
                moved = U.copy()
                moved[i] -= steps @ others
                yield moved


def coinciding(
    places: np.ndarray, images: np.ndarray, vectors: np.ndarray, within: float, norm: float = 2
) -> tuple[np.ndarray, np.ndarray]:
    """For each place a and image b, both Cartesian: the whole steps along the lattice `vectors`
    from a to b, and whether these lead to `within` that distance of b."""
    between = images - places[:, None]
    steps = np.rint(between @ np.linalg.pinv(vectors))
    return steps.astype(int), np.linalg.norm(between - steps @ vectors, norm, axis=-1) < within


def superpositions(
    places: np.ndarray, images: np.ndarray, vectors: np.ndarray, within: float, norm: float = 2
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """`coinciding`, after each translation that brings every image onto some place."""
    for translation in np.unique(places, axis=0) - images[0]:
        steps, meets = coinciding(places, images + translation, vectors, within, norm)
        if meets.any(axis=0).all():
            yield steps, meets
