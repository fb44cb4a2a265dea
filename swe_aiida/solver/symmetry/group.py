"""Symmetry operations, the groups of a lattice and of a crystal, and what is kept of a group.

Positions, cells and k points are rows. An operation takes the reduced position x to x W + t, and
orbital b to the sum of D_ab times orbital a in the cell L_a. An operator that it leaves alone has

    X_ab(R W + L_b - L_a) = (D X(R) D^+)_ab.
"""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import compress, product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .lattice import shortest_basis

# Each atom's label and Cartesian position, in bohr.
Atoms = Sequence[tuple[str, np.ndarray]]
_STRAIN = 1e-4  # that an operation may leave in a lattice which a file has rounded
_PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


@dataclass(frozen=True, eq=False)
class Operation:
    """D and L are empty until the operation is given orbitals to act on."""

    rotation: np.ndarray  # Cartesian, for a column
    cell_map: np.ndarray  # W, (3, 3) integers
    orbital_map: np.ndarray = field(default_factory=lambda: np.eye(0))  # D, (M, M)
    shifts: np.ndarray = field(default_factory=lambda: np.zeros((0, 3), int))  # L, (M, 3)
    translation: np.ndarray = field(default_factory=lambda: np.zeros(3))  # t
    reverses_time: bool = False  # if so, a state is conjugated after all the rest

    def image_of_places(self, x: np.ndarray) -> np.ndarray:
        return x @ self.cell_map + self.translation

    def image_of_k(self, k: np.ndarray) -> np.ndarray:
        return k @ np.linalg.inv(self.cell_map).round().T * (-1) ** self.reverses_time

    def source_of_k(self, k: np.ndarray) -> np.ndarray:
        return k @ self.cell_map.T * (-1) ** self.reverses_time

    def spin_matrix(self) -> np.ndarray:
        """Up to its sign. Spin is an axial vector, so inversion leaves it alone."""
        from scipy.spatial.transform import Rotation  # slow to import

        proper = self.rotation * np.sign(np.linalg.det(self.rotation))
        *axis, cosine = Rotation.from_matrix(proper).as_quat()
        turn = cosine * np.eye(2) - 1j * np.tensordot(axis, _PAULI, 1)
        return 1j * _PAULI[1] @ turn if self.reverses_time else turn


class Group(tuple[Operation, ...]):
    """A field, a k-point mesh or an interaction each keep a subgroup, in the same order."""

    @classmethod
    def of(cls, rotations: ArrayLike, lattice: np.ndarray, periodic: Sequence[bool]) -> "Group":
        """From Cartesian matrices. No cell moves along a lattice vector that crosses vacuum."""
        S, along = np.asarray(rotations), np.flatnonzero(periodic)
        maps = np.tile(np.eye(3, dtype=int), (len(S), 1, 1))
        turned = lattice[along] @ S.swapaxes(1, 2)
        maps[:, along[:, None], along] = np.rint(turned @ np.linalg.pinv(lattice[along]))
        return cls(map(Operation, S, maps))

    @property
    def rotations(self) -> np.ndarray:
        return np.reshape([g.rotation for g in self], (-1, 3, 3))

    def where(self, kept: ArrayLike) -> "Group":
        return Group(compress(self, np.asarray(kept)))

    def time_reversed(self) -> list[Operation]:
        return [replace(g, reverses_time=True) for g in self]

    def without_time_reversal(self) -> "Group":
        return Group(g for g in self if not g.reverses_time)

    def keeping_vectors(self, vectors: np.ndarray, within: float) -> "Group":
        """Each of the Cartesian `vectors`, shape (n, 3)."""
        return self.where(abs(vectors @ self.rotations - vectors).max(axis=(1, 2)) <= within)

    def keeping_tensor(self, tensor: np.ndarray, within: float) -> "Group":
        S = self.rotations
        return self.where(abs(S @ tensor @ S.swapaxes(1, 2) - tensor).max(axis=(1, 2)) <= within)

    def keeping_mesh(self, shape: Sequence[int], offset: np.ndarray | float = 0) -> "Group":
        """The supercell, and its k-point mesh if that is moved by this share of its spacing."""
        first_points = (np.eye(4, 3) + offset) / shape
        images = np.reshape([g.source_of_k(first_points) for g in self], (-1, 4, 3))
        return self.where(is_integer(images * shape - offset).all(axis=1))

    def symmetric_places(
        self, places: np.ndarray, lattice: np.ndarray, kinds: np.ndarray | None = None
    ) -> np.ndarray:
        """Each reduced position as the mean of the images, of its own kind, that fall on it."""
        unlike = 0 if kinds is None else np.where(kinds[:, None] == kinds, 0, np.inf)
        total = np.zeros_like(places)
        for g in self:
            apart = g.image_of_places(places) - places[:, None]
            apart -= apart.round()
            nearest = (np.linalg.norm(apart @ lattice, axis=-1) + unlike).argmin(axis=1)
            misses = apart[np.arange(len(places)), nearest]
            total += misses - misses.mean(axis=0)  # t is only as good as the positions
        return places + total / len(self)


