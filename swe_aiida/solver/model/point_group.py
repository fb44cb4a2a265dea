"""The rotations and mirrors that leave a model's optical response unchanged.

They are found without atoms or orbital characters: an operation S is one if the spectrum of a
generic mixture of h, v and i [v, v] is the same at S k, with the vectors turned too. Without the
commutator, time reversal would pass for inversion; with its sign changed, the same test finds the
operations that hold time reversal.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from .directions import default_normal
from .tight_binding import Model
from .velocity import commutator, velocity

_SAME_SPECTRUM = 2e-6
_SAME_PLACE = 1e-3


class Symmetries(NamedTuple):
    """Cartesian matrices (n, 3, 3) that turn both k and the velocity."""

    plain: np.ndarray
    reversing: np.ndarray  # those that hold time reversal, which by itself is the matrix -1


def point_group(model: Model) -> list[np.ndarray]:
    """Cartesian matrices. A chain may get only some."""
    return list(_operations(model).plain)


def symmetries(model: Model) -> Symmetries:
    """They form a group. If only some of a group's operations pass, none is trusted."""
    found = _operations(model)
    return found if _is_group(found) else Symmetries(np.eye(3)[None], np.zeros((0, 3, 3)))


def _operations(model: Model) -> Symmetries:
    rng, candidates = np.random.default_rng(0), np.array(lattice_operations(model))
    k = rng.random((4, 3)) * model.periodic @ np.linalg.inv(model.lattice).T
    vectors = rng.normal(size=(3, 3)) / 4
    turns = np.concatenate([np.eye(3)[None], candidates]).swapaxes(1, 2)
    reduced = (k @ turns @ model.lattice.T).reshape(-1, 3)
    shape = len(turns), len(k), model.orbitals, model.orbitals
    h = model.bloch(model.hamiltonian, reduced).reshape(shape)
    along_axes = velocity(model, reduced).reshape(3, *shape)
    u, v, w = np.einsum("six,xs...->is...", vectors @ turns, along_axes)
    plain, reversing = (np.linalg.eigvalsh(h + u + sign * commutator(v, w)) for sign in (1, -1))
    same = abs(np.array([plain, reversing])[:, 1:] - plain[0]).max(axis=(2, 3)) < _SAME_SPECTRUM

    def passing(sign: int, alike: np.ndarray) -> np.ndarray:
        kept = [S for S in candidates[alike] if _keeps_centres(model, sign * S)]
        return np.reshape(kept, (-1, 3, 3))

    return Symmetries(passing(1, same[0]), passing(-1, same[1]))


def _is_group(found: Symmetries) -> bool:
    S = np.concatenate(found)
    reverses = np.arange(len(S)) >= len(found.plain)
    # Of two orthogonal matrices, the sum of the elements' products is 3 only if they are equal.
    equal = np.tensordot(S[:, None] @ S, S, ([2, 3], [1, 2])) > 2.99
    alike = (reverses[:, None] ^ reverses)[..., None] == reverses
    return len(S) > 0 and bool((equal & alike).any(axis=-1).all())


def lattice_operations(model: Model) -> list[np.ndarray]:
    """Cartesian matrices that take the lattice to itself."""
    vectors, n = model.shortest_vectors, model.dimensions
    metric = vectors @ vectors.T
    whole = np.array(list(product((1, 0, -1), repeat=n * n))).reshape(-1, n, n)
    keeps = (
        abs(whole @ metric @ whole.swapaxes(1, 2) - metric).max(axis=(1, 2)) < 1e-4 * metric.max()
    )
    along = (np.linalg.pinv(vectors) @ whole[keeps] @ vectors).swapaxes(1, 2)
    across = np.eye(3) - np.linalg.pinv(vectors) @ vectors
    others = [across, -across] if n < 3 else [across]
    if n == 1:
        normal = across @ default_normal(model.lattice, model.periodic)
        mirror = across - 2 * np.outer(normal, normal) / max(normal @ normal, 1e-12)
        others += [mirror, -mirror]
    return [S + other for S in along for other in others]


def _keeps_centres(model: Model, S: np.ndarray) -> bool:
    """The interaction and real-space dephasing must have the symmetry too."""
    vectors, moved = model.periodic_vectors, model.centres @ S.T
    for shift in np.unique((model.centres - moved[0]).round(6), axis=0):
        offsets = moved[:, None] + shift - model.centres
        offsets -= np.rint(offsets @ np.linalg.pinv(vectors)) @ vectors
        if np.linalg.norm(offsets, axis=-1).min(axis=1).max() < _SAME_PLACE:
            return True
    return False
