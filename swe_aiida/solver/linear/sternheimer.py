"""An insulator's response to a steady wave below its gap, one order of the field after another.

In the length gauge, rho = sum_n rho_n [E exp(-i w t)]^n and Sigma_n = Sigma[rho_n] obey

    n w rho_n = [h, rho_n] + sum_m [Sigma_m, rho_(n-m)] + [e.r, rho_(n-1)].

That is a linear equation for the coherences between filled and empty bands (Sternheimer's). The
rest of rho_n follows from rho^2 = rho, with no division by w. So the limit of slow fields is
finite on any supercell, which in a run in time it is not: there the sums over k of total
derivatives, which should vanish, are left with factors of 1 / w^n.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.fft import fftn, ifftn
from scipy.sparse.linalg import LinearOperator, bicgstab

from ...common.errors import SolverError
from ..model import Model, dagger
from ..model.supercell import Supercell
from ..model.velocity import gradient
from ..terms.hartree import coulomb_sum
from ..terms.interaction import Interaction

_RESIDUAL = 1e-4
_MOST_ITERATIONS = 500
_SIGNS = np.array([1, -1])[:, None, None, None]  # of the two kinds of coherence


class Kernel(NamedTuple):
    W: np.ndarray  # (N, M, M), on the cells
    hartree: np.ndarray  # (M, M)


class Sternheimer:
    """Matrices are those between the orbitals at each k point, shape (N, M, M)."""

    def __init__(self, model: Model, filled: int, cell: Supercell, threads: int = 1) -> None:
        self.model, self.cell, self.threads = model, cell, threads
        energies, U = np.linalg.eigh(self._bloch(model.hamiltonian))
        self.filled, self.empty = U[..., :filled].copy(), U[..., filled:].copy()
        self.gaps = energies[:, filled:, None] - energies[:, None, :filled]
        self.ground = self.filled @ dagger(self.filled)
        self.R = cell.mean_over_images(cell.image_vectors.T)

    def kernel(self, interaction: Interaction, spin: int) -> Kernel:
        offsets = (self.model.centres - self.model.centres[:, None]).reshape(-1, 3)
        W = interaction.on_cells(self.cell, offsets).T.reshape(self.ground.shape).copy()
        return Kernel(W, interaction.hartree * spin * coulomb_sum(self.model, interaction.r_min))

    def currents(
        self,
        direction: np.ndarray,
        frequencies: Sequence[complex],
        kernel: Kernel | None,
        pause: Callable[[], None],
    ) -> np.ndarray:
        """Per cell and spin, for E = 1: the paper's and the conserving one; shape (orders, 2, 3).

        `frequencies` are w, 2 w, ..., with i times the broadening for one that is resonant.
        """
        rho, Sigma, velocities = [self.ground], dict[int, np.ndarray](), []
        with_position = self.distance_along(direction)
        for n, frequency in enumerate(frequencies, 1):
            pause()
            exchange = sum(_commutator(Sigma[m], rho[n - m]) for m in Sigma)
            change = self._within_bands(rho)
            source = with_position(rho[-1]) + exchange
            if kernel and n > 1:
                source += _commutator(self._self_energy(kernel, change), self.ground)
            source = self._coherences(source)
            change += self._from_coherences(self._solve(frequency, source, kernel, pause))
            rho.append(change)
            paper = conserving = self._velocity(change)
            if kernel:
                Sigma[n] = self._self_energy(kernel, change)
                conserving = paper + self._own_velocity(Sigma[n], exchange)
            velocities.append([paper, conserving])
        return -np.array(velocities)

    def polarisability(self, kernel: Kernel | None, scissor: float = 0.0) -> np.ndarray:
        """The static tensor, for each volume and spin, with the empty bands raised by so much."""
        sources = [self._dipoles(axis) for axis in np.eye(3)]
        changes = [self._solve(-_SIGNS * scissor, x, kernel, lambda: None) for x in sources]
        # The same from the velocity errs the other way on a small supercell, and the two cancel.
        h, slopes = self._bloch(self.model.hamiltonian), gradient(self.model)
        dipoles = [
            self._coherences(_commutator(h, self._bloch(r)) - 1j * self._bloch(slope)) / self.gaps
            for r, slope in zip(self.model.position, slopes, strict=True)
        ]
        traces = [[(r[1] * x[0] - r[0] * x[1]).sum().real for x in changes] for r in dipoles]
        return np.array(traces) / (self.cell.size * self.model.cell_size)

    def polarised(self, direction: np.ndarray) -> np.ndarray:
        """The amplitudes of the independent pairs, an electron and a hole, in a static field."""
        return self.empty @ (self._dipoles(direction)[0] / self.gaps) @ dagger(self.filled)

    def distance_along(self, direction: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """X -> [e.r, X], where r is i d/dk and the position matrix. For the amplitudes X of pairs,
        that is the operator of the distance from the hole to the electron."""
        r = self._bloch(np.tensordot(direction, self.model.position, 1))
        R = (direction @ self.R)[:, None, None]

        def commutator(X: np.ndarray) -> np.ndarray:
            found = _commutator(r, X)
            found -= self._to_k(R * self.to_real(X))
            return found

        return commutator

    def _dipoles(self, direction: np.ndarray) -> np.ndarray:
        """<empty|e.r|filled>, and minus <filled|e.r|empty>."""
        return self._coherences(self.distance_along(direction)(self.ground))

    def _within_bands(self, lower: list[np.ndarray]) -> np.ndarray:
        """The next order among the filled bands and among the empty ones."""
        square = np.zeros_like(self.ground)
        for first, second in zip(lower[1:], lower[:0:-1], strict=True):
            square += first @ second
        square -= self.ground @ square + square @ self.ground
        return square

    def _self_energy(self, kernel: Kernel, rho: np.ndarray) -> np.ndarray:
        """Eqs. (37) to (39). One frequency's part of rho is not Hermitian, nor then is this."""
        on_cells = self.to_real(rho)
        potential = kernel.hartree @ on_cells[0].diagonal()
        on_cells *= kernel.W
        on_cells[0] -= np.diag(potential)
        return self._to_k(np.negative(on_cells, out=on_cells))

    def _solve(
        self,
        frequency: complex | np.ndarray,
        source: np.ndarray,
        kernel: Kernel | None,
        pause: Callable[[], None],
    ) -> np.ndarray:
        """(n w -+ gap) x = source +- Sigma[x], for the two kinds of `_coherences`."""
        detuning = frequency - _SIGNS * self.gaps
        independent = source / detuning
        if not kernel or not independent.any():
            return independent

        def with_excitons(flat: np.ndarray) -> np.ndarray:
            pause()
            Sigma = self._self_energy(kernel, self._from_coherences(flat.reshape(source.shape)))
            return flat - (_SIGNS * self._coherences(Sigma) / detuning).ravel()

        equation = LinearOperator((source.size,) * 2, with_excitons, dtype=complex)
        found, failed = bicgstab(
            equation, independent.ravel(), rtol=_RESIDUAL, maxiter=_MOST_ITERATIONS
        )
        if failed:
            raise SolverError(
                "the susceptibility's linear equation did not converge. Give a broadening_eV"
            )
        return np.asarray(found).reshape(source.shape)

    def _coherences(self, X: np.ndarray) -> np.ndarray:
        """<empty|X|filled> and <filled|X|empty>, both as (N, empty, filled)."""
        up = dagger(self.empty) @ (X @ self.filled)
        return np.array([up, (dagger(self.filled) @ X @ self.empty).swapaxes(1, 2)])

    def _from_coherences(self, x: np.ndarray) -> np.ndarray:
        left = np.concatenate([self.empty @ x[0], self.filled], axis=2)
        right = np.concatenate([self.filled, self.empty @ x[1].conj()], axis=2)
        return left @ dagger(right)

    def _velocity(self, rho: np.ndarray) -> np.ndarray:
        """tr(v rho) with Eq. (64), as tr(rho dh/dk) - i tr(r [h, rho])."""
        moved = _commutator(self._bloch(self.model.hamiltonian), rho)
        return self._mean(gradient(self.model), rho) - 1j * self._mean(self.model.position, moved)

    def _own_velocity(self, Sigma: np.ndarray, exchange: np.ndarray | int) -> np.ndarray:
        """The same with the self-energy for h. In dSigma/dk, the lower orders' products cancel."""
        overlap = np.einsum("rab,rab->r", self.to_real(self.ground).conj(), self.to_real(Sigma))
        moved = _commutator(Sigma, self.ground) + exchange
        return np.asarray(1j * (self.R @ overlap - self._mean(self.model.position, moved)))

    def _mean(self, blocks: np.ndarray, X: np.ndarray) -> np.ndarray:
        """Of tr(Y X) over k, for the blocks (3, cells, M, M) of a Hermitian vector Y."""
        return np.tensordot(blocks.conj(), self.to_real(X)[self.cell.index(self.model.cells)], 3)

    def _bloch(self, blocks: np.ndarray) -> np.ndarray:
        folded = np.zeros((self.cell.size, *blocks.shape[1:]), complex)
        np.add.at(folded, self.cell.index(self.model.cells), blocks)
        return self._to_k(folded)

    def _to_k(self, on_cells: np.ndarray) -> np.ndarray:
        """It overwrites them."""
        grid = on_cells.reshape(*self.cell.shape, -1)
        at_k = ifftn(grid, axes=(0, 1, 2), norm="forward", overwrite_x=True, workers=self.threads)
        return np.asarray(at_k).reshape(on_cells.shape)

    def to_real(self, at_k: np.ndarray) -> np.ndarray:
        grid = at_k.reshape(*self.cell.shape, -1)
        on_cells = fftn(grid, axes=(0, 1, 2), norm="forward", workers=self.threads)
        return np.asarray(on_cells).reshape(at_k.shape)


def _commutator(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    found = x @ y
    found -= y @ x
    return found
