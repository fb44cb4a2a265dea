"""Moves each matrix element to the image, under the k grid's supercell, with the shortest hop."""

import re
from itertools import product
from pathlib import Path

import numpy as np

from ....common.errors import InputError
from ....common.key_types import Shape
from ...units import ANGSTROM
from ..tight_binding import Model, cell_index, distinct_cells
from .fortran import NumberFile

FARTHEST_CELL = 200
_EQUALLY_SHORT = 1e-5 * ANGSTROM  # as in Wannier90
_MOST_GROWTH = 30  # in the number of cells, beyond those of the first few shells


def apply_wsvec(path: Path, cells: np.ndarray, blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Shares each element equally among the shifts that `_wsvec.dat` lists for it."""
    file = NumberFile(path)
    if re.search(r"write_ndegen_applied\s*=\s*\.?t", file.comment, re.I):
        return cells, blocks
    misfit = InputError(
        "it is cut short, or belongs to another run. If the model has its shifts folded in "
        "already, move this file away"
    )
    numbers = file.rest(int).astype(int)
    starts = _starts_of_entries(numbers)
    if len(starts) != blocks[0].size:
        raise misfit
    heads = numbers[starts[:, None] + np.arange(6)]
    pairs, shares = heads[:, 3:5] - 1, heads[:, 5]
    entry = np.repeat(np.arange(len(heads)), shares)
    nth = np.arange(len(entry)) - (np.cumsum(shares) - shares)[entry]
    hops = heads[entry, :3] + numbers[(starts[entry] + 6 + 3 * nth)[:, None] + np.arange(3)]
    if max(abs(hops).max(), abs(heads[:, :3]).max()) > FARTHEST_CELL:
        raise misfit
    try:
        element = np.ravel_multi_index((cell_index(cells, heads[:, :3]), *pairs.T), blocks[0].shape)
    except ValueError:  # a cell or an orbital that the model lacks
        raise misfit from None
    if np.bincount(element).max() > 1:
        raise misfit
    return _moved(blocks, element[entry], hops)


def _starts_of_entries(numbers: np.ndarray) -> np.ndarray:
    """An entry is R, two orbitals, a count, and so many shifts. Empty if the numbers are not."""
    counts, starts, at = numbers[5:].data, [], 0
    last = len(counts) - 1
    while at <= last and (count := counts[at]) > 0:
        starts.append(at)
        at += 6 + 3 * count
    return np.array(starts if at == len(numbers) else [], int)


def rebuild_wsvec(model: Model, grid: Shape) -> tuple[np.ndarray, np.ndarray]:
    """What the lost file would have done, from the orbitals' centres and the k grid of the run."""
    if len(np.unique(model.cells % grid, axis=0)) != np.prod(grid, dtype=float):
        raise InputError(f"its cells do not fill the supercell of mp_grid {list(grid)}")
    shifts, centres = np.array(list(product(range(-2, 3), repeat=3))) * grid, model.centres
    offsets, elements, hops = (centres[None] - centres[:, None]).reshape(-1, 1, 3), [], []
    for i, cell in enumerate(model.cells):
        lengths = np.linalg.norm((cell + shifts) @ model.lattice + offsets, axis=-1)
        pair, shift = np.nonzero(lengths <= lengths.min(axis=1, keepdims=True) + _EQUALLY_SHORT)
        elements.append(i * model.orbitals**2 + pair)
        hops.append(cell + shifts[shift])
    return _moved(model.blocks, np.concatenate(elements), np.concatenate(hops))


def _moved(
    blocks: np.ndarray, element: np.ndarray, hops: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """An element of `blocks`, by its flat index, is shared among all the hops that name it."""
    operators, count, orbitals, _ = blocks.shape
    cells, hop = distinct_cells(hops)
    if len(cells) > _MOST_GROWTH * count + 125:
        raise InputError(f"its shifts scatter {count} cells over {len(cells)}, which none can do")
    values = blocks.reshape(operators, -1)[:, element] / np.bincount(element)[element]
    moved = np.zeros((operators, len(cells) * orbitals**2), complex)
    for target, source in zip(moved, values, strict=True):
        np.add.at(target, hop * orbitals**2 + element % orbitals**2, source)
    return cells, moved.reshape(operators, len(cells), orbitals, orbitals)
