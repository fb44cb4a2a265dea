"""The planes that real space stores, where the crystal and the field share a group.

The k points of a wedge then stand for all. In real space, the equation only multiplies an element
by functions of its cell that the group leaves alone. So it treats a sum of elements between the
same two sites as it would each of them, and one plane Z = T X can hold such a sum:

    Z(g k) = exp(i g k . shift) T g X(k),      X(k) = mean over g of (T g)^+ Z(g k) / phase.

The second equation undoes the first if the terms of each sum belong to different irreducible
representations. With n operations, that leaves little more than one plane in n.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ...model import Model, dagger
from ...model.field_group import FieldSymmetry
from ...model.supercell import Supercell
from ...symmetry.group import Group, Operation
from .hermitian_packing import Planes
from .kernels.structs import Copies, Hartree, to_lanes, zeros
from .layout import Layout

_NOTHING = 1e-6  # of numbers that are either zero or simple fractions


class StoredPlanes:
    """Without a group, real space stores the `planes` themselves."""

    def __init__(self, planes: Planes, model: Model) -> None:
        self.planes, self.operations = planes, Group()
        self.weight, self.offsets = planes.weight, planes.offsets(model.centres)
        # `FieldSymmetry.peierls_sites`, and their difference for each stored plane.
        self.peierls_sites, self.peierls_offsets = 0 * model.centres, 0 * self.offsets

    def __len__(self) -> int:
        return len(self.weight)

    def pack(self, matrices: np.ndarray) -> np.ndarray:
        """From (..., n, M, M) to (..., stored planes, n), at k or on the cells alike."""
        return self.planes.pack(matrices)

    def on_grid(self, k: np.ndarray, planes: np.ndarray, cell: Supercell) -> np.ndarray:
        """From the planes (planes, n) at points that stand for the grid, to (stored planes, N)."""
        stored = np.empty((len(self), cell.size), complex)
        for points, values in self._images(k, planes):
            stored[:, cell.index(np.rint(points * cell.shape).astype(int))] = values
        return stored

    def _images(self, k: np.ndarray, planes: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each operation: where it takes the points, and the stored planes there."""
        yield k, planes

    @cached_property
    def charges(self) -> tuple[np.ndarray, np.ndarray]:
        """The stored planes that hold diagonal elements, and the real matrix that takes their
        values in the home cell to those of the diagonal planes."""
        diagonal = np.flatnonzero(self.planes.diagonal)
        return diagonal, np.eye(2 * len(diagonal))

    def trace(self) -> np.ndarray:
        """The weights that give tr X(R = 0) from the same real and imaginary parts."""
        return self.planes.weight[self.planes.diagonal].repeat(2) @ self.charges[1]

    def hartree(self, potential: np.ndarray | None) -> Hartree:
        """For the kernels. `potential` is that on orbital a of an electron on b."""
        targets, (sources, charges) = np.flatnonzero(self.planes.diagonal), self.charges
        return Hartree(
            targets=0 if potential is None else len(targets),
            target=targets,
            sources=len(sources),
            source=sources,
            coupling=np.zeros(0)
            if potential is None
            else self.planes.coupling(potential) @ charges,
        )

    def copies(self, layout: Layout) -> Copies:
        """For the kernels, which read none of the tables if there is only one copy."""
        no_terms, no_factors = np.zeros(0, int), np.zeros(0, complex)
        return Copies(
            count=1,
            planes=len(self),
            weight=self.weight,
            first=no_terms,
            plane=no_terms,
            conjugated=no_terms,
            there=no_factors,
            back=no_factors,
            twist=zeros(0),
            phase=zeros(0),
            lag=no_terms,
        )


