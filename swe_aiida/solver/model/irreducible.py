"""What a point group spares: the k points that stand for a grid, and the columns for a tensor."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...common.key_types import Shape
from .point_group import Symmetries
from .tight_binding import Model

_ROUNDING = 1e-3  # of the operations of a lattice that a file gave


class Wedge(NamedTuple):
    """The irreducible points of a k grid."""

    k: np.ndarray
    weights: np.ndarray  # how many points each stands for
    symmetries: Symmetries  # those that keep the grid

    def unfolded(self, sigma: np.ndarray) -> np.ndarray:
        """The whole grid's conductivity (m, 3, 3), from the weighted sum over these points."""
        plain, reversing = (np.einsum("sac,sbd->abcd", S, S) for S in self.symmetries)
        mean = (plain + reversing.swapaxes(2, 3)) / sum(map(len, self.symmetries))  # by Onsager
        return np.tensordot(sigma, mean, ([1, 2], [2, 3]))


def wedge(model: Model, symmetries: Symmetries, shape: Shape, thirds: ArrayLike = 0) -> Wedge:
    """Of the supercell's k grid, moved by so many thirds of its spacing along each axis."""
    offset = np.multiply(thirds, model.periodic)
    kept = Symmetries(*(keeping_grid(model, S, shape, offset) for S in symmetries))
    points = np.indices(shape).reshape(3, -1).T
    first, count = points, 0
    for turn in np.unique(_on_grid(model, np.concatenate(kept), shape).round(), axis=0):
        image = ((3 * first + offset) @ turn - offset).astype(int) // 3
        own, other = (np.ravel_multi_index(tuple(x.T), shape, mode="wrap") for x in (first, image))
        # The first point of each star stays. Its weight follows from how many operations keep it.
        first, count = first[own <= other], (count + (own == other))[own <= other]
    weights = 1 / np.asarray(count)
    return Wedge((first + offset / 3) / shape, weights * len(points) / weights.sum(), kept)


def keeping_grid(
    model: Model, operations: np.ndarray, shape: Shape, offset: np.ndarray | None = None
) -> np.ndarray:
    """Those that take the supercell to itself, and a k grid that is `offset` by thirds too."""
    turns, offset = _on_grid(model, operations, shape), np.zeros(3) if offset is None else offset
    whole = np.concatenate([turns, (offset @ turns - offset)[:, None] / 3], axis=1)
    return operations[(abs(whole - whole.round()) < 1e-9).all(axis=(1, 2))]


def _on_grid(model: Model, operations: np.ndarray, shape: Shape) -> np.ndarray:
    """The matrices that take a k point's row of indices to that of its image."""
    vectors = model.lattice * np.array(model.periodic)[:, None]
    reduced = (vectors @ operations @ np.linalg.pinv(vectors)).round().swapaxes(1, 2)
    return reduced * shape / np.array(shape)[:, None]


def independent_columns(
    operations: np.ndarray, axes: list[int], preferred: list[int]
) -> tuple[list[int], np.ndarray]:
    """The fewest of these columns of a symmetric crystal's tensor, and the map from them to all.

    The map has the shape (3, fewest, 3, axes). Of equal choices, the `preferred` axes are taken.
    """
    changes = np.concatenate([np.kron(S, S) - np.eye(9) for S in operations])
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
