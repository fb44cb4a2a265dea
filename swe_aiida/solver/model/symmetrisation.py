"""Symmetrises a model if that changes it little, and says how much; or else says why not."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...common.errors import InputError
from ...common.key_types import Shape
from ..symmetry.group import Atoms, Group
from ..symmetry.orbitals import CannotSymmetrise
from ..units import ANGSTROM, EV
from .bands import default_grid, k_grid
from .crystal_group import CrystalGroup, crystal_group
from .group_average import Operators, average, even_in_time, largest_change
from .setting import Setting
from .tight_binding import Model, Symmetry
from .wannier90.companions import read_win, win_facts
from .wannier90.seed import beside, is_file, is_named_as_channel, model_file

TOLERANCE_ANGSTROM = 1e-3
MAX_CHANGE_EV = 0.1
# Wannier90's finite differences leave r a few tenths of an angstrom off on a coarse grid.
_MAX_CHANGE_ANGSTROM = 1.0
# Wannierisation hardly breaks time reversal, so a far smaller fault there already shows a magnet.
_SHARE_OF_TIME_REVERSAL = 0.1
_TEST_POINTS = 200
# The operations of a supercell are many, and each is a matrix between all orbitals.
_MOST_ORBITALS = 200
_LEAST_SHARE_OF_GAP = 0.5
_INSIST = "If you are sure, ask for it with symmetrise: true"


def symmetrise(
    model: Model,
    atoms: Atoms,
    projections: Sequence[str],
    *,
    grid: Shape | None = None,
    tolerance_angstrom: float = TOLERANCE_ANGSTROM,
    max_change_eV: float = MAX_CHANGE_EV,
) -> Model:
    """The model averaged over the crystal's operations and time reversal, with its `symmetry`.

    Where it cannot be done, the model comes back as it was, with a warning that says why.

    Args:
        model: A model whose orbitals are still like their trial orbitals.
        atoms: Each atom's label, and its position in bohr.
        projections: The lines that Wannier90 was given.
        grid: Wannier90's mp_grid.
        tolerance_angstrom: How far an operation may miss an atom.
        max_change_eV: A larger change means that the orbitals do not have the symmetry.

    Example:
        >>> from swe_aiida.solver import preset
        >>> hbn = preset("hbn")
        >>> atoms = (("B", hbn.centres[0]), ("N", hbn.centres[1]))
        >>> symmetrise(hbn, atoms, ["B: pz", "N: pz"]).symmetry.operations
        12
    """
    try:
        group = crystal_group(model, atoms, projections, tolerance_angstrom * ANGSTROM)
        return _averaged(model, group, grid, max_change_eV)
    except CannotSymmetrise as cause:
        return _left_alone(model, str(cause))


def symmetrised_by_default(
    model: Model, paths: Sequence[Path], filled_bands: int | None = None
) -> Model:
    """Symmetrises a model unasked, where Wannier90's files name its atoms and orbitals.

    `paths` are those that it was read from: one, or a magnet's two. Nobody asked, so nothing here
    is an error.
    """
    if not is_file(win := beside(path := model_file(paths[0]), ".win")):
        return model
    try:
        atoms, projections, grid = read_win(win, model.lattice)
        is_channel = not model.spinors and (is_named_as_channel(path) or win_facts(win).channel)
    except InputError as error:
        return _left_alone(model, str(error).replace(str(win), win.name))
    if len(paths) > 1 or is_channel:
        return _left_alone(model, "it is magnetic, and magnetic groups are not supported")
    if model.orbitals > _MOST_ORBITALS:
        return _left_alone(model, f"it has more than {_MOST_ORBITALS} orbitals. {_INSIST}")
    found = symmetrise(model, atoms, projections, grid=grid)
    if found.symmetry and filled_bands and filled_bands < model.orbitals:
        # A gate, a substrate or a weak magnet may have opened it, and the atoms do not show those.
        # This coarse grid holds the points at which symmetry makes bands meet.
        k = k_grid(np.minimum(default_grid(model), 6 if model.dimensions == 3 else 12))
        gap, left = (np.diff(x.energies(k))[:, filled_bands - 1].min() / EV for x in (model, found))
        if left < _LEAST_SHARE_OF_GAP * gap:
            return _left_alone(model, f"that would close its gap of {gap:.2g} eV. {_INSIST}")
    return found


def _left_alone(model: Model, cause: str) -> Model:
    warning = f"the model is not symmetrised, so forbidden harmonics may show: {cause}"
    return replace(model, warnings=(*model.warnings, warning))


def _averaged(model: Model, group: CrystalGroup, grid: Shape | None, limit_eV: float) -> Model:
    # Wannier90 may leave an orbital on its atom's image in another cell.
    steps = np.rint((group.places - model.centres) @ np.linalg.pinv(model.shortest_vectors))
    moves = steps.astype(int) @ model.reducing_matrix[list(model.periodic)]
    before = Operators.of(Setting(np.eye(3, dtype=int), moves).applied(model), group.places)

    even = even_in_time(before, group.spinors)
    in_h, _ = largest_change(before, even, grid)
    if in_h > (limit := _SHARE_OF_TIME_REVERSAL * limit_eV):
        causes = "orbitals are not real", "spins are mixed, or not in pairs (up, down)"
        raise CannotSymmetrise(
            f"time reversal would change a hopping by {in_h:.3g} eV, more than {limit:g} eV. "
            f"It is magnetic, or its {causes[group.spinors]}"
        )
    after = average(even, group.operations)
    in_h, in_r = largest_change(before, after, grid)
    if in_h > limit_eV:
        raise CannotSymmetrise(
            f"the point group {group.point_group} would change a hopping by {in_h:.3g} eV, more "
            f"than {limit_eV:g} eV. Its orbitals are not those of the projections; "
            "Wannier90 keeps their characters with num_iter = 0"
        )
    if in_r > _MAX_CHANGE_ANGSTROM:
        raise CannotSymmetrise(
            f"the point group {group.point_group} would change the position matrix by "
            f"{in_r:.3g} A. Its orbitals are not on the atoms, or Wannier90 scrambled r, "
            "as it does for a sheet in the middle of its cell"
        )

    found = model.with_blocks(*after.displaced(group.places), lattice=group.lattice, sites=None)
    k = np.random.default_rng(0).random((_TEST_POINTS, 3)) * model.periodic
    in_bands = float(abs(found.energies(k) - model.energies(k)).max())
    count, warnings = len(group.operations), model.warnings
    if group.left_out:
        warnings += (
            f"the model's orbitals have only {count} of the crystal's {count + group.left_out} "
            "operations, so it is symmetrised under those alone",
        )
    symmetry = Symmetry(group.point_group, count, in_h, in_r, in_bands / EV)
    sites = _shared_sites(found.centres, group.operations)
    return replace(found, warnings=warnings, sites=sites, symmetry=symmetry)


def _shared_sites(centres: np.ndarray, operations: Group) -> np.ndarray:
    """Orbitals that an operation mixes get the mean of their centres.

    An interaction between point-like orbitals is symmetric only if it cannot tell them apart.
    """
    reach = np.array([abs(g.orbital_map) > 1e-8 for g in operations], float)
    together = np.eye(len(centres), dtype=bool)
    while True:
        spread = (reach @ together @ reach.swapaxes(1, 2)).any(axis=0)
        if np.array_equal(wider := spread @ spread, together):
            return (together @ centres) / together.sum(axis=1, keepdims=True)
        together = wider
