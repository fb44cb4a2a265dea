"""Bloch sums at the points of a regular k grid, taken along one lattice vector after another.

Points of one plane share the first of the three sums, and points of one line the second. So each
point pays for a row of cells only, where `Model.bloch` pays for all: a bulk model has thousands.
"""

from functools import lru_cache

import numpy as np

from .tight_binding import Model, dagger

_PART = 1 << 16  # matrix elements
_PLANES = 6


def parts(model: Model, points: int, multiple: int = 1) -> list[slice]:
    """Splits a list of points. As `Model.chunks`, but whatever the number of cells."""
    size = max(_PART // model.orbitals**2, 64) // multiple * multiple
    return [slice(start, min(start + size, points)) for start in range(0, points, size)]


class GridSum:
    """X(k) = sum_R exp(i k.R) X(R) at parts of a list of points, for blocks (n, nR, M, M).

    With `slopes`, the first X is followed by its derivatives by k along x, y and z.
    """

    def __init__(
        self, model: Model, blocks: np.ndarray, k: np.ndarray, slopes: bool = False
    ) -> None:
        # The coordinate that takes the fewest values within a part of the list goes first.
        values = [sum(len(np.unique(x[part])) for part in parts(model, len(k))) for x in k.T]
        order = np.argsort(values, kind="stable")
        used = blocks.any(axis=(0, 2, 3)) | ~model.cells.any(axis=1)
        self._k, self._lattice, self._slopes = k[:, order], model.lattice[order], slopes
        self._steps, places = zip(
            *(np.unique(steps, return_inverse=True) for steps in model.cells[used].T[order]),
            strict=True,
        )
        # Each plane of k reads the whole box, which is half as large if the model is real.
        blocks = blocks if blocks.imag.any() else blocks.real
        box = np.zeros((len(blocks), *map(len, self._steps), *blocks.shape[2:]), blocks.dtype)
        box[:, *places] = blocks if used.all() else blocks[:, used]
        self._shape = len(blocks) + 3 * slopes, *blocks.shape[2:]
        # Several planes at once, since reading the box takes longer than summing it.
        steps, firsts = self._steps[0], np.unique(self._k[:, 0])
        self._firsts, groups = firsts, np.split(firsts, range(_PLANES, len(firsts), _PLANES))
        self._planes = lru_cache(maxsize=2)(lambda i: _along(box, steps, groups[i], slopes))

    def __call__(self, part: slice) -> np.ndarray:
        """Shape (n, points, M, M), or (n + 3, points, M, M) with the slopes."""
        k = self._k[part]
        sums = np.empty((self._shape[0], len(k), *self._shape[1:]), complex)
        for first, in_plane in zip(*_grouped(k[:, 0]), strict=True):
            seconds, in_lines = _grouped(k[in_plane, 1])
            group, plane = divmod(int(np.searchsorted(self._firsts, first)), _PLANES)
            lines = _along(self._planes(group)[:, plane], self._steps[1], seconds, self._slopes)
            for line, in_line in zip(lines.swapaxes(0, 1), in_lines, strict=True):
                points = in_plane[in_line]
                sums[:, points] = _along(line, self._steps[2], k[points, 2], self._slopes)
        if self._slopes:
            sums[-3:] = np.tensordot(self._lattice.T, sums[-3:], 1)
        return sums


def grid_energies(model: Model, k: np.ndarray) -> np.ndarray:
    """As `Model.energies`, at the points of a grid."""
    h = GridSum(model, model.hamiltonian[None], k)
    return np.concatenate([np.linalg.eigvalsh(h(part)[0]) for part in parts(model, len(k))])


class GridVelocity:
    """h(k), and the velocity between bands, at parts of a list of points."""

    def __init__(self, model: Model, k: np.ndarray) -> None:
        self._hamiltonian = GridSum(model, model.hamiltonian[None], k, slopes=True)
        self._position = GridSum(model, model.position, k)

    def __call__(self, part: slice) -> tuple[np.ndarray, np.ndarray]:
        """h, and what `between_bands` takes: dh/dk and r, shape (2, 3, points, M, M)."""
        h = self._hamiltonian(part)
        return h[0], np.array([h[1:], self._position(part)])


def between_bands(
    slope_and_position: np.ndarray, lower: np.ndarray, upper: np.ndarray, frequency: np.ndarray
) -> np.ndarray:
    """<upper| v |lower> as [axis, k, lower band, upper band], from the bands' eigenvectors.

    Between eigenstates the commutator in v = dh/dk - i [r, h] is a factor, their `frequency`.
    """
    slope, position = (dagger(upper) @ slope_and_position @ lower).swapaxes(-1, -2)
    return slope + 1j * frequency * position


def _along(X: np.ndarray, steps: np.ndarray, k: np.ndarray, slope: bool) -> np.ndarray:
    """Puts k in the place of the steps along the second axis, and appends the slope of X[0]."""
    phases, flat = np.exp(2j * np.pi * np.outer(k, steps)), X.reshape(len(X), len(steps), -1)
    sums = np.empty((len(X) + slope, len(k), flat.shape[-1]), complex)
    _multiply(phases, flat, sums[: len(X)])
    if slope:
        _multiply(1j * steps * phases, flat[0], sums[-1])
    return sums.reshape(*sums.shape[:2], *X.shape[2:])


def _multiply(phases: np.ndarray, X: np.ndarray, out: np.ndarray) -> None:
    if np.iscomplexobj(X):
        np.matmul(phases, X, out=out)
    else:  # NumPy would first make a complex copy
        out.real, out.imag = np.split(np.vstack([phases.real, phases.imag]) @ X, 2, axis=-2)


def _grouped(values: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """The distinct values, and where each stands."""
    order = np.argsort(values, kind="stable")
    distinct, starts = np.unique(values[order], return_index=True)
    return distinct, np.split(order, starts[1:])
