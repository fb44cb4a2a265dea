"""Reads and writes Wannier90's seedname_tb.dat, with the seedname_wsvec.dat beside it."""

import gzip
import re
import zlib
from pathlib import Path
from typing import NoReturn

import numpy as np

from .errors import InputError
from .inputs import decode, read_bytes
from .model import Model, dagger, distinct_cells, hopping_axes, opposite_cells
from .units import ANGSTROM, EV

# Rounding to six decimals stays far below this; a damaged or misread file does not.
_HERMITIAN_WITHIN_EV = 1e-3


def read_wannier90(path: str | Path, periodic: tuple[bool, bool, bool] | None = None) -> Model:
    """The model in a `_tb.dat` file, gzipped or not.

    `periodic` says which lattice vectors are periodic; by default, those that hoppings cross.
    """
    path, warnings = Path(path), []
    lattice, cells, blocks = _read_tb(path)
    if wsvec := _wsvec_beside(path):
        cells, blocks = _move_to_shortest_hops(wsvec, cells, blocks)
    elif not _says_wsvec_is_folded(path):
        warnings.append(
            f"{path.name} has no _wsvec.dat beside it. If Wannier90 wrote one, the bands between "
            "its k points are less accurate without it"
        )
    try:
        hermitian = (blocks + dagger(blocks[:, opposite_cells(cells)])) / 2
        if (fault := 2 * abs(blocks[0] - hermitian[0]).max()) > _HERMITIAN_WITHIN_EV:
            raise InputError(f"the Hamiltonian is not Hermitian: it is off by {fault:.2g} eV")
        # Wannier90 takes r from finite differences, so it never is quite Hermitian.
        if (fault := abs(blocks[1:] - hermitian[1:]).max()) > 0.1:
            warnings.append(f"making the position matrix Hermitian changed it by {fault:.2f} A")
        hamiltonian, position = hermitian[0] * EV, hermitian[1:] * ANGSTROM
        periodic = periodic or hopping_axes(cells, hamiltonian)
        return Model(lattice * ANGSTROM, cells, hamiltonian, position, periodic, tuple(warnings))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


_FOLDED = "written by swe-aiida; needs no wsvec file"


def write_tb(model: Model, path: str | Path) -> None:
    """Writes every digit, with all weights 1, so that the file needs no `_wsvec.dat`."""
    count, orbitals = len(model.cells), model.orbitals
    labels = np.indices((orbitals, orbitals)).reshape(2, -1)[::-1].T + 1
    with Path(path).open("w") as file:
        file.write(_FOLDED + "\n")
        np.savetxt(file, model.lattice / ANGSTROM, "%24.16e")
        file.write(f"{orbitals}\n{count}\n")
        file.writelines("    1" * min(15, count - done) + "\n" for done in range(0, count, 15))
        for operator in model.hamiltonian[None] / EV, model.position / ANGSTROM:
            for cell, block in zip(model.cells, operator.swapaxes(0, 1), strict=True):
                file.write("\n" + "".join(f" {n:4d}" for n in cell) + "\n")
                values = np.array(block.T, complex, order="C").reshape(orbitals**2, -1).view(float)
                formats = ["%5d"] * 2 + ["%24.16e"] * values.shape[1]
                np.savetxt(file, np.hstack([labels, values]), formats)


def _says_wsvec_is_folded(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_FOLDED)) == _FOLDED.encode()


def beside(path: Path, ending: str) -> Path:
    """Another file of the run that wrote this `_tb.dat`."""
    return path.with_name(path.name.removesuffix(".gz").removesuffix("_tb.dat") + ending)


def _wsvec_beside(path: Path) -> Path | None:
    candidates = (beside(path, f"_wsvec.dat{suffix}") for suffix in ("", ".gz"))
    return next((candidate for candidate in candidates if candidate.exists()), None)


def _numbers(path: Path, kind: type) -> np.ndarray:
    """All that follows the first line, which is a comment."""
    content = read_bytes(path)
    if content[:2] == b"\x1f\x8b":
        try:
            content = gzip.decompress(content)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{path}: the gzip data is damaged: {error}") from None
    body = decode(content, path).partition("\n")[2]
    try:
        return np.fromstring(body, kind, sep=" ")
    except ValueError:
        return _fortran_numbers(body, path).astype(kind)


