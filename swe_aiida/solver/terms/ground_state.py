"""A model on a supercell before the pulse, and the transforms between its three bases."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..model import Model, dagger
from ..model.bands import k_grid
from ..model.bloch_states import BlochStates
from ..model.occupation import Occupation
from ..model.supercell import Supercell
from .arrays import added_at, library_of

# Up to this size NumPy multiplies matrices faster by running along the cells than through BLAS.
_FEW_ORBITALS = 4


class GroundState(BlochStates):
    """The `BlochStates` at the N k points of a supercell, Eq. (47), and what follows from them.

    Matrices have the shape (N, M, M), where N counts cells or k points. Cell 0 is the home cell.

    Attributes:
        cell: The supercell.
        density: rho0(R), Eq. (60).
    """

    def __init__(self, model: Model, occupation: Occupation, cell: Supercell) -> None:
        super().__init__(model, occupation, k_grid(cell.shape))
        occupation.check(self.energies)
        self.cell = cell
        self.vectors = self.arranged(self.vectors)
        self._inverse_vectors = self.arranged(dagger(self.vectors))
        self.density = self.to_real(self.arranged(self.weighted_projector(self.filling)))

    @cached_property
    def distances(self) -> np.ndarray:
        """``|tau_b + R - tau_a|`` in bohr, to the nearest image."""
        return self.between_orbitals(self.cell.distances)

    def between_orbitals(self, on_cells: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The matrices of a function that takes the offsets tau_b - tau_a, and gives a row of N
        values for each."""
        centres = self.model.centres
        offsets = (centres[None, :] - centres[:, None]).reshape(-1, 3)
        return self.arranged(on_cells(offsets).T.reshape(self.density.shape))

    def mean_over_images(self, values: np.ndarray) -> np.ndarray:
        """That of the `cell`, for JAX's arrays too."""
        if isinstance(values, np.ndarray):
            return self.cell.mean_over_images(values)
        images, shares = self.cell.nearest_images()
        zeros = library_of(values).zeros((self.cell.size, *values.shape[:-1]), values.dtype)
        return added_at(zeros, self.cell.index(images), (shares * values).T).T

    def to_k(self, on_cells: np.ndarray) -> np.ndarray:
        """X(k) = sum_R exp(i k.R) X(R), Eq. (51)."""
        return self._transform(library_of(on_cells).fft.ifftn, on_cells)

    def to_real(self, at_k: np.ndarray) -> np.ndarray:
        """X(R) = sum_k exp(-i k.R) X(k) / N, Eq. (52)."""
        return self._transform(library_of(at_k).fft.fftn, at_k)

    def to_bands(self, at_k: np.ndarray) -> np.ndarray:
        """U^+ X(k) U, Eq. (62)."""
        return matrix_product(matrix_product(self._inverse_vectors, at_k), self.vectors)

    def to_orbitals(self, in_bands: np.ndarray) -> np.ndarray:
        """U X(k) U^+."""
        return matrix_product(matrix_product(self.vectors, in_bands), self._inverse_vectors)

    def arranged(self, matrices: np.ndarray) -> np.ndarray:
        """The same array, laid out in memory as is quickest. NumPy's results keep that layout."""
        if self.model.orbitals > _FEW_ORBITALS:
            return np.ascontiguousarray(matrices)
        return np.ascontiguousarray(matrices.transpose(1, 2, 0)).transpose(2, 0, 1)

    def _transform(self, fft: Callable[..., np.ndarray], matrices: np.ndarray) -> np.ndarray:
        grid = matrices.reshape(*self.cell.shape, *matrices.shape[1:])
        axes = [axis for axis in range(3) if self.cell.shape[axis] > 1]
        return fft(grid, axes=axes, norm="forward").reshape(matrices.shape)


def matrix_product(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """x @ y at each k point."""
    if x.shape[-1] > _FEW_ORBITALS:
        return x @ y
    total = x[:, :, :1] * y[:, :1, :]
    for i in range(1, x.shape[-1]):
        total += x[:, :, i, None] * y[:, None, i, :]
    return total
