"""Writes a symmetric model in little space: one bond of each family, and the operations to copy it.

`read_model` reads such a file as it does any other.
"""

import zipfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from swe_aiida.solver.model import Model, write_model
from swe_aiida.solver.model.crystal_group import CrystalGroup
from swe_aiida.solver.model.group_average import Operators
from swe_aiida.solver.symmetry.group import Group

# The bonds are rounded to this many Hartree and bohr, less than Wannier90's own 1e-6 eV.
_QUANTUM = 2.0**-26
# The larger model only has to give harmonics to a factor of two, but the weakest too.
_LARGER_QUANTUM = 2.0**-19


def write_preset(
    model: Model, path: Path, about: dict[str, Any], group_of: Callable[[Model, bool], CrystalGroup]
) -> None:
    """`group_of` takes a model, and whether that is the larger one."""
    write_model(replace(model, larger=None), path, about)
    with np.load(path) as whole:
        arrays = {name: whole[name] for name in whole if name not in ("hamiltonian", "position")}
    arrays |= _wedge(model, group_of(model, False), _QUANTUM)
    if larger := model.larger:
        as_model = model.with_hoppings(larger)
        wedge = _wedge(as_model, group_of(as_model, True), _LARGER_QUANTUM)
        wedge |= {"filled_bands": larger.filled_bands, "photon_reach": larger.photon_reach}
        arrays |= {f"larger_{name}": x for name, x in wedge.items()}
    save_tightly(path, arrays)


def save_tightly(path: Path, arrays: dict[str, Any]) -> None:
    """As `np.savez_compressed`, but a fifth smaller."""
    with zipfile.ZipFile(path, "w", zipfile.ZIP_LZMA) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w") as file:
                np.save(file, array)


def _wedge(model: Model, group: CrystalGroup, quantum: float) -> dict[str, Any]:
    cells, blocks = _distinct_bonds(
        Operators.of(model, group.places), group.operations, group.places
    )
    blocks = blocks.astype(np.complex64) if group.spinors else blocks.real.astype(np.float32)
    arrays = {"cells": cells, "wedge": np.round(blocks / quantum) * quantum + 0}
    arrays |= {"places": group.places, "spinors": group.spinors}
    for name in "rotation", "cell_map", "orbital_map", "shifts":
        arrays[name] = [getattr(g, name) for g in group.operations]
    return arrays


def _distinct_bonds(operators: Operators, operations: Group, places: np.ndarray) -> Operators:
    """The few blocks whose `average` is the symmetric `operators`.

    A bond is a cell and two atoms. Of those that are images of one another, the first is kept,
    weighted by their number. Rounding it cannot break the symmetry, as rounding them all would.
    """
    # Each orbital's atom, by the first orbital on it.
    atom = (abs(places - places[:, None]).max(axis=-1) < 1e-6).argmax(axis=1)
    bonds = []
    for g in operations:
        image = abs(g.orbital_map).argmax(axis=0)
        shifts, onto = g.shifts[image], atom[image]
        cells = (operators.cells @ g.cell_map)[:, None, None] + shifts - shifts[:, None]
        bonds += [_rank(cells, onto[:, None], onto), _rank(-cells, onto, onto[:, None])]
    own, ranks = _rank(operators.cells[:, None, None], atom[:, None], atom), np.array(bonds)
    weights = (own == ranks.min(axis=0)) * len(ranks) / (ranks == own).sum(axis=0)
    used = weights.any(axis=(1, 2))
    return Operators(operators.cells[used], (operators.blocks * weights)[:, used])


def _rank(cells: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Orders bonds by cell first, so that those kept lie in few cells."""
    base = 1 << 12
    return ((cells @ [base**2, base, 1]) * base + first) * base + second
