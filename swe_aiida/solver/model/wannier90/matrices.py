"""Reads h(R) and r(R) from `_tb.dat`, `_hr.dat` and `_r.dat`, in eV and angstrom."""

from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np

from ....common.errors import InputError
from ....common.files import naming
from ..tight_binding import cell_index, distinct_cells
from .fortran import NumberFile
from .other_formats import what_it_is
from .wsvec import FARTHEST_CELL

MOST_ORBITALS = 1000
_MOST_ELEMENTS = 10**8  # of a sparse file, once its zeros are filled in
_ROW = 7  # the numbers in a row of a _hr.dat: R, two orbitals and a complex hopping


class Matrices(NamedTuple):
    cells: np.ndarray  # (nR, 3)
    weights: np.ndarray  # (nR,): the degeneracies, by which the blocks are yet to be divided
    blocks: np.ndarray  # (4, nR, M, M): h, x, y, z; or (1, nR, M, M) with no position matrix
    lattice: np.ndarray | None = None
    comment: str = ""
    sparse: bool = False


def read_matrices(path: Path) -> Matrices:
    """What it holds tells a `_tb.dat` from a dense or sparse `_hr.dat`, whatever its name."""
    with naming(path):
        try:
            return _dense_or_sparse(NumberFile(path))
        except InputError as error:
            raise InputError(what_it_is(path) or error) from None


def _dense_or_sparse(file: NumberFile) -> Matrices:
    try:
        return _dense(file)
    except InputError:
        if sparse := _sparse(file):
            return sparse
        raise


def _dense(file: NumberFile) -> Matrices:
    if not file.width():
        _refuse("it is empty, or holds only a comment")
    lattice = file.take(9) if file.width() == 3 else None
    orbitals, count = _count(file, "orbitals", MOST_ORBITALS), _count(file, "lattice vectors")
    weights = file.take(count)
    if (weights < 1).any() or (weights % 1).any():
        _refuse("a degeneracy weight is no whole number from 1 up")
    if lattice is None:
        cells, h = _by_rows(file, count, orbitals, _ROW)
        return Matrices(cells, weights, h, None, file.comment)
    numbers, h_size, r_size = file.rest(), 3 + 4 * orbitals**2, 3 + 8 * orbitals**2
    # WannierBerri, for one, ends the file after h when it has no position matrix.
    if len(numbers) != count * h_size:
        _check_size(numbers, count, h_size + r_size)
    parts = [x.reshape(count, -1) for x in np.split(numbers, [count * h_size]) if len(x)]
    if (parts[0][:, :3] != parts[-1][:, :3]).any():
        _refuse("the Hamiltonian and the position matrix list different lattice vectors")
    blocks = np.concatenate([_blocks(x[:, 3:].reshape(count, orbitals**2, -1)) for x in parts])
    return Matrices(_cells(parts[0][:, :3]), weights, blocks, lattice.reshape(3, 3), file.comment)


def _sparse(file: NumberFile) -> Matrices | None:
    """WannierTools' list of the hoppings that are not zero; None if the file is no such list.

    It starts with the numbers of rows and of orbitals. The number of lattice vectors may follow,
    and then their weights.
    """
    file.rewind()
    counts = [file.take(1) for _ in range(2) if file.width() == 1]
    if len(counts) < 2 or min(counts) < 1 or counts[0] % 1:
        return None
    row_count, width, numbers = int(counts[0][0]), file.width(), file.rest()
    heading = len(numbers) - _ROW * row_count
    if heading < 0 or heading not in ((0, 1, 1 + numbers[0]) if width == 1 else (0,)):
        # Here a dense file has its weights: one for each lattice vector, and none below 1.
        if (width == 1 and counts[1] > 1) or (width == _ROW and numbers[:_ROW].min() < 1):
            _refuse(f"as a sparse list it should have {row_count} rows of {_ROW} numbers")
        return None
    file.rewind()
    file.take(1)
    orbitals, rows = _count(file, "orbitals", MOST_ORBITALS), numbers[heading:].reshape(-1, _ROW)
    R, pairs, values = _cells(rows[:, :3]), rows[:, 3:5] - 1, rows[:, 5] + 1j * rows[:, 6]
    if pairs.min() < 0 or pairs.max() >= orbitals or (pairs % 1).any():
        _refuse(f"each row should name two of its {orbitals} orbitals")
    if len(weights := numbers[1:heading]):
        listed = np.array(list(dict.fromkeys(map(tuple, R.tolist()))))
        if weights.min() < 1 or (weights.max() > 1 and len(weights) != len(listed)):
            _refuse("its degeneracy weights do not match its lattice vectors")
        values /= weights.take(cell_index(listed, R), mode="clip")
    cells, index = distinct_cells(np.vstack([R, -R, np.zeros((1, 3), int)]))
    if len(cells) * orbitals**2 > _MOST_ELEMENTS:
        raise InputError(f"{orbitals} orbitals in {len(cells)} cells are too many")
    blocks = np.zeros((1, len(cells), orbitals, orbitals), complex)
    np.add.at(blocks[0], (index[:row_count], *pairs.astype(int).T), values)
    return Matrices(cells, np.ones(len(cells)), blocks, None, file.comment, sparse=True)


