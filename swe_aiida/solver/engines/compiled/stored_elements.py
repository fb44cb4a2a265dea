"""The elements that real space stores, and how they follow from those of the blocks at k.

Without symmetry they are those of the `Packing`. With a group, the k points of the irreducible
wedge stand for all. In real space, the equation only multiplies an element by functions of its
cell that the group leaves alone. So it treats a sum of elements between the same two sites as it
would each of them, and one stored element Z = T X can hold such a sum:

    Z(g k) = exp(i g k . shift) T g X(k),      X(k) = mean over g of (T g)^+ Z(g k) / phase.

The second equation undoes the first if the terms of each sum belong to different irreducible
representations. With n operations, that leaves little more than one element in n.
"""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ...model import Model, dagger
from ...model.field_group import FieldSymmetry
from ...model.sectors import Sectors
from ...model.supercell import Supercell
from .kernels.structs import LANES, Combinations, Hartree, Star
from .layout import Layout
from .packing import Packing

_NOTHING = 1e-6  # of numbers that are either zero or simple fractions
_AT_ONCE = 32  # elements, when they are written out as whole matrices


class StoredElements:
    """Each counts `weight` times in a trace, and lies between sites that are `offsets` apart."""

    def __init__(self, model: Model, sectors: Sectors, symmetry: FieldSymmetry) -> None:
        self.operations, self.packing = symmetry.operations, Packing(sectors)
        self._basis, ends = np.hstack(sectors.bases), np.cumsum([len(x.T) for x in sectors.bases])
        blocks = np.hsplit(np.eye(model.orbitals), ends[:-1])
        self.of_blocks = Packing(replace(Sectors.whole(model.orbitals), bases=blocks))
        self._combined = self.packing.has_mirror or len(self.operations) > 1

        packing, offsets = self.packing, self.packing.offsets(model.centres)
        # [element][operation]: the cells by which the element between its two orbitals is moved.
        shifts = np.stack([packing.offsets(g.shifts) for g in self.operations], axis=1)
        self.weight, self._sums = packing.weight, None
        example, sign = np.arange(len(packing)), np.ones(len(packing))
        if len(self.operations) > 1:
            bond, sign = _bonds(model, offsets, shifts)
            # In these real coordinates each operation is orthogonal, and a bond has one direction.
            scale = (np.sqrt(packing.weight)[:, None] * np.c_[np.ones_like(sign), sign]).ravel()
            actions = np.array([packing.action(g.orbital_map) for g in self.operations])
            T, example = _sums(scale[:, None] * actions / scale, bond)
            self._sums = _factors((T[::2] + 1j * T[1::2]) * scale)
            self.weight = np.ones(len(example))
        self.peierls_sites, sign = symmetry.peierls_sites(model.lattice), sign[example, None]
        self.offsets, self._shifts = sign * offsets[example], sign[..., None] * shifts[example]
        between = (sign * packing.offsets(self.peierls_sites)[example]).round(12) + 0.0
        # The distinct t_b - t_a, and which of them each element has.
        self.peierls_offsets = np.unique(between, axis=0, return_inverse=True)

    def __len__(self) -> int:
        return len(self.weight)

    def pack(self, matrices: np.ndarray) -> np.ndarray:
        """From (..., n, M, M) to (..., stored elements, n), at k or on the cells alike."""
        packed = self.packing.pack(matrices)
        if self._sums is None:
            return packed
        return self._sums[0] @ packed + self._sums[1] @ self.packing.pack(dagger(matrices)).conj()

    def pack_blocks(self, matrices: np.ndarray) -> np.ndarray:
        """Likewise to the elements of the blocks."""
        if not np.array_equal(self._basis, np.eye(len(self._basis))):
            matrices = dagger(self._basis) @ matrices @ self._basis
        return self.of_blocks.pack(matrices)

    @cached_property
    def _terms(self) -> tuple[np.ndarray, ...]:
        """Of T g: each term's operation, stored element, element of the blocks, whether that is
        conjugated, and its factor."""
        every, terms = np.arange(len(self.of_blocks)), []
        if not self._combined:
            return 0 * every, every, every, 0 * every, np.ones(len(every), complex)
        for i, basis in enumerate(g.orbital_map @ self._basis for g in self.operations):
            for start in every[::_AT_ONCE]:
                units = self.of_blocks.units(basis, slice(start, start + _AT_ONCE))
                factors = _factors(self.pack(units))
                conjugated, stored, element = found = np.nonzero(abs(factors) > 1e-12)
                terms.append((0 * stored + i, stored, start + element, conjugated, factors[found]))
        return tuple(np.concatenate(column) for column in zip(*terms, strict=True))

    def on_mesh(self, k: np.ndarray, of_blocks: np.ndarray, cell: Supercell) -> np.ndarray:
        """From the blocks' elements at the points of the wedge to (stored elements, N)."""
        on_mesh = np.empty((len(self), cell.size), complex)
        member, *terms = self._terms
        for i, images in enumerate(g.image_of_k(k) for g in self.operations):
            sums = np.zeros((len(self), len(k)), complex)
            for stored, element, conjugated, factor in zip(
                *(x[member == i] for x in terms), strict=True
            ):
                values = of_blocks[element]
                sums[stored] += factor * (values.conj() if conjugated else values)
            if self._shifts[:, i].any():
                shifts, which = np.unique(self._shifts[:, i], axis=0, return_inverse=True)
                sums *= np.exp(2j * np.pi * shifts @ images.T)[which]
            on_mesh[:, cell.index(np.rint(images * cell.shape).astype(int))] = sums
        return on_mesh

    def star(self, layout: Layout) -> Star:
        size, (member, stored, element, conjugated, factor) = len(self.operations), self._terms
        on_member = member * len(self) + stored
        shift = layout.columns_across(self._shifts[stored, member])
        # T g is orthogonal, given the weights, so its transpose undoes it.
        back = np.where(conjugated, factor, factor.conj()) * self.weight[stored]
        back /= size * self.of_blocks.weight[element]
        opposite = np.where(conjugated, shift, -shift % layout.columns)
        images = np.array([g.image_of_k(layout.first_points) for g in self.operations])
        along = np.outer(np.arange(layout.columns), layout.basis[layout.lane_axis])
        last_needed = np.zeros(len(self.of_blocks), int)
        np.maximum.at(last_needed, element, stored)
        order, sparse = np.argsort(last_needed, kind="stable"), partial(_sparse, layout.columns)
        return Star(
            size=size,
            combined=self._combined,
            to_stored=sparse(size * len(self), on_member, conjugated, element, factor, opposite),
            to_blocks=sparse(len(self.of_blocks), element, conjugated, on_member, back, shift),
            order=order,
            ready=np.searchsorted(last_needed[order], np.arange(len(self) + 1)),
            phased=size > 1 or layout.folded,
            column_phase=np.exp(-2j * np.pi * np.einsum("gslx,jx->sgjl", images, along)),
            shift_phase=np.exp(2j * np.pi * np.einsum("gslx,egx->sgel", images, self._shifts)),
        )

    @cached_property
    def charges(self) -> tuple[np.ndarray, np.ndarray]:
        """The stored elements that hold charge, and the matrix that takes the real and imaginary
        parts of their values at R = 0 to the electrons on each orbital."""
        D = np.array([g.orbital_map for g in self.operations])
        projectors = np.einsum("gia,gja->aij", D, D.conj()) / len(D)
        shares = self.weight[:, None] * self.pack(projectors)
        holding = np.flatnonzero(abs(shares).max(axis=1) > _NOTHING)
        return holding, shares[holding].T.copy().view(float)

    def hartree(self, potential: np.ndarray | None) -> Hartree:
        """`potential` is that on orbital a of an electron on b. The mirror keeps it, so it is
        diagonal in the blocks too."""
        blocks, (sources, charges) = self.of_blocks, self.charges
        targets = np.flatnonzero(blocks.diagonal & (potential is not None))
        orbitals = abs(self._basis).argmax(axis=0)[np.c_[blocks.a, blocks.b][targets].ravel()]
        return Hartree(
            targets=len(targets),
            target=targets,
            sources=len(sources),
            source=sources,
            coupling=np.zeros(0) if potential is None else potential[orbitals] @ charges,
        )


