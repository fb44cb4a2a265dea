"""The lowest excitons, by Davidson's method on the Bethe-Salpeter equation.

The coherences x from the filled to the empty bands obey i dx/dt = A x + B conj(x), with A Hermitian
and B symmetric. A mode is x = X exp(-i W t) + Z exp(i W t), so that

    A X + B conj(Z) = W X,    A Z + B conj(X) = -W Z,    |X|^2 - |Z|^2 = 1.

X and Z are sought in one growing subspace. Vectors are rows.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ...common.errors import InputError, SolverError
from ..drive.progress import Progress
from ..engines.interface import Crystal
from ..model import dagger
from ..units import EV
from .lanczos import UNSTABLE

# The energies are then good to its square over the distance to the next level.
_RESIDUAL = 2e-4 * EV
_ROUGH_RESIDUAL, _ROUGH_ITERATIONS = 1e-2 * EV, 5
_MOST_ITERATIONS = 200
_SPARE_MODES = 4  # followed besides, so that no level is cut in two
_SPARE_RESIDUAL = 0.05  # of such a mode's distance from those that are wanted
_ROOM_PER_MODE = 8
_LEAST_DETUNING, _LEAST_GAP = 0.05 * EV, 0.01 * EV

Modes = tuple[np.ndarray, np.ndarray, np.ndarray]  # W, X and Z


def vectors_kept(count: int) -> int:
    """How many vectors `BetheSalpeter.lowest_modes` holds at most."""
    return (3 * _ROOM_PER_MODE + 10) * (count + _SPARE_MODES)


class BetheSalpeter:
    """The equation of a crystal that is one whole block. `tamm_dancoff` leaves B out."""

    def __init__(self, crystal: Crystal, tamm_dancoff: bool) -> None:
        if crystal.gap < _LEAST_GAP or np.ptp(crystal.filling, axis=0).max() > 1e-6:
            raise InputError(
                "excitons need a gap between full and empty bands; this model has none"
            )
        self.crystal, self._equation = crystal, crystal.linearised()
        frequency, amplitude, velocity = self._equation.pairs()
        self._shape, self._tamm_dancoff = frequency.shape, tamm_dancoff
        # Of the engine's pairs, x holds those whose bands differ in filling.
        self._places = np.flatnonzero(amplitude**2 * frequency > 0.5)
        self.diagonal = frequency.take(self._places)  # of A, without the interaction
        self._root = np.sqrt(self.diagonal)
        self._dipoles = velocity.reshape(3, -1)[:, self._places] / (1j * self._root)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """A x and B conj(x)."""
        direct, turned = self._force(x), 1j * self._force(1j * x)
        return np.array([direct - turned, (direct + turned) * (not self._tamm_dancoff)]) / 2

    def _force(self, x: np.ndarray, among: slice | np.ndarray = slice(None)) -> np.ndarray:
        """A x + B conj(x), `among` these pairs."""
        root, places = self._root[among], self._places[among]
        return root * self._equation.metric_times(self._spread(root * x, places)).take(places)

    def _spread(self, x: np.ndarray, places: np.ndarray) -> np.ndarray:
        every = np.zeros(self._shape, complex)
        every.put(places, x)
        return every

    def oscillator_strength(self, W: np.ndarray, X: np.ndarray, Z: np.ndarray) -> np.ndarray:
        """Per cell with spin, for light along x, y and z; shape (modes, 3)."""
        dipoles, crystal = X @ dagger(self._dipoles) + Z.conj() @ self._dipoles.T, self.crystal
        spins = crystal.occupation.spin_degeneracy
        return 2 * spins * W[:, None] * abs(dipoles) ** 2 / crystal.cell.size

    def in_orbitals(self, x: np.ndarray) -> np.ndarray:
        """psi_ab(k), with the electron on orbital a and the hole on b; shape (M, M, N)."""
        return self._equation.in_orbitals(self._spread(x, self._places)).transpose(1, 2, 0)

    def from_orbitals(self, psi: np.ndarray) -> np.ndarray:
        return self._equation.from_orbitals(psi.transpose(2, 0, 1)).take(self._places)

    def lowest_modes(
        self, count: int, progress: Progress, guess: np.ndarray | None = None, within: float = 0.0
    ) -> Modes:
        """`guess` has rows that are close to their X. A residual `within` that much suffices."""
        space = _Subspace(self, self.diagonal, count)
        if saved := progress.saved_state():
            guess = saved["basis"]
        space.extend(self._rough_modes(count, progress) if guess is None else guess)
        for iteration in range(_MOST_ITERATIONS):
            progress.batch(iteration, max(10, iteration + 3), lambda: {"basis": space.basis})
            if modes := space.refine(max(within, _RESIDUAL)):
                progress.finish()
                return modes
        raise SolverError(f"the excitons did not converge in {_MOST_ITERATIONS} iterations")

    def _rough_modes(self, count: int, progress: Progress) -> np.ndarray:
        """Among the pairs near the gap, and with A x + B conj(x) for A x: half the work."""
        diagonal, followed = self.diagonal, count + _SPARE_MODES
        if (room := _ROOM_PER_MODE * followed) >= len(diagonal):  # every direction has room
            return np.eye(len(diagonal), dtype=complex)
        assert self.crystal.interaction
        reach = 2 * self.crystal.interaction.strongest  # no exciton is bound by more than W(0)
        near = np.flatnonzero(diagonal <= max(diagonal.min() + reach, np.sort(diagonal)[room - 1]))
        space = _Subspace(lambda x: np.outer([1, 0], self._force(x, near)), diagonal[near], count)
        space.extend(_first_guess(diagonal[near], followed))
        with suppress(SolverError):  # only the true A and B can tell of an instability
            for _ in range(_ROUGH_ITERATIONS):
                progress.pause()
                if space.refine(_ROUGH_RESIDUAL, _ROUGH_RESIDUAL):
                    break
            X = space.modes()[1] @ space.basis
            guess = np.zeros((len(X), len(diagonal)), complex)
            guess[:, near] = X
            return guess
        return _first_guess(diagonal, followed)


class _Subspace:
    def __init__(self, apply: Callable[..., np.ndarray], diagonal: np.ndarray, count: int) -> None:
        self._apply, self._diagonal, self._count, self.used = apply, diagonal, count, 0
        self.room = min(_ROOM_PER_MODE * (count + _SPARE_MODES), len(diagonal))
        self._rows = np.empty((self.room, 3, len(diagonal)), complex)  # v, A v and B conj(v)
        self._a, self._b = np.zeros((2, self.room, self.room), complex)  # A and B between them

    @property
    def basis(self) -> np.ndarray:
        return self._rows[: self.used, 0]

    def extend(self, vectors: np.ndarray) -> None:
        scale, first = 1 / (_norms(vectors) + 1e-300), self.used
        for _ in range(2):
            vectors = vectors - (vectors.conj() @ self.basis.T).conj() @ self.basis
            squares, mixtures = np.linalg.eigh(vectors.conj() @ vectors.T * np.outer(scale, scale))
            new = squares > 1e-10
            vectors = (mixtures[:, new] / np.sqrt(squares[new])).T * scale @ vectors
            scale = np.ones(len(vectors))
            if (squares[new] > 1e-3).all():  # else rounding errors were magnified
                break
        for vector in vectors:
            self._rows[self.used, 0], self._rows[self.used, 1:] = vector, self._apply(vector)
            self.used += 1
        self._project(first)

    def _project(self, first: int) -> None:
        new, left = slice(first, self.used), self.basis[first:].conj()
        a, b = (left @ self._rows[: self.used, i].T for i in (1, 2))
        self._a[: self.used, new], self._b[: self.used, new] = dagger(a), b.T
        self._a[new, : self.used], self._b[new, : self.used] = a, b

    def modes(self) -> Modes:
        """Spare ones included, with the coefficients of the `basis` in place of X and Z."""
        a, b = (x[: self.used, : self.used] for x in (self._a, self._b))
        try:
            L = np.linalg.cholesky(np.block([[a, b], [b.conj(), a.conj()]]))
        except np.linalg.LinAlgError:
            raise SolverError(UNSTABLE) from None
        signed = np.repeat([1, -1], self.used)[:, None] * L
        frequency, vectors = np.linalg.eigh(dagger(L) @ signed)
        lowest = slice(self.used, self.used + self._count + _SPARE_MODES)
        both = (signed @ vectors[:, lowest] / np.sqrt(frequency[lowest])).T
        return frequency[lowest], both[:, : self.used], both[:, self.used :].conj()

    def refine(self, residual: float, spare: float = np.inf) -> Modes | None:
        """Gives the modes if they are good enough, and else extends the space. The spare modes
        are refined while they might yet fall among the others, or their residual is above `spare`.
        """
        (W, c, d), count, diagonal = self.modes(), self._count, self._diagonal
        corrections = self._residuals(W, c, d)
        for n, (forward, backward) in enumerate(corrections.swapaxes(0, 1)):
            # Each residual counts as far as it changes the mode: less, the further its pair lies.
            detuning = np.maximum(diagonal - W[n], _LEAST_DETUNING)
            forward *= detuning.min() / detuning
            backward *= detuning.min() / (diagonal + W[n])
        errors = _norms(corrections)
        if errors[:, :count].max() < residual:
            return W[:count], c[:count] @ self.basis, d[:count] @ self.basis
        allowed = np.clip(_SPARE_RESIDUAL * (W - W[:count][-1]), residual / 2, spare)
        # Z follows from X, so it waits until X is about as good.
        new = corrections[(errors > allowed) & (errors > errors[0] / 3)]
        if self.used + len(new) > self.room < len(diagonal):
            self._shrink(np.concatenate([c, d]))
        self.extend(new)
        return None

    def _residuals(self, W: np.ndarray, c: np.ndarray, d: np.ndarray) -> np.ndarray:
        """Of the equations for X = c V and for Z = d V, shape (2, modes, size)."""
        own, other = np.array([c, d]), np.array([d, c])
        weights = np.stack([np.array([-W, W])[..., None] * own, own, other.conj()], axis=-1)
        rows = self._rows[: self.used].reshape(3 * self.used, -1)
        return (weights.reshape(2 * len(W), -1) @ rows).reshape(2, len(W), -1)

    def _shrink(self, coefficients: np.ndarray) -> None:
        _, sizes, Q = np.linalg.svd(coefficients, full_matrices=False)
        Q = Q[sizes > 1e-8]
        for rows, weights in zip(self._rows.swapaxes(0, 1), (Q, Q, Q.conj()), strict=True):
            rows[: len(Q)] = weights @ rows[: self.used]
        self.used = len(Q)
        self._project(0)


def _norms(vectors: np.ndarray) -> np.ndarray:
    parts = np.ascontiguousarray(vectors).view(float)
    return np.sqrt(np.einsum("...i,...i->...", parts, parts))


def _first_guess(diagonal: np.ndarray, count: int) -> np.ndarray:
    """Random, so that it holds every symmetry, and strongest at the band edge."""
    noise = np.random.default_rng(0).standard_normal((count, len(diagonal), 2))
    return noise.view(complex)[..., 0] / (diagonal - diagonal.min() + EV / 2) ** 2