class SummedPlanes(StoredPlanes):
    """The sums Z = T X, for a group."""

    def __init__(self, planes: Planes, model: Model, symmetry: FieldSymmetry) -> None:
        self.planes, self.operations = planes, symmetry.operations
        offsets = planes.offsets(model.centres)
        # [plane][operation]: the cells by which the element between its two orbitals is moved.
        shifts = np.stack([planes.offsets(g.shifts) for g in self.operations], axis=1)
        bond, sign = _bonds(model, offsets, shifts)
        # In these real coordinates each operation is orthogonal, and a bond has one direction.
        scale = (np.sqrt(planes.weight)[:, None] * np.c_[np.ones_like(sign), sign]).ravel()
        actions = np.array([scale[:, None] * action(planes, g) / scale for g in self.operations])
        sums, example = _sums(actions, bond)
        self.weight, self.offsets = np.ones(len(example)), (sign[:, None] * offsets)[example]
        self.peierls_sites = symmetry.peierls_sites(model.lattice)
        self.peierls_offsets = (sign[:, None] * planes.offsets(self.peierls_sites))[example]
        self._shifts = (sign[:, None, None] * shifts)[example]
        self._real = sums @ actions * scale  # T g, between real and imaginary parts
        self._real[abs(self._real) < 1e-12] = 0
        of_parts = self._real[:, ::2] + 1j * self._real[:, 1::2]
        of_real, of_imaginary = of_parts[..., ::2], of_parts[..., 1::2]
        # [operation][stored plane][plane]: the factors of z, then those of conj(z).
        self._factors = np.stack([of_real - 1j * of_imaginary, of_real + 1j * of_imaginary], -1) / 2

    def pack(self, matrices: np.ndarray) -> np.ndarray:
        plain, conjugated = np.moveaxis(self._factors[0], -1, 0)
        packed = plain @ self.planes.pack(matrices)
        return packed + conjugated @ self.planes.pack(dagger(matrices)).conj()

    def _images(self, k: np.ndarray, planes: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for i, g in enumerate(self.operations):
            plain, conjugated = np.moveaxis(self._factors[i], -1, 0).copy()
            phase = np.exp(2j * np.pi * self._shifts[:, i] @ g.image_of_k(k).T)
            yield g.image_of_k(k), phase * (plain @ planes + conjugated @ planes.conj())

    @cached_property
    def charges(self) -> tuple[np.ndarray, np.ndarray]:
        diagonal = self.planes.diagonal.repeat(2)
        back = self._real.mean(axis=0).T / self.planes.weight.repeat(2)[:, None]
        back = back[diagonal].reshape(diagonal.sum(), -1, 2)
        holding = np.flatnonzero(abs(back).max(axis=(0, 2)) > _NOTHING)
        return holding, back[:, holding].reshape(len(back), -1)

    def copies(self, layout: Layout) -> Copies:
        count = len(self.operations)
        copy, stored, plane, conjugated = np.nonzero(abs(self._factors) > 1e-12)
        there = self._factors[copy, stored, plane, conjugated]
        images = np.array([g.image_of_k(layout.first_points) for g in self.operations])
        along = np.outer(np.arange(layout.columns), layout.basis[layout.lane_axis])
        return Copies(
            count=count,
            planes=len(self),
            weight=self.weight,
            first=np.searchsorted(copy * len(self) + stored, np.arange(count * len(self) + 1)),
            plane=plane.copy(),
            conjugated=conjugated.copy(),
            there=there,
            back=np.where(conjugated, there, there.conj()) / (count * self.planes.weight[plane]),
            twist=to_lanes(np.exp(-2j * np.pi * np.einsum("gslx,jx->gsjl", images, along))),
            phase=to_lanes(np.exp(2j * np.pi * np.einsum("gslx,pgx->gspl", images, self._shifts))),
            lag=np.ascontiguousarray(layout.columns_across(self._shifts).T),
        )


def action(planes: Planes, operation: Operation) -> np.ndarray:
    """X -> D X D^+, as a matrix between the real and imaginary parts of the planes at one k."""
    units = planes.unpack(np.kron(np.eye(len(planes)), [1, 1j]))
    turned = planes.pack(operation.orbital_map @ units @ dagger(operation.orbital_map))
    return np.stack([turned.real, turned.imag], axis=1).reshape(len(units), -1)


def _bonds(model: Model, offsets: np.ndarray, shifts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Labels the planes that real space treats alike, and gives -1 to those that point backwards.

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
    """T, two real rows for each stored plane; and for each of these one plane of its bond."""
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