def _fortran_numbers(body: str, path: Path) -> np.ndarray:
    """The slow way: takes D exponents and numbers that touch, and names the line of a fault."""
    numbers = []
    for number, line in enumerate(body.splitlines(), start=2):
        for word in re.sub(r"(?<=\d)-(?=\d*\.)", " -", line).split():
            try:
                numbers.append(float(word.lower().replace("d", "e")))
            except ValueError:
                cause = " (Fortran writes stars for a value that overflows)" if "*" in word else ""
                message = f"{path}, line {number}: '{word:.30}' should be a number{cause}"
                raise InputError(message) from None
    return np.array(numbers)


def _read_tb(path: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Lattice (A), cells, and the blocks of h (eV), x, y and z (A), shape (4, nR, M, M)."""

    def refuse(cause: str) -> NoReturn:
        raise InputError(f"{path}: not a whole Wannier90 _tb.dat file (write_tb = true): {cause}")

    numbers = _numbers(path, float)
    if not np.isfinite(numbers).all():
        refuse("it holds NaN or Infinity")
    if len(numbers) < 11 or (numbers[9:11] < 1).any() or (numbers[9:11] % 1).any():
        refuse("it should open with a comment, three lattice vectors and two counts")
    orbitals, count = map(int, numbers[9:11])
    sizes = [11, count, count * (3 + 4 * orbitals**2), count * (3 + 8 * orbitals**2)]
    if len(numbers) != sum(sizes):
        refuse(f"{orbitals} orbitals, {count} cells need {sum(sizes)} numbers, not {len(numbers)}")
    _, degeneracy, h_part, r_part = np.split(numbers, np.cumsum(sizes[:-1]))
    if (degeneracy < 1).any():
        refuse("a degeneracy weight is below 1")
    h_part, r_part = h_part.reshape(count, -1), r_part.reshape(count, -1)
    if (h_part[:, :3] != r_part[:, :3]).any():
        refuse("the Hamiltonian and the position matrix list different lattice vectors")

    blocks = np.empty((4, count, orbitals, orbitals), complex)
    for target, part in (blocks[:1], h_part), (blocks[1:], r_part):
        rows = part[:, 3:].reshape(count, orbitals**2, -1)
        a, b = rows[0, :, 0].astype(int) - 1, rows[0, :, 1].astype(int) - 1
        every_pair = sorted(zip(a, b, strict=True)) == list(np.ndindex(orbitals, orbitals))
        if not every_pair or (rows[..., :2] != rows[0, :, :2]).any():
            refuse("each block should list every pair of orbitals once, in the same order")
        values = rows[..., 2::2] + 1j * rows[..., 3::2]
        target[:, :, a, b] = values.transpose(2, 0, 1) / degeneracy[:, None]
    return numbers[:9].reshape(3, 3), h_part[:, :3].astype(int), blocks


def _move_to_shortest_hops(
    path: Path, cells: np.ndarray, blocks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Shares each element equally among the shifts that `_wsvec.dat` lists for it."""
    numbers, orbitals = _numbers(path, int), blocks.shape[-1]
    words, starts, at = numbers.tolist(), [], 0
    while at + 5 < len(words) and words[at + 5] > 0:
        starts.append(at)
        at += 6 + 3 * words[at + 5]
    heads = numbers[np.array(starts, int)[:, None] + np.arange(6)]
    known, which = distinct_cells(np.vstack([cells, heads[:, :3]]))
    pairs, shares = heads[:, 3:5] - 1, heads[:, 5]
    element = (which[len(cells) :] * orbitals + pairs[:, 0]) * orbitals + pairs[:, 1]
    complete = len(known) == len(cells) and ((pairs >= 0) & (pairs < orbitals)).all()
    if (
        at != len(words)
        or not complete
        or not np.array_equal(np.sort(element), np.arange(blocks[0].size))
    ):
        raise InputError(f"{path}: it is cut short, or belongs to another run than the _tb.dat")

    entry = np.repeat(np.arange(len(heads)), shares)
    nth = np.arange(len(entry)) - (np.cumsum(shares) - shares)[entry]
    shifts = numbers[(np.array(starts)[entry] + 6 + 3 * nth)[:, None] + np.arange(3)]
    hops, hop = distinct_cells(heads[entry, :3] + shifts)
    values = blocks[:, np.argsort(which[: len(cells)])].reshape(4, -1)[:, element] / shares
    moved = np.zeros((4, len(hops) * orbitals**2), complex)
    for target, source in zip(moved, values, strict=True):
        np.add.at(target, hop * orbitals**2 + element[entry] % orbitals**2, source[entry])
    return hops, moved.reshape(4, len(hops), orbitals, orbitals)
