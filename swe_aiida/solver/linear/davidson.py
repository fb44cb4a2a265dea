"""The lowest normal modes of i dx/dt = A x + B conj(x), by Davidson's method.

A is Hermitian and B symmetric. A mode is x = X exp(-i W t) + Z exp(i W t), so that

    A X + B conj(Z) = W X,    A Z + B conj(X) = -W Z,    |X|^2 - |Z|^2 = 1.

X and Z are sought in one growing subspace. Vectors are rows.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...common.errors import SolverError
from ..drive.progress import Progress
from ..model import dagger
from ..units import EV
from .lanczos import UNSTABLE

# The energies are then good to its square over the distance to the next level.
RESIDUAL = 2e-4 * EV
_ROUGH_RESIDUAL, _ROUGH_ITERATIONS = 1e-2 * EV, 5
_MOST_ITERATIONS = 200
_SPARE_MODES = 4  # followed besides, so that no level is cut in two
_SPARE_RESIDUAL = 0.05  # of such a mode's distance from those that are wanted
_ROOM_PER_MODE = 8
_LEAST_DETUNING = 0.05 * EV


class Modes(NamedTuple):
    frequency: np.ndarray
    X: np.ndarray
    Z: np.ndarray


def vectors_kept(count: int) -> int:
    """How many vectors `lowest_modes` holds at most."""
    return (3 * _ROOM_PER_MODE + 10) * (count + _SPARE_MODES)


class _Subspace:
    def __init__(self, apply: Callable[[np.ndarray], np.ndarray], size: int, room: int) -> None:
        self._apply, self.used, self.room = apply, 0, min(room, size)
        self._rows = np.empty((self.room, 3, size), complex)  # v, A v and B conj(v)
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

    def modes(self, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Frequencies, and the coefficients of X and of Z, one mode in each row."""
        a, b = (x[: self.used, : self.used] for x in (self._a, self._b))
        try:
            L = np.linalg.cholesky(np.block([[a, b], [b.conj(), a.conj()]]))
        except np.linalg.LinAlgError:
            raise SolverError(UNSTABLE) from None
        signed = np.repeat([1, -1], self.used)[:, None] * L
        frequency, vectors = np.linalg.eigh(dagger(L) @ signed)
        lowest = slice(self.used, self.used + count)
        both = (signed @ vectors[:, lowest] / np.sqrt(frequency[lowest])).T
        return frequency[lowest], both[:, : self.used], both[:, self.used :].conj()

    def residuals(self, W: np.ndarray, c: np.ndarray, d: np.ndarray) -> np.ndarray:
        """Of the equations for X = c V and for Z = d V, shape (2, modes, size)."""
        own, other = np.array([c, d]), np.array([d, c])
        weights = np.stack([np.array([-W, W])[..., None] * own, own, other.conj()], axis=-1)
        rows = self._rows[: self.used].reshape(3 * self.used, -1)
        return (weights.reshape(2 * len(W), -1) @ rows).reshape(2, len(W), -1)

    def shrink(self, coefficients: np.ndarray) -> None:
        _, sizes, Q = np.linalg.svd(coefficients, full_matrices=False)
        Q = Q[sizes > 1e-8]
        for rows, weights in zip(self._rows.swapaxes(0, 1), (Q, Q, Q.conj()), strict=True):
            rows[: len(Q)] = weights @ rows[: self.used]
        self.used = len(Q)
        self._project(0)


def lowest_modes(
    apply: Callable[[np.ndarray], np.ndarray],
    diagonal: np.ndarray,
    count: int,
    progress: Progress,
    guess: Callable[[], np.ndarray],
    residual: float = RESIDUAL,
) -> Modes:
    """`apply(x)` gives A x and B conj(x); `diagonal` is close to that of A."""
    space = _Subspace(apply, len(diagonal), _ROOM_PER_MODE * (count + _SPARE_MODES))
    saved = progress.saved_state()
    space.extend(saved["basis"] if saved else guess())
    for iteration in range(_MOST_ITERATIONS):
        progress.batch(iteration, max(10, iteration + 3), lambda: {"basis": space.basis})
        if modes := _refine(space, diagonal, count, residual):
            progress.finish()
            return modes
    raise SolverError(f"the excitons did not converge in {_MOST_ITERATIONS} iterations")


def rough_modes(
    force: Callable[[np.ndarray], np.ndarray],
    diagonal: np.ndarray,
    count: int,
    reach: float,
    progress: Progress,
) -> np.ndarray:
    """A guess for `lowest_modes`, from the elements within `reach` of the least of the diagonal.

    `force(x)` is A x + B conj(x). It stands for A x, which would take two of them.
    """
    followed = count + _SPARE_MODES
    if (room := _ROOM_PER_MODE * followed) >= len(diagonal):  # there is room for every direction
        return np.eye(len(diagonal), dtype=complex)
    near = np.flatnonzero(diagonal <= max(diagonal.min() + reach, np.sort(diagonal)[room - 1]))

    def spread(x: np.ndarray) -> np.ndarray:
        whole = np.zeros((*x.shape[:-1], len(diagonal)), complex)
        whole[..., near] = x
        return whole

    space = _Subspace(lambda x: np.outer([1, 0], force(spread(x))[near]), len(near), room)
    space.extend(_first_guess(diagonal[near], followed))
    with suppress(SolverError):  # only the true A and B can tell of an instability
        for _ in range(_ROUGH_ITERATIONS):
            progress.pause()
            if _refine(space, diagonal[near], count, _ROUGH_RESIDUAL, _ROUGH_RESIDUAL):
                break
        return spread(space.modes(followed)[1] @ space.basis)
    return _first_guess(diagonal, followed)


def _refine(
    space: _Subspace, diagonal: np.ndarray, count: int, residual: float, spare: float = np.inf
) -> Modes | None:
    """Gives the modes if they are good enough, and else extends the space.

    The spare modes are refined while they might yet fall among the others, or are above `spare`.
    """
    W, c, d = space.modes(min(count + _SPARE_MODES, len(diagonal)))
    corrections = space.residuals(W, c, d)
    for n, (forward, backward) in enumerate(corrections.swapaxes(0, 1)):
        # Each residual counts as far as it changes the mode: less, the further its element lies.
        detuning = np.maximum(diagonal - W[n], _LEAST_DETUNING)
        forward *= detuning.min() / detuning
        backward *= detuning.min() / (diagonal + W[n])
    errors = _norms(corrections)
    if errors[:, :count].max() < residual:
        return Modes(W[:count], c[:count] @ space.basis, d[:count] @ space.basis)
    allowed = np.clip(_SPARE_RESIDUAL * (W - W[:count][-1]), residual / 2, spare)
    # Z follows from X, so it waits until X is about as good.
    new = corrections[(errors > allowed) & (errors > errors[0] / 3)]
    if space.used + len(new) > space.room < len(diagonal):
        space.shrink(np.concatenate([c, d]))
    space.extend(new)
    return None


def _norms(vectors: np.ndarray) -> np.ndarray:
    parts = np.ascontiguousarray(vectors).view(float)
    return np.sqrt(np.einsum("...i,...i->...", parts, parts))


def _first_guess(diagonal: np.ndarray, count: int) -> np.ndarray:
    """Random, so that it holds every symmetry, and strongest at the band edge."""
    noise = np.random.default_rng(0).standard_normal((count, len(diagonal), 2))
    return noise.view(complex)[..., 0] / (diagonal - diagonal.min() + EV / 2) ** 2
