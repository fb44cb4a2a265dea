"""Reads h(R) and r(R) from `_tb.dat`, `_hr.dat` and `_r.dat`, in eV and angstrom."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import NoReturn

import numpy as np

from ..errors import InputError
from .fortran import NumberFile

MOST_ORBITALS = 1000
FARTHEST_CELL = 200


@dataclass(frozen=True, eq=False)
class Matrices:
    cells: np.ndarray  # (nR, 3)
    weights: np.ndarray  # (nR,): the blocks are divided by them already
    blocks: np.ndarray  # (4, nR, M, M): h, x, y, z; or (1, nR, M, M) with no position matrix
    lattice: np.ndarray | None = None
    comment: str = ""


def read_matrices(path: Path) -> Matrices:
    """What it holds tells a `_tb.dat` from a `_hr.dat`, whatever its name."""
    file = _ModelFile(path)
    lattice = file.take(9) if file.width() == 3 else None
    orbitals, count = file.count("orbitals", MOST_ORBITALS), file.count("lattice vectors", 10**7)
    weights = file.take(count)
    if (weights < 1).any() or (weights % 1).any():
        file.refuse("a degeneracy weight is no whole number from 1 up")
    if lattice is None:
        cells, blocks = file.by_rows(file.exactly(file.rest(), count, 7 * orbitals**2), orbitals)
    else:
        h_size, r_size = 3 + 4 * orbitals**2, 3 + 8 * orbitals**2
        numbers = file.exactly(file.rest(), count, h_size + r_size).ravel()
        h, r = (part.reshape(count, -1) for part in np.split(numbers, [count * h_size]))
        if (h[:, :3] != r[:, :3]).any():
            file.refuse("the Hamiltonian and the position matrix list different lattice vectors")
        cells = file.cells(h[:, :3])
        blocks = np.concatenate(
            [file.blocks(x[:, 3:].reshape(count, orbitals**2, -1)) for x in (h, r)]
        )
        lattice = lattice.reshape(3, 3)
    return Matrices(cells, weights, blocks / weights[:, None, None], lattice, file.comment)


def with_position(hoppings: Matrices, path: Path) -> Matrices:
    """A `_r.dat` takes the weights of its `_hr.dat`. Old ones do not give their number."""
    file, (_, count, orbitals, _) = _ModelFile(path), hoppings.blocks.shape
    stated = [file.count("orbitals", MOST_ORBITALS)]
    stated += [file.count("lattice vectors", 10**7) if file.width() == 1 else count]
    if stated == [orbitals, count]:
        cells, r = file.by_rows(file.exactly(file.rest(), count, 11 * orbitals**2), orbitals)
        if np.array_equal(cells, hoppings.cells):
            blocks = np.concatenate([hoppings.blocks, r / hoppings.weights[:, None, None]])
            return replace(hoppings, blocks=blocks)
    raise InputError(
        f"{path}: its orbitals or cells are not the _hr.dat's; it belongs to another run"
    )


class _ModelFile(NumberFile):
    def refuse(self, cause: str) -> NoReturn:
        raise InputError(f"{self.path}: not a whole Wannier90 file of matrix elements: {cause}")

    def count(self, what: str, most: int) -> int:
        found = self.take(1)
        if not found.size or found[0] < 1 or found[0] % 1:
            self.refuse(f"line {self._line} should hold the number of {what}")
        if found[0] > most:
            raise InputError(f"{self.path}: it has {found[0]:.0f} {what}, and the limit is {most}")
        return int(found[0])

    def exactly(self, numbers: np.ndarray, count: int, each: int) -> np.ndarray:
        if len(numbers) != count * each:
            self.refuse(f"its {count} blocks need {count * each} numbers, not {len(numbers)}")
        return numbers.reshape(count, each)

    def cells(self, values: np.ndarray) -> np.ndarray:
        if (values % 1).any() or abs(values).max() > FARTHEST_CELL:
            self.refuse(f"a lattice vector should be three whole numbers up to {FARTHEST_CELL}")
        return values.astype(int)

    def by_rows(self, numbers: np.ndarray, orbitals: int) -> tuple[np.ndarray, np.ndarray]:
        """For rows that each start with their lattice vector."""
        rows = numbers.reshape(len(numbers), orbitals**2, -1)
        if (rows[..., :3] != rows[:, :1, :3]).any():
            self.refuse("the rows of each lattice vector should stand together")
        return self.cells(rows[:, 0, :3]), self.blocks(rows[..., 3:])

    def blocks(self, rows: np.ndarray) -> np.ndarray:
        """From (nR, M^2, two orbitals and complex values) to (values, nR, M, M)."""
        count, pairs, _ = rows.shape
        orbitals, labels = round(pairs**0.5), rows[..., :2] - 1
        element = (labels[..., 0] * orbitals + labels[..., 1]).astype(int)
        inside = labels.min() >= 0 and labels.max() < orbitals and not (labels % 1).any()
        if not inside or (np.sort(element, axis=1) != np.arange(pairs)).any():
            self.refuse("each block should list every pair of orbitals once")
        values = np.ascontiguousarray(rows[..., 2:]).view(complex)
        ordered = np.empty_like(values)
        ordered[np.arange(count)[:, None], element] = values
        return ordered.transpose(2, 0, 1).reshape(-1, count, orbitals, orbitals)
