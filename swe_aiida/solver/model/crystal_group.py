"""The space group of a model's atoms, and what it does to the model's trial orbitals."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..symmetry.group import Atoms, Group, ask_spglib, space_group
from ..symmetry.lattice import coinciding, inverse
from ..symmetry.orbitals import CannotSymmetrise, on_trial_orbitals, trial_orbitals
from .tight_binding import Model

# Vacuum is stretched so that no operation can join it with a periodic axis, or a sheet with its
# image.
_STRETCH = 7.3


class CrystalGroup(NamedTuple):
    operations: Group
    spinors: bool
    lattice: np.ndarray  # made exactly symmetric
    places: np.ndarray  # (M, 3), each orbital's atom, likewise
    point_group: str
    left_out: int  # operations of the atoms that the set of orbitals does not have


def crystal_group(
    model: Model, atoms: Atoms, projections: Sequence[str], tolerance: float
) -> CrystalGroup:
    """Atoms within `tolerance` (bohr) of a symmetric place count as on it."""
    orbitals = trial_orbitals(projections, atoms, model.lattice)
    if model.orbitals not in (len(orbitals), 2 * len(orbitals)):
        raise CannotSymmetrise(
            f"it has {model.orbitals} orbitals, but the projections give {len(orbitals)} "
            f"({2 * len(orbitals)} with spin)"
        )
    spinors, vacuum = model.orbitals > len(orbitals), ~np.array(model.periodic)
    # Across vacuum, the lattice vectors become long and at right angles to the crystal.
    along = np.linalg.pinv(model.periodic_vectors) @ model.periodic_vectors
    across = _STRETCH * (model.lattice - model.lattice @ along)
    lattice = np.where(vacuum[:, None], across, model.lattice)
    atoms = [(label.lower(), _beside_orbitals(at, model)) for label, at in atoms]
    orbitals = [replace(o, position=_beside_orbitals(o.position, model)) for o in orbitals]

    whole, exact = _exact_group(lattice, atoms, tolerance, vacuum)
    if not (group := on_trial_orbitals(whole, [orbitals], lattice, spinors, 3 * tolerance)):
        raise CannotSymmetrise("the projections on one of its atoms overlap, as s and sp3 would")
    # Two lines of projections may name one place with other digits, or in another cell.
    given = np.array([orbital.position for orbital in orbitals])
    cells, meets = coinciding(given, given, lattice, 3 * tolerance)
    first = meets.argmax(axis=1)
    places = given[first] @ np.linalg.inv(lattice) - cells[range(len(first)), first]
    # spglib finds the axes only among short lattice vectors.
    turns = [(model.reducing_matrix @ g.cell_map @ inverse(model.reducing_matrix)).T for g in group]
    named = ask_spglib("get_pointgroup", np.unique(turns, axis=0))
    return CrystalGroup(
        group,
        spinors,
        lattice=np.where(vacuum[:, None], model.lattice, exact),
        places=(group.symmetric_places(places, exact) @ exact).repeat(1 + spinors, axis=0),
        point_group=named[0].strip() if named else "?",
        left_out=len(whole) - len(group),
    )


def _beside_orbitals(position: np.ndarray, model: Model) -> np.ndarray:
    """Of an atom's images across vacuum, the one in the sheet or chain that has the orbitals."""
    away = (position - model.centres.mean(axis=0)) @ np.linalg.inv(model.lattice)
    return position - np.where(model.periodic, 0, np.rint(away)) @ model.lattice


def _exact_group(
    lattice: np.ndarray, atoms: Atoms, tolerance: float, vacuum: np.ndarray
) -> tuple[Group, np.ndarray]:
    """The atoms' operations, and the lattice on which they are exact: files round theirs.

    The first periodic vector keeps its direction, and the second its plane.
    """
    if not (group := space_group(lattice, atoms, tolerance)):
        raise CannotSymmetrise("spglib finds no operations; do two of its atoms coincide?")
    group = Group(g for g in group if not g.cell_map[vacuum[:, None] != vacuum].any())
    order, metric = np.argsort(vacuum, kind="stable"), lattice @ lattice.T
    mean = np.mean([g.cell_map @ metric @ g.cell_map.T for g in group], axis=0)
    old, new = (np.linalg.cholesky(x[np.ix_(order, order)]) for x in (metric, mean))
    exact = (new @ np.linalg.solve(old, lattice[order]))[np.argsort(order)]
    # Across vacuum, an operation leaves the crystal's middle where it is.
    middle = np.mean([at for _, at in atoms], axis=0) @ np.linalg.inv(lattice)
    return Group(
        replace(
            g,
            rotation=np.linalg.solve(exact, g.cell_map @ exact).T,
            translation=np.where(vacuum, middle - middle @ g.cell_map, g.translation),
        )
        for g in group
    ), exact
