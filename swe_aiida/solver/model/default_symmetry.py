"""Symmetrises a model from Wannier90's files unasked, where they name its atoms and orbitals.

Nobody asked, so nothing here is an error: a model that must stay as it is gets a warning.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...common.errors import InputError
from ..units import EV
from .bands import default_grid, k_grid
from .symmetry.restore import left_alone, symmetrise
from .tight_binding import Model
from .wannier90.seed import beside, is_file, is_named_as_channel, model_file
from .wannier90.win import read_win, win_facts

# The operations of a supercell are many, and each is a matrix between all orbitals.
_MOST_ORBITALS = 200
_LEAST_SHARE_OF_GAP = 0.5
_INSIST = "If you are sure, ask for it with symmetrise: true"


def symmetrised_by_default(
    model: Model, paths: Sequence[Path], filled_bands: int | None = None
) -> Model:
    """`paths` are those that the model was read from: one, or a magnet's two."""
    if not is_file(win := beside(path := model_file(paths[0]), ".win")):
        return model
    try:
        atoms, projections, grid = read_win(win, model.lattice)
        is_channel = not model.spinors and (is_named_as_channel(path) or win_facts(win).channel)
    except InputError as error:
        return left_alone(model, str(error).replace(str(win), win.name))
    if len(paths) > 1 or is_channel:
        return left_alone(model, "it is magnetic, and magnetic groups are not supported")
    if model.orbitals > _MOST_ORBITALS:
        return left_alone(model, f"it has more than {_MOST_ORBITALS} orbitals. {_INSIST}")
    found = symmetrise(model, atoms, projections, grid=grid)
    if found.symmetry and filled_bands and filled_bands < model.orbitals:
        # A gate, a substrate or a weak magnet may have opened it, and the atoms do not show those.
        before, after = (_direct_gap(x, filled_bands) for x in (model, found))
        if after < _LEAST_SHARE_OF_GAP * before:
            return left_alone(model, f"that would close its gap of {before / EV:.2g} eV. {_INSIST}")
    return found


def _direct_gap(model: Model, filled_bands: int) -> float:
    """On a coarse grid, which holds the points at which symmetry makes bands meet."""
    k = k_grid(np.minimum(default_grid(model), 6 if model.dimensions == 3 else 12))
    return float(np.diff(model.energies(k))[:, filled_bands - 1].min())