def with_position(hoppings: Matrices, path: Path) -> Matrices:
    """A `_r.dat` takes the weights of its `_hr.dat`. Old ones do not give their number."""
    _, count, orbitals, _ = hoppings.blocks.shape
    with naming(path):
        file = NumberFile(path)
        stated = [_count(file, "orbitals", MOST_ORBITALS)]
        stated += [_count(file, "lattice vectors") if file.width() == 1 else count]
        if stated == [orbitals, count]:
            cells, r = _by_rows(file, count, orbitals, _ROW + 4)
            if np.array_equal(cells, hoppings.cells):
                return hoppings._replace(blocks=np.concatenate([hoppings.blocks, r]))
        raise InputError("its orbitals or cells are not the _hr.dat's; it belongs to another run")


def _refuse(cause: str) -> NoReturn:
    raise InputError(f"not a whole Wannier90 file of matrix elements: {cause}")


def _count(file: NumberFile, what: str, most: int = 10**7) -> int:
    found = file.take(1)
    if not found.size or found[0] < 1 or found[0] % 1:
        _refuse(f"line {file.line} should hold the number of {what}")
    if found[0] > most:
        raise InputError(f"it has {found[0]:.0f} {what}, and the limit is {most}")
    return int(found[0])


def _check_size(numbers: np.ndarray, count: int, each: int) -> None:
    if len(numbers) != count * each:
        _refuse(f"its {count} blocks need {count * each} numbers, not {len(numbers)}")


def _cells(values: np.ndarray) -> np.ndarray:
    if (values % 1).any() or abs(values).max() > FARTHEST_CELL:
        _refuse(f"a lattice vector should be three whole numbers up to {FARTHEST_CELL}")
    return values.astype(int)


def _by_rows(file: NumberFile, count: int, orbitals: int, width: int) -> tuple[np.ndarray, ...]:
    """The cells and blocks of rows that each start with their lattice vector."""
    _check_size(numbers := file.rest(), count, orbitals**2 * width)
    rows = numbers.reshape(count, orbitals**2, width)
    if (rows[..., :3] != rows[:, :1, :3]).any():
        _refuse("the rows of each lattice vector should stand together")
    return _cells(rows[:, 0, :3]), _blocks(rows[..., 3:])


def _blocks(rows: np.ndarray) -> np.ndarray:
    """From (nR, M^2, two orbitals and complex values) to (values, nR, M, M)."""
    count, pairs, _ = rows.shape
    orbitals, labels = round(pairs**0.5), rows[..., :2] - 1
    element = (labels[..., 0] * orbitals + labels[..., 1]).astype(int)
    inside = labels.min() >= 0 and labels.max() < orbitals and not (labels % 1).any()
    if not inside or (np.sort(element, axis=1) != np.arange(pairs)).any():
        _refuse("each block should list every pair of orbitals once")
    values = np.ascontiguousarray(rows[..., 2:]).view(complex)
    ordered = np.empty_like(values)
    ordered[np.arange(count)[:, None], element] = values
    return ordered.transpose(2, 0, 1).reshape(-1, count, orbitals, orbitals)
