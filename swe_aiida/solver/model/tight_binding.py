"""A crystal in a basis of Wannier orbitals: h(R) = <0a|h|Rb> and r(R) = <0a|r|Rb>."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ...common.errors import InputError
from ..symmetry.lattice import reducing_matrix
from .larger_model import Hoppings, LargerModel
from .screening import Screening

Periodic = tuple[bool, bool, bool]
# Bounds the temporary arrays of a sum over many k points, in complex numbers.
_CHUNK = 1 << 16


@dataclass(frozen=True)
class Symmetry:
    """What a model was averaged over, besides time reversal, and the most that this changed."""

    point_group: str
    operations: int
    hamiltonian_change_eV: float
    position_change_angstrom: float
    band_change_eV: float

    def __str__(self) -> str:
        return (
            f"symmetrised under time reversal and {self.operations} operations "
            f"({self.point_group}), which changed h by up to {1e3 * self.hamiltonian_change_eV:.3g}"
            f" meV, r by {self.position_change_angstrom:.2g} A and the bands by "
            f"{1e3 * self.band_change_eV:.3g} meV"
        )


@dataclass(frozen=True, eq=False)
class Model:
    """A tight-binding model in atomic units. The job says how its bands are filled.

    Raises:
        InputError: A shape is wrong, a number is not finite, or a matrix is not Hermitian.

    Example:
        A chain along x, with one orbital and a hopping of -0.1 Hartree:

        >>> chain = Model(
        ...     lattice=5.0 * np.eye(3),
        ...     cells=np.array([[0, 0, 0], [1, 0, 0], [-1, 0, 0]]),
        ...     hamiltonian=np.array([0, -0.1, -0.1]).reshape(3, 1, 1),
        ...     position=np.zeros((3, 3, 1, 1)),
        ...     periodic=(True, False, False),
        ... )
        >>> chain.energies([[0, 0, 0], [0.5, 0, 0]]).ravel()
        array([-0.2,  0.2])
    """

    lattice: np.ndarray  #: (3, 3), in bohr, one lattice vector in each row
    cells: np.ndarray  #: (nR, 3) integers; -R is there for every R
    hamiltonian: np.ndarray  #: (nR, M, M), h(R) in Hartree
    position: np.ndarray  #: (3, nR, M, M), r(R) in bohr
    periodic: Periodic  #: False along a lattice vector that crosses vacuum
    warnings: tuple[str, ...] = ()
    sites: np.ndarray | None = None  #: (M, 3); they stand for the centres in every distance
    symmetry: Symmetry | None = None
    spinors: bool | None = None  #: None where its files do not say
    photon_reach: float | None = None  #: the crystal has no lower transition that the model lacks
    screening: Screening | None = None  #: the crystal's own, from first principles
    larger: LargerModel | None = None  #: with more bands, to judge its harmonics by

    def __post_init__(self) -> None:
        count, orbitals = len(self.cells), self.orbitals
        shapes = self.lattice.shape, self.cells.shape, self.hamiltonian.shape, self.position.shape
        blocks = (count, orbitals, orbitals)
        if shapes != ((3, 3), (count, 3), blocks, (3, *blocks)):
            raise InputError(
                "lattice, cells, hamiltonian and position should have the shapes "
                f"(3, 3), (nR, 3), (nR, M, M) and (3, nR, M, M); got {shapes}"
            )
        if self.sites is not None and self.sites.shape != (orbitals, 3):
            raise InputError(f"sites should have the shape ({orbitals}, 3); got {self.sites.shape}")
        numbers = self.lattice, self.hamiltonian, self.position, self.sites
        if not all(np.isfinite(x).all() for x in numbers if x is not None):
            raise InputError("the model holds a number that is not finite")
        if abs(np.linalg.det(self.lattice)) < 1e-6:
            raise InputError("the three lattice vectors should span a volume")
        if not any(self.periodic):
            raise InputError("the model should be periodic along at least one lattice vector")
        if self.cells.any(axis=1).all():
            raise InputError("the model has no block for the home cell, R = (0, 0, 0)")
        opposite = opposite_cells(self.cells)
        half = np.flatnonzero(np.arange(count) <= opposite)
        # A few cells at a time, which stay in the cache.
        parts = np.array_split(half, min(1 + 4 * len(half) * orbitals**2 // _CHUNK, len(half)))
        for name, x in ("hamiltonian", self.hamiltonian), ("position", self.position):
            faults = (x[..., part, :, :] - dagger(x[..., opposite[part], :, :]) for part in parts)
            if any(abs(fault).max() > 1e-10 for fault in faults):
                raise InputError(f"the model's {name} is not Hermitian: X(-R) should be X(R)^+")
        if self.screening and self.dimensions == 2:
            object.__setattr__(self, "screening", self.screening.of_sheet(self.periodic_vectors))

    @property
    def orbitals(self) -> int:
        return int(self.hamiltonian.shape[-1])

    @property
    def dimensions(self) -> int:
        return sum(self.periodic)

    @cached_property
    def centres(self) -> np.ndarray:
        """Where each orbital counts as lying: its site, or else <0a|r|0a>. Shape (M, 3)."""
        if self.sites is not None:
            return self.sites
        return np.diagonal(self.position[:, self.home], axis1=1, axis2=2).real.T.copy()

    @property
    def home(self) -> int:
        """The index of the home cell, R = 0."""
        return int(self.cells.any(axis=1).argmin())

    @property
    def blocks(self) -> np.ndarray:
        """h, x, y and z as one array, shape (4, nR, M, M)."""
        return np.concatenate([self.hamiltonian[None], self.position])

    def with_hoppings(self, other: Hoppings) -> "Model":
        """Another model of the same crystal, whose cells then count along these lattice vectors."""
        cells = np.rint(other.hops @ np.linalg.inv(self.lattice)).astype(int)
        blocks = other.blocks.astype(complex)
        return Model(
            self.lattice, cells, blocks[0], blocks[1:], self.periodic, spinors=self.spinors
        )

    def with_blocks(self, cells: np.ndarray, blocks: np.ndarray, **changes: Any) -> Self:
        return replace(self, cells=cells, hamiltonian=blocks[0], position=blocks[1:], **changes)

    @property
    def periodic_vectors(self) -> np.ndarray:
        return self.lattice[list(self.periodic)]

    @property
    def axes(self) -> np.ndarray:
        """Orthonormal rows that span the `periodic_vectors`."""
        return np.linalg.qr(self.periodic_vectors.T)[0].T

    @cached_property
    def reducing_matrix(self) -> np.ndarray:
        """The integers that combine the lattice vectors into the shortest ones, shape (3, 3)."""
        return reducing_matrix(self.lattice, self.periodic)

    @property
    def shortest_vectors(self) -> np.ndarray:
        """They span the lattice of the `periodic_vectors`, and are those if none is shorter."""
        return (self.reducing_matrix @ self.lattice)[list(self.periodic)]

    @property
    def cell_size(self) -> float:
        """Length of a chain's cell, area of a sheet's, volume in bulk: vacuum does not count."""
        vectors = self.periodic_vectors
        return float(np.sqrt(np.linalg.det(vectors @ vectors.T)))

    @cached_property
    def _steps_along_axes(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each lattice vector, the distinct steps along it, and which of them each cell has."""
        return [np.unique(steps, return_inverse=True) for steps in self.cells.T]

    def _phases(self, k: np.ndarray) -> np.ndarray:
        """exp(i k.R), shape (n, nR)."""
        # A factor for each axis takes a few exponentials, and a bulk model has thousands of cells.
        first, second, third = (
            np.exp(2j * np.pi * np.outer(along, steps)).take(index, axis=1)
            for along, (steps, index) in zip(k.T, self._steps_along_axes, strict=True)
        )
        return first * second * third

    def bloch(self, blocks: np.ndarray, k_reduced: ArrayLike) -> np.ndarray:
        """X(k) = sum_R exp(i k.R) X(R) for blocks of shape (..., nR, M, M), at n points."""
        summed = self._phases(np.atleast_2d(k_reduced)) @ blocks.reshape(*blocks.shape[:-2], -1)
        return summed.reshape(*summed.shape[:-1], *blocks.shape[-2:])

    def hermitian_sum(self, blocks: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """`bloch` of a Hermitian operator as a function of k, with a quarter of the products.

        Re X(k) + Im X(k) holds all of X(k), for the one is symmetric and the other antisymmetric.
        It is Hartley's transform, the sum of (cos k.R + sin k.R) (Re X(R) + Im X(-R)).
        """
        real = blocks.real - blocks.imag.swapaxes(-1, -2)
        real = real.reshape(*blocks.shape[:-2], -1)

        def at(k: np.ndarray) -> np.ndarray:
            phases = self._phases(k)
            both = (phases.real + phases.imag) @ real
            both = both.reshape(*both.shape[:-1], *blocks.shape[-2:])
            return (0.5 + 0.5j) * both + (0.5 - 0.5j) * both.swapaxes(-1, -2)

        return at

    def energies(self, k_reduced: ArrayLike) -> np.ndarray:
        """Band energies in Hartree, shape (n, M), at n points in reduced coordinates."""
        k, h = np.atleast_2d(k_reduced), self.hermitian_sum(self.hamiltonian)
        return np.concatenate([np.linalg.eigvalsh(h(k[part])) for part in self.chunks(len(k))])

    def chunks(self, points: int, multiple: int = 1) -> list[slice]:
        """Splits a list of k points into parts whose Bloch matrices take little memory."""
        size = max(_CHUNK // max(self.orbitals**2, len(self.cells)), 32)
        size = max(size // multiple, 1) * multiple
        return [slice(start, min(start + size, points)) for start in range(0, points, size)]


def dagger(matrices: np.ndarray) -> np.ndarray:
    return np.conj(np.swapaxes(matrices, -1, -2))


def distinct_cells(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As numpy.unique over rows, with the inverse, but far quicker."""
    width = 2.0 * abs(cells).max() + 1
    keys = (cells[:, 0] * width + cells[:, 1]) * width + cells[:, 2]
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return cells[first], inverse


def cell_index(cells: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The row of `cells` for each lattice vector in `wanted`, or -1 for one that is not there."""
    distinct, which = distinct_cells(np.vstack([cells, wanted.reshape(-1, 3)]))
    row = np.full(len(distinct), -1)
    row[which[: len(cells)]] = np.arange(len(cells))
    return row[which[len(cells) :]].reshape(wanted.shape[:-1])


def opposite_cells(cells: np.ndarray) -> np.ndarray:
    """For each R, the index of -R."""
    if len(distinct_cells(cells)[0]) < len(cells):
        raise InputError("the model lists a lattice vector R twice")
    if (opposite := cell_index(cells, -cells)).min() < 0:
        lacking = tuple((-cells[opposite.argmin()]).tolist())
        raise InputError(f"the model has no block for R = {lacking}, but one for -R")
    return opposite


def summed(cells: np.ndarray, blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cell once, with the sum of its blocks. They have the shape (n, nR, M, M)."""
    distinct, index = distinct_cells(cells)
    total = np.zeros((len(blocks), len(distinct), *blocks.shape[2:]), complex)
    for row, block in zip(index, blocks.swapaxes(0, 1), strict=True):
        total[:, row] += block
    return distinct, total
