"""Which elements of a Hermitian, block-diagonal X_ab(R) are kept, and in which order.

X_ba(R) = conj(X_ab(-R)), so one of the two is enough; so is one of two elements that the mirror
of the `Sectors` relates. Diagonal elements are real in k, so two share one as X_aa + i X_bb. All
that the equations do in real space treats such a pair alike.
"""

from itertools import combinations, zip_longest

import numpy as np

from ...model import dagger
from ...model.sectors import Sectors

_EMPTY = -1  # the partner of an odd diagonal element


class Packing:
    """A `diagonal` element holds X_aa + i X_bb, and any other X_ab. It counts `weight` times."""

    def __init__(self, sectors: Sectors) -> None:
        self.image, self.phase = sectors.image, sectors.phase
        self.has_mirror = bool((self.image != np.arange(len(self.image))).any())
        if self.has_mirror:
            kept = _distinct_under_mirror(sectors)
        else:
            orbitals = (abs(basis).argmax(axis=0).tolist() for basis in sectors.bases)
            kept = [(a, b, same, 2 - same) for each in orbitals for a, b, same in _order(each)]
        self.a, self.b, diagonal, weight = np.array(kept).T
        self.diagonal, self.weight = diagonal.astype(bool), weight.astype(float)
        self._column = np.choose(self.diagonal, [self.b, self.a])
        self._paired = self.diagonal & (self.b != _EMPTY)

    def __len__(self) -> int:
        return len(self.a)

    def pack(self, matrices: np.ndarray) -> np.ndarray:
        """From (..., n, M, M) to (..., elements, n). What is not block-diagonal is dropped."""
        packed = self._even_part(matrices, self.a, self._column)
        second = self.b[self._paired]
        packed[..., self._paired] += 1j * self._even_part(matrices, second, second)
        return packed.swapaxes(-1, -2)

    def unpack(self, packed: np.ndarray) -> np.ndarray:
        """From (elements, n) at k to (n, M, M)."""
        size, half = len(self.image), packed.T * self.weight / 2
        upper, second = np.zeros((len(half), size, size), complex), self.b[self._paired]
        upper[:, self.a, self._column] = half
        upper[:, second, second] = half[:, self._paired].imag
        a, b = np.indices((size, size))
        return self._even_part(upper + dagger(upper), a, b)

    def _even_part(self, matrices: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        flat, size = matrices.reshape(*matrices.shape[:-2], -1), matrices.shape[-1]
        elements = np.take(flat, a * size + b, axis=-1).astype(complex, copy=False)
        if not self.has_mirror:
            return elements
        images = np.take(flat, self.image[a] * size + self.image[b], axis=-1)
        return (elements + images * (self.phase[a].conj() * self.phase[b])) / 2

    def units(self, basis: np.ndarray, part: slice = slice(None)) -> np.ndarray:
        """The matrices that a 1 and an i in each element stand for, shape (2 elements, M, M), if
        a and b count the columns of `basis`. There must be no mirror."""
        a, b, diagonal = (x[part, None] for x in (self.a, self.b, self.diagonal))
        u, v = basis.T[a], (b != _EMPTY)[..., None] * basis.T[b]  # as rows, shape (elements, 1, M)
        uu, uv, vv = (x.swapaxes(1, 2) * y.conj() for x, y in ((u, u), (u, v), (v, v)))
        units = np.where(diagonal[..., None], [uu, vv], [uv + dagger(uv), 1j * (uv - dagger(uv))])
        return units.swapaxes(0, 1).reshape(-1, len(basis), len(basis))

    def action(self, D: np.ndarray) -> np.ndarray:
        """X -> D X D^+, as a matrix between the elements' real and imaginary parts at one k."""
        units = self.unpack(np.kron(np.eye(len(self)), [1, 1j]))
        turned = self.pack(D @ units @ dagger(D))
        return np.stack([turned.real, turned.imag], axis=1).reshape(len(units), -1)

    def offsets(self, centres: np.ndarray) -> np.ndarray:
        """tau_b - tau_a for each element."""
        return np.where(self.diagonal[:, None], 0.0, centres[self.b] - centres[self.a])


def _order(indices: list[int]) -> list[tuple[int, int, bool]]:
    """The order in which `kernels.matrices` unpacks a block."""
    pairs = zip_longest(indices[::2], indices[1::2], fillvalue=_EMPTY)
    return [(a, b, False) for a, b in combinations(indices, 2)] + [(a, b, True) for a, b in pairs]


def _distinct_under_mirror(sectors: Sectors) -> list[tuple[int, int, bool, int]]:
    """(a, b, diagonal, weight)."""
    image, phase, kept = sectors.image.tolist(), sectors.phase, []
    for a, b in combinations(range(len(image)), 2):
        other = tuple(sorted((image[a], image[b])))
        opposite_parity = image[a] == a and image[b] == b and abs(phase[a] + phase[b]) < 1
        if sectors.group[a] == sectors.group[b] and (a, b) <= other and not opposite_parity:
            kept.append((a, b, False, 2 if other == (a, b) else 4))
    in_plane = [a for a, other in enumerate(image) if a == other]
    off_plane = [a for a, other in enumerate(image) if a < other]
    for orbitals, weight in (in_plane, 1), (off_plane, 2):
        kept += [(a, b, True, weight) for a, b, diagonal in _order(orbitals) if diagonal]
    return kept