def lattice_group(lattice: np.ndarray, periodic: Sequence[bool]) -> Group:
    """The rotations and mirrors of a lattice. Of those about a chain's own axis, only a few.

    Every job needs this, so it does without spglib, which is slow to import.
    """
    given, n = lattice[list(periodic)], sum(periodic)
    vectors = shortest_basis(given) @ given
    metric = vectors @ vectors.T
    # Each vector can only go to one that is as long.
    steps = np.array(list(product((1, 0, -1), repeat=n)))
    squares = ((steps @ vectors) ** 2).sum(axis=1)
    images = (steps[abs(squares - own) < _STRAIN * metric.max()] for own in metric.diagonal())
    whole = np.array(list(product(*images)))
    strain = abs(whole @ metric @ whole.swapaxes(1, 2) - metric).max(axis=(1, 2)) / metric.max()
    along = (np.linalg.pinv(vectors) @ whole[strain < _STRAIN] @ vectors).swapaxes(1, 2)
    across = np.eye(3) - np.linalg.pinv(vectors) @ vectors
    others = [across, -across] if n < 3 else [across]
    if n == 1:
        normal = across[:, 2]
        mirror = across - 2 * np.outer(normal, normal) / max(normal @ normal, 1e-12)
        others += [mirror, -mirror]
    return Group.of([S + other for S in along for other in others], lattice, periodic)


def space_group(
    lattice: np.ndarray, atoms: Sequence[tuple[Any, np.ndarray]], within: float
) -> Group:
    """The operations that miss no atom by more than `within`, with the identity first.

    The atoms are given by kind and Cartesian position. If two coincide, the group is empty.
    """
    places = np.array([at for _, at in atoms]) @ np.linalg.inv(lattice)
    kinds = np.unique([kind for kind, _ in atoms], return_inverse=True)[1]
    if not (found := ask_spglib("get_symmetry", (lattice, places, kinds), within)):
        return Group()
    maps = found["rotations"].swapaxes(1, 2).astype(int)
    return Group(
        Operation(np.linalg.solve(lattice, W @ lattice).T, W, translation=t)
        for W, t in zip(maps, found["translations"], strict=True)
    )


def ask_spglib(name: str, *arguments: Any, **options: Any) -> Any:
    """The result of spglib's function of that name, or None if it finds none."""
    import spglib  # slow to import

    function = getattr(spglib, name)
    # It fails with None or with an exception, by its version, and warns of that change.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning), suppress(Exception):
        return function(*arguments, **options)
    return None


def is_integer(x: np.ndarray) -> np.ndarray:
    """For each vector along the last axis."""
    return np.asarray(abs(x - x.round()).max(axis=-1) < 1e-5)