def _factors(images: np.ndarray) -> np.ndarray:
    """The factors of z and of conj(z) in a map whose columns are the images of 1 and i by turns."""
    of_real, of_imaginary = images[:, ::2], images[:, 1::2]
    return np.array([of_real - 1j * of_imaginary, of_real + 1j * of_imaginary]) / 2


def _sparse(
    columns: int, elements: int, target: np.ndarray, conjugated: np.ndarray, *terms: np.ndarray
) -> Combinations:
    kind = 2 * target + conjugated
    order = np.argsort(kind, kind="stable")
    source, factor, shift = (column[order] for column in terms)
    first = np.searchsorted(kind[order], np.arange(2 * elements + 1))
    wrap = np.arange(4 * columns + LANES) % columns
    return Combinations(first=first, source=source, factor=factor, shift=shift, wrap=wrap)


def _bonds(model: Model, offsets: np.ndarray, shifts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Labels the elements that real space treats alike, and gives -1 to those that point back.

    The label is negative where both directions are alike too, as on a single site.
    """
    along_cells = offsets @ np.linalg.pinv(model.periodic_vectors)
    directed = np.c_[along_cells, shifts.reshape(len(shifts), -1)]
    leading = directed[np.arange(len(directed)), (abs(directed) > _NOTHING).argmax(axis=1)]
    sign = np.where(leading < -_NOTHING, -1, 1)
    keys = np.c_[sign[:, None] * directed, np.linalg.norm(offsets, axis=1)]
    label = np.array([(abs(keys - key).max(axis=1) < 1e-4).argmax() for key in keys])
    return np.where(abs(leading) > _NOTHING, label, -1 - label), sign


def _sums(actions: np.ndarray, bond: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """T, two real rows for each stored element; and for each of these one element of its bond."""
    left = actions[0].copy()  # projects on what no sum holds yet
    rows: list[np.ndarray] = []
    example: list[int] = []
    for label in np.unique(bond):
        members = np.flatnonzero(bond == label)
        parts = 2 * members[:, None] + [0, 1]
        # With no direction, a real and an imaginary part are each a quantity of their own.
        sums = _sums_of_bond(actions, left, parts.reshape(-1, 1) if label < 0 else parts)
        rows += [*sums, *np.zeros((len(sums) % 2, len(left)))]
        example += [members[0]] * (len(rows) // 2 - len(example))
    return np.array(rows), np.array(example)


def _sums_of_bond(actions: np.ndarray, left: np.ndarray, parts: np.ndarray) -> list[np.ndarray]:
    """Takes each element out of `left`, and adds it, or i times it, to the first sum with room."""
    sums = [np.zeros((parts.shape[1], len(left)))]
    filled = [np.zeros(2 * [len(actions) * parts.shape[1]])]  # projects on the patterns in a sum
    for part in parts:
        used = np.flatnonzero(abs(left[part]).max(axis=0) > _NOTHING)
        if not used.size:
            continue
        # The element and its images span `states`. How the group moves them about is `pattern`.
        images = (left[part][:, used] @ actions[:, used]).reshape(-1, len(left))
        pattern, sizes, states = np.linalg.svd(images, full_matrices=False)
        pattern, states = pattern[:, sizes > _NOTHING], states[sizes > _NOTHING]
        touched = np.flatnonzero(abs(states).max(axis=0) > 1e-13)
        left[touched[:, None], touched] -= states[:, touched].T @ states[:, touched]
        if filled[-1].any():  # an empty sum has room for anything
            sums.append(np.zeros_like(sums[0]))
            filled.append(np.zeros_like(filled[0]))
        choices = [pattern, _times_i(pattern)] if len(part) == 2 else [pattern]
        i, pattern = next(
            (i, choice)
            for i, taken in enumerate(filled)
            for choice in choices
            if abs(taken @ choice).max() < _NOTHING
        )
        sums[i] += np.sqrt(len(actions)) * pattern[: len(part)] @ states
        filled[i] += pattern @ pattern.T
    return [row for each in sums if each.any() for row in each]


def _times_i(parts: np.ndarray) -> np.ndarray:
    """Of rows that are real and imaginary parts by turns."""
    return np.stack([-parts[1::2], parts[::2]], axis=1).reshape(parts.shape)
