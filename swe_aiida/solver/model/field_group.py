"""The space-group operations that a crystal keeps under a field, and what they do to its orbitals.

They leave h alone, and at all times the density matrix. They are found from h and r, without atoms
or orbital characters. An operation's shifts are counted from that of the first orbital.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import combinations_with_replacement, product
from weakref import WeakKeyDictionary

import numpy as np

from ...common.key_types import Shape
from ..symmetry.group import Group, Operation, lattice_group
from ..symmetry.lattice import superpositions
from .sectors import NO_DIPOLE, NO_HOPPING, SAME_PLACE, connected
from .tight_binding import Model, dagger

_SAME_DIRECTION = 1e-6
_ACROSS = 1e-3  # bohr along the current, of a shift across it in a rounded lattice
_UNIQUE = 1e-8  # the misfit of the second-best D, as a share of the worst one's
_EXACT = 1e-9  # for the products of two D
# By the rotation. Every supercell of a job asks for the same operations.
_on_orbitals: WeakKeyDictionary[Model, dict[bytes, Operation | None]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class FieldSymmetry:
    """A group that takes each lattice plane of one family to itself. The identity comes first."""

    operations: Group
    basis: np.ndarray  # other lattice vectors, in cells, that span the same supercell
    axis: int  # which of them leads from one plane to the next; the others lie within

    @property
    def projector(self) -> np.ndarray:
        """On the directions in which a current can flow."""
        return self.operations.rotations.mean(axis=0).round(12)

    def peierls_sites(self, lattice: np.ndarray) -> np.ndarray:
        """Places t, shape (M, 3), for which the group keeps the phases exp(i A.(R + t_b - t_a)).

        They are zero, unless a screw or a glide moves the orbitals along the current.
        """
        sites = -np.mean([g.shifts for g in self.operations], axis=0) @ lattice @ self.projector
        return sites if abs(sites).max() > _ACROSS else np.zeros_like(sites)


def find_symmetry(
    model: Model,
    axes: np.ndarray,
    shape: Shape,
    tensor: np.ndarray | None = None,
    across_cells: bool = False,
) -> FieldSymmetry | None:
    """The largest group that keeps the field's `axes` (n, 3), the supercell and a `tensor`.

    Only `across_cells` may an operation take an orbital to another cell. Peierls's phase is that of
    a cell's nearest image, so on the supercell's edge such an operation does not hold in time.
    """
    if model.dimensions == 1:
        return None
    kept = lattice_group(model.lattice, model.periodic).keeping_mesh(shape)
    kept = kept.keeping_vectors(axes, _SAME_DIRECTION)
    # A rounded lattice has operations that are not quite orthogonal, and so do not keep even 1.
    for each in np.eye(3), np.eye(3) if tensor is None else tensor:
        kept = kept.keeping_tensor(each, _SAME_DIRECTION)
    size = model.orbitals
    identity = Operation(np.eye(3), np.eye(3, dtype=int), np.eye(size), np.zeros((size, 3), int))
    # A sheet's own plane leaves every cell in place, and is the business of `sectors`.
    found = {identity.cell_map.tobytes(): identity}
    for g in kept:
        if (key := g.cell_map.tobytes()) not in found:
            operation = on_orbitals(model, g)
            if operation and (across_cells or not operation.shifts.any()):
                found[key] = operation
    choices = [
        FieldSymmetry(group, *planes)
        for group in _subgroups(list(found.values()))
        for planes in _kept_planes(model, group, shape)
    ]
    return max(choices, key=lambda choice: _merit(choice, shape), default=None)


def on_orbitals(model: Model, g: Operation) -> Operation | None:
    """An operation of the lattice with what it does to the orbitals, if the model has it."""
    known = _on_orbitals.setdefault(model, {})
    if (key := g.rotation.tobytes()) not in known:
        known[key] = _find_on_orbitals(model, g)
    return known[key]


@lru_cache(maxsize=1)
def _generic_couplings(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """A few points of no symmetry, and the `_couplings` there."""
    k = np.random.default_rng(0).random((3, 3)) * model.periodic @ np.linalg.inv(model.lattice).T
    return k, _couplings(model, k)


def _find_on_orbitals(model: Model, g: Operation) -> Operation | None:
    k, before = _generic_couplings(model)
    before = np.concatenate([before[:1], np.tensordot(g.rotation, before[1:], 1)])
    after = _couplings(model, k @ g.rotation.T)
    # The six decimals of each cell add up at random.
    rounding = np.c_[[NO_HOPPING, *[NO_DIPOLE] * 3]].repeat(len(k)) * 2 * len(model.cells) ** 0.5
    before, after = (x.reshape(-1, model.orbitals, model.orbitals) for x in (before, after))
    sets = connected((abs(before) > rounding[:, None, None]).any(axis=0))
    centres, periods = model.centres, model.periodic_vectors
    moved = centres @ g.rotation.T
    for steps, arrives in superpositions(centres, moved, periods, SAME_PLACE, norm=np.inf):
        D = _intertwiner(before, after, arrives, sets)
        if D is None or (abs(D @ before @ dagger(D) - after).max(axis=(1, 2)) > rounding).any():
            continue
        own = steps[np.arange(model.orbitals), abs(D).argmax(axis=1)]
        if not ((steps != own[:, None]).any(axis=-1) & (D != 0)).any():
            shifts = np.zeros((model.orbitals, 3), int)
            shifts[:, list(model.periodic)] = own - own[0]
            return replace(g, orbital_map=D, shifts=shifts)
    return None


def _couplings(model: Model, k: np.ndarray) -> np.ndarray:
    """h, and r from each orbital's centre, at Cartesian k / 2 pi; shape (4, n, M, M).

    With the centres in their Bloch phases, X(S k) = D X(k) D^+ whatever cell an orbital goes to.
    """
    reduced, phases = k @ model.lattice.T, np.exp(2j * np.pi * k @ model.centres.T)
    h, r = model.bloch(model.hamiltonian, reduced), model.bloch(model.position, reduced)
    r = r - model.centres.T[:, None, None] * np.eye(model.orbitals)
    return np.concatenate([h[None], r]) * phases.conj()[:, :, None] * phases[:, None]


def _intertwiner(
    before: np.ndarray, after: np.ndarray, allowed: np.ndarray, sets: np.ndarray
) -> np.ndarray | None:
    """The D on the allowed elements with the least |after D - D before|^2, unless there are
    several. Each set of orbitals, which nothing couples to another, is taken to itself."""
    D = np.zeros(allowed.shape, complex)
    after_squared, before_squared = ((x @ x).sum(axis=0) for x in (after, before))
    for members in sets == np.unique(sets)[:, None]:
        i, j = np.nonzero(allowed & members & members[:, None])
        if min(len(set(i)), len(set(j))) < members.sum():
            return None
        ik, lj = (i[:, None], i), (j, j[:, None])
        misfit = after_squared[ik] * (j[:, None] == j) + before_squared[lj] * (i[:, None] == i)
        misfit -= 2 * sum(a[ik] * b[lj] for a, b in zip(after, before, strict=True))
        values, vectors = np.linalg.eigh(misfit)
        if (values[1:2] <= _UNIQUE * values[-1]).any():
            return None
        largest = vectors[abs(vectors[:, 0]).argmax(), 0]
        D[i, j] = vectors[:, 0] * abs(largest) / largest * np.sqrt(members.sum())
    # Crystal rotations mix orbitals by roots of simple fractions, which a file's rounding blurs.
    parts = D.view(float)
    simple = np.sign(parts) * np.sqrt(np.round(64 * parts**2) / 64)
    return simple.view(complex) if abs(parts - simple).max() < 1e-5 else D * (abs(D) > 1e-9)


def _subgroups(operations: list[Operation]) -> list[Group]:
    """Those about one axis have at most two generators."""
    table = [[_product(operations, g, h) for h in operations] for g in operations]
    closed = set()
    for generators in combinations_with_replacement(range(1, len(operations)), 2):
        members, before = {0, *generators}, set[int]()
        while members != before and -1 not in members:
            before, members = members, {table[g][h] for g in members for h in members}
        if -1 not in members:
            closed.add(tuple(sorted(members)))
    return [Group(operations[i] for i in members) for members in sorted(closed)]


def _product(operations: list[Operation], g: Operation, h: Operation) -> int:
    """Which is g after h, up to a phase for each set of orbitals; -1 if none."""
    for i, both in enumerate(operations):
        if np.array_equal(both.cell_map, h.cell_map @ g.cell_map):
            rest = dagger(both.orbital_map) @ g.orbital_map @ h.orbital_map
            phases = np.diagonal(rest)
            # Between coupled orbitals, only errors of D can set these apart.
            apart = abs(phases[:, None] - phases)
            diagonal = abs(abs(rest) - np.eye(len(rest))).max() < _EXACT
            return i if diagonal and not ((apart > _EXACT) & (apart < 1e-3)).any() else -1
    return -1


def _kept_planes(model: Model, group: Group, shape: Shape) -> list[tuple[np.ndarray, int]]:
    """A basis and its axis for each family of lattice planes, by their Miller indices."""
    indices = np.array(list(product(*([0, 1, -1, 2, -2] if p else [0] for p in model.periodic))))
    kept = np.all([indices @ g.cell_map.T == indices for g in group], axis=(0, 2))
    found = []
    for miller in indices[kept & (np.gcd.reduce(indices, axis=1) == 1)]:
        if len(set(np.array(shape)[miller != 0])) == 1:  # only edges of one length may be mixed
            axis = int(np.flatnonzero(abs(miller) == 1)[-1])
            basis = np.eye(3, dtype=int)
            basis[:, axis] = -miller * miller[axis]
            basis[axis, axis] = 1
            found.append((basis, axis))
    return found


def _merit(choice: FieldSymmetry, shape: Shape) -> tuple[int, int, int]:
    """The most operations; then those that mix the fewest orbitals; then the most planes."""
    mixed = sum(np.count_nonzero(g.orbital_map) for g in choice.operations)
    return len(choice.operations), -int(mixed), shape[choice.axis]
