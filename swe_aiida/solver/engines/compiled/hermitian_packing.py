"""Which elements of a Hermitian, block-diagonal X_ab(R) are stored, and in which planes.

X_ba(R) = conj(X_ab(-R)), so one of the two is enough; so is one of two elements that the mirror
relates. Diagonal elements are real in k, so two share a plane as X_aa + i X_bb. All that the
equations do in real space treats such a pair alike.
"""

from collections import defaultdict
from itertools import combinations, zip_longest

import numpy as np

from ...model import dagger
from ...model.sectors import Sectors
from .kernels.structs import Blocks, Mixing

_EMPTY = -1  # the partner of an odd diagonal element
_AT_ONCE = 32  # planes, when they are written out as whole matrices


class Planes:
    def __init__(self, sectors: Sectors) -> None:
        self.sectors, image = sectors, sectors.image
        self.mirrored = bool((image != np.arange(len(image))).any())
        if self.mirrored:
            planes = _distinct_under_mirror(sectors)
        else:
            orbitals = (abs(basis).argmax(axis=0).tolist() for basis in sectors.bases)
            planes = [
                (a, b, diagonal, 2 - diagonal) for o in orbitals for a, b, diagonal in _order(o)
            ]
        # A diagonal plane holds X_aa + i X_bb, and any other X_ab.
        self.a, self.b, diagonal, weight = np.array(planes).T
        self.diagonal, self.weight = diagonal.astype(bool), weight.astype(float)

    def __len__(self) -> int:
        return len(self.a)

    def pack(self, matrices: np.ndarray) -> np.ndarray:
        """From (..., n, M, M) to (..., planes, n). What is not block-diagonal is dropped."""
        planes = self._even_part(matrices, self.a, np.choose(self.diagonal, [self.b, self.a]))
        paired = self.diagonal & (self.b != _EMPTY)
        planes[..., paired] += 1j * self._even_part(matrices, self.b[paired], self.b[paired])
        return planes.swapaxes(-1, -2)

    def unpack(self, planes: np.ndarray) -> np.ndarray:
        """From (planes, n) at k to (n, M, M)."""
        size, both = len(self.sectors.image), (planes, planes.conj())
        matrices = np.zeros((planes.shape[1], size, size), complex)
        for (a, b), terms in self._elements().items():
            matrices[:, a, b] = sum(c * both[bar][plane] for (plane, bar), c in terms.items())
        return matrices

    def _even_part(self, matrices: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        flat, size = matrices.reshape(*matrices.shape[:-2], -1), matrices.shape[-1]
        elements = np.take(flat, a * size + b, axis=-1).astype(complex, copy=False)
        if not self.mirrored:
            return elements
        image, phase = self.sectors.image, self.sectors.phase
        images = np.take(flat, image[a] * size + image[b], axis=-1)
        return (elements + images * (phase[a].conj() * phase[b])) / 2

    def _contents(self) -> list[list[tuple[int, int, complex]]]:
        """Each plane as a sum of terms c X_ab."""
        contents: list[list[tuple[int, int, complex]]] = []
        for a, b, diagonal in zip(self.a.tolist(), self.b.tolist(), self.diagonal, strict=True):
            if not diagonal:
                contents.append([(a, b, 1)])
            else:
                contents.append([(a, a, 1)] if b == _EMPTY else [(a, a, 1), (b, b, 1j)])
        return contents

    def _elements(self) -> dict[tuple[int, int], dict[tuple[int, int], complex]]:
        """Each X_ab at k as a sum of c z, keyed by the plane z and whether it is conjugated."""
        found: dict[tuple[int, int], dict[tuple[int, int], complex]] = defaultdict(dict)
        for plane, parts in enumerate(self._contents()):
            for a, b, c in parts:
                if a == b:
                    found[a, a] = {(plane, 0): 0.5 / c, (plane, 1): 0.5 * c}
                else:
                    found[a, b], found[b, a] = {(plane, 0): 1}, {(plane, 1): 1}
        image, phase = self.sectors.image.tolist(), self.sectors.phase
        for (a, b), terms in list(found.items()):
            turn = phase[a] * phase[b].conjugate()
            found.setdefault((image[a], image[b]), {key: turn * c for key, c in terms.items()})
        return found

    def offsets(self, centres: np.ndarray) -> np.ndarray:
        """tau_b - tau_a for each plane."""
        return np.where(self.diagonal[:, None], 0.0, centres[self.b] - centres[self.a])

    def coupling(self, hartree: np.ndarray) -> np.ndarray:
        """Between the real and imaginary parts of the diagonal planes, for a potential `hartree`
        on orbital a of an electron on b."""
        orbital = np.c_[self.a, self.b][self.diagonal].ravel()
        every = np.arange(len(self.sectors.image))[:, None]
        holds = (every == orbital) | (self.sectors.image[:, None] == orbital)
        return np.where((orbital == _EMPTY)[:, None], 0.0, hartree[orbital] @ holds)

    def blocks(self) -> Blocks:
        """For the kernels."""
        fold, unfold = self._mixings()
        return Blocks(
            planes=len(self),
            count=len(self.sectors.bases),
            sizes=np.array([basis.shape[1] for basis in self.sectors.bases]),
            mirrored=self.mirrored,
            fold=fold,
            unfold=unfold,
        )

    def _mixings(self) -> tuple[Mixing, Mixing]:
        """Between the real numbers of the stored planes and those of the blocks, at one k."""
        rows, columns, values = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0)]
        weights: list[float] = []
        for basis in self.sectors.bases if self.mirrored else []:
            order = _order(list(range(basis.shape[1])))
            for start in range(0, len(order), _AT_ONCE):
                part = order[start : start + _AT_ONCE]
                units = self.pack(_unit_matrices(basis, part)).T.copy().view(float)
                unit, stored = np.nonzero(abs(units) > 1e-12)
                rows.append(stored)
                columns.append(len(weights) + unit)
                values.append(units[unit, stored])
                weights += [2.0 - diagonal for _, _, diagonal in part for _ in range(2)]
        row, column, value = map(np.concatenate, (rows, columns, values))
        # The change of basis is unitary, so its inverse is its transpose, given the weights.
        inverse = value * self.weight[row // 2] / np.array(weights)[column]
        fold = _sparse(len(weights), column, row, inverse)
        return fold, _sparse(2 * len(self), row, column, value)


def _order(indices: list[int]) -> list[tuple[int, int, bool]]:
    """The order in which `kernels.matrices` unpacks a block."""
    above = [(a, b, False) for a, b in combinations(indices, 2)]
    return above + [
        (a, b, True) for a, b in zip_longest(indices[::2], indices[1::2], fillvalue=_EMPTY)
    ]


def _unit_matrices(basis: np.ndarray, planes: list[tuple[int, int, bool]]) -> np.ndarray:
    """Between the orbitals, what a 1 and an i in each of these planes of a block stand for."""
    i, j, diagonal = (np.array(column)[:, None] for column in zip(*planes, strict=True))
    u, v = basis.T[i], (j != _EMPTY)[..., None] * basis.T[j]  # as rows, shape (planes, 1, M)
    uu, uv, vv = (x.swapaxes(1, 2) * y.conj() for x, y in ((u, u), (u, v), (v, v)))
    units = np.where(diagonal[..., None], [uu, vv], [uv + dagger(uv), 1j * (uv - dagger(uv))])
    return units.swapaxes(0, 1).reshape(-1, len(basis), len(basis))


def _distinct_under_mirror(sectors: Sectors) -> list[tuple[int, int, bool, int]]:
    """(a, b, diagonal, how many elements the plane stands for)."""
    image, phase, planes = sectors.image.tolist(), sectors.phase, []
    for a, b in combinations(range(len(image)), 2):
        other = tuple(sorted((image[a], image[b])))
        opposite_parity = image[a] == a and image[b] == b and abs(phase[a] + phase[b]) < 1
        if sectors.group[a] == sectors.group[b] and (a, b) <= other and not opposite_parity:
            planes.append((a, b, False, 2 if other == (a, b) else 4))
    in_plane = [a for a, other in enumerate(image) if a == other]
    off_plane = [a for a, other in enumerate(image) if a < other]
    for orbitals, weight in (in_plane, 1), (off_plane, 2):
        planes += [(a, b, True, weight) for a, b, diagonal in _order(orbitals) if diagonal]
    return planes


def _sparse(size: int, row: np.ndarray, column: np.ndarray, value: np.ndarray) -> Mixing:
    order = np.argsort(row, kind="stable")
    row = row[order]
    term = np.arange(len(row)) - np.searchsorted(row, row)
    terms = int(term.max(initial=0)) + 1
    source, weight = np.zeros((size, terms), int), np.zeros((size, terms))
    source[row, term], weight[row, term] = column[order], value[order]
    return Mixing(size=size, terms=terms, source=source, weight=weight)
