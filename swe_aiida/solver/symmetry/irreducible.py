"""What a group spares: the k points that stand for a mesh, and the columns for a tensor."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from .group import Group

_ROUNDING = 1e-3  # of the operations of a lattice that a file gave


class Wedge:
    """The irreducible wedge of the Brillouin zone: the first point of each star of a k-point mesh.

    The mesh may be moved by so many `thirds` of its spacing along each axis.
    """

    def __init__(self, group: Group, shape: Sequence[int], thirds: np.ndarray | int = 0) -> None:
        self.shape = size = np.array(shape)
        self.group = group.keeping_mesh(shape, thirds / 3)
        # On a point's three indices. Operations that differ only across vacuum count as one.
        turns = [g.source_of_k(np.diag(1 / size)) * size * (size > 1) for g in self.group]
        first, keeping = np.indices(shape).reshape(3, -1).T, np.zeros(size.prod())
        for turn in np.unique(np.rint(turns), axis=0):
            image = ((3 * first + thirds) @ turn - thirds).astype(int) // 3
            own, other = self.number(first), self.number(image)
            first, keeping = first[own <= other], (keeping + (own == other))[own <= other]
        self.k = (first + thirds / 3) / size  # reduced
        # How many points each stands for: the fewer, the more operations keep it.
        self.weights = 1 / keeping * size.prod() / (1 / keeping).sum()

    def number(self, indices: np.ndarray) -> np.ndarray:
        """Of the mesh's points with these indices, shape (n, 3), which may lie outside."""
        return np.asarray(np.ravel_multi_index(tuple(indices.T), tuple(self.shape), mode="wrap"))

    def unfolded(self, sigma: np.ndarray) -> np.ndarray:
        """The whole mesh's conductivity (m, 3, 3), from the weighted sum over these points."""
        S, reverses = self.group.rotations, np.array([g.reverses_time for g in self.group])
        plain, reversing = (np.einsum("sac,sbd->abcd", x, x) for x in (S[~reverses], S[reverses]))
        mean = (plain + reversing.swapaxes(2, 3)) / len(S)  # by Onsager
        return np.tensordot(sigma, mean, ([1, 2], [2, 3]))


def independent_columns(
    group: Group, axes: list[int], preferred: list[int]
) -> tuple[list[int], np.ndarray]:
    """The fewest of these columns of a symmetric crystal's tensor, and the map from them to all.

    The map has the shape (3, fewest, 3, axes). Of equal choices, the `preferred` axes are taken.
    """
    changes = np.concatenate([np.kron(S, S) - np.eye(9) for S in group.rotations])
    _, sizes, tensors = np.linalg.svd(changes, full_matrices=False)
    allowed = tensors[sizes < 0.1].reshape(-1, 3, 3)
    wanted = allowed[..., axes].reshape(len(allowed), -1)
    ranked = list(dict.fromkeys(preferred + axes))
    for few in (sorted(c) for n in range(1, len(axes)) for c in combinations(ranked, n)):
        known = allowed[..., few].reshape(len(allowed), -1)
        # A column that barely feels a component would magnify the recursion's error.
        spread = np.linalg.pinv(known, rcond=0.2) @ wanted
        if abs(known @ spread - wanted).max() < _ROUNDING:
            return few, spread.round(14).reshape(3, len(few), 3, len(axes))
    return axes, np.eye(3 * len(axes)).reshape(3, len(axes), 3, len(axes))
