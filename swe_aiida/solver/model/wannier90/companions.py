"""What the files beside a model say of its crystal: .win, .wout, _centres.xyz and wt.in."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ....common.errors import InputError
from ....common.files import MEGABYTE, naming, read_text
from ....common.key_types import Shape
from ...symmetry.group import Atoms
from ...symmetry.orbitals import CannotSymmetrise, trial_orbitals
from ...units import ANGSTROM
from .centres import SpinOrder, order_of
from .fortran import numbers_in
from .matrices import MOST_ORBITALS

_MOST_BYTES = 256 * MEGABYTE
# The packages whose spinors alternate in spin in wt.in. With any other, all spins up come first.
_ALTERNATING = "QE|quantum-?espresso|pwscf|VASP6"


class Facts(NamedTuple):
    """Lengths are in bohr."""

    lattice: np.ndarray | None = None
    centres: np.ndarray | None = None
    atoms: Atoms = ()
    projections: tuple[str, ...] = ()
    on_atoms: np.ndarray | None = None  # the place of each trial orbital, for want of its centre
    grid: Shape | None = None
    spinors: bool = False  # False says nothing: a program that calls Wannier90 may leave it out
    channel: str | None = None  # up or down, for one spin of a collinear magnet


def win_facts(path: Path, orbitals: int = 0) -> Facts:
    """Of Wannier90's input."""
    text = _without_comments(path)
    cell, unit = _without_unit(_block(text, "unit_cell_cart"))
    if len(cell) != 3:
        raise InputError("should have a block unit_cell_cart with three vectors")
    lattice = _lattice(cell) * unit
    rows, unit = _without_unit(_block(text, "atoms_cart"))
    fractions = _without_unit(_block(text, "atoms_frac"))[0]
    atoms = _atoms(rows, unit * np.eye(3)) or _atoms(fractions, lattice)
    mesh = re.search(r"mp_grid" + r"[\s:=,]+([1-9]\d{0,3})" * 3, text, re.I)
    projections = _block(text, "projections")
    channel = re.search(r"(?m)^\s*spin[\s:=]+(up|down)\b", text, re.I)
    return Facts(
        lattice,
        atoms=atoms,
        projections=tuple(projections),
        on_atoms=_trial_places(projections, atoms, lattice, orbitals),
        grid=(int(mesh[1]), int(mesh[2]), int(mesh[3])) if mesh else None,
        spinors=bool(re.search(r"\bspinors[\s:=]+\.?t", text, re.I)),
        channel=channel[1].lower() if channel else None,
    )


def read_win(path: Path, lattice: np.ndarray) -> tuple[Atoms, list[str], Shape | None]:
    """The atoms (bohr), projections and k grid of the run that made a model with `lattice`."""
    with naming(path):
        facts = win_facts(path)
        if abs(facts.lattice - lattice).max() > 1e-3:
            raise InputError("its lattice is not the model's; it belongs to another run")
        if not facts.atoms:
            raise InputError("should have a block atoms_cart or atoms_frac")
    return facts.atoms, list(facts.projections), facts.grid


def _trial_places(
    projections: list[str], atoms: Atoms, lattice: np.ndarray, orbitals: int
) -> np.ndarray | None:
    """Where the trial orbitals lie, in Wannier90's order, if they are as many as `orbitals`.

    Whether each stands for two spins follows from their number, whatever `spinors` says.
    """
    unit = projections[:1] if projections and ":" not in projections[0] else []
    places, spins = [], []
    for line in projections[len(unit) :]:
        one_spin = re.search(r"\(\s*[ud]\s*\)", line, re.I)
        without_spin = re.sub(r"\([ud,\s]*\)|\[[^]]*\]", "", line, flags=re.I)
        try:
            found = trial_orbitals([*unit, without_spin], atoms, lattice)
        except CannotSymmetrise:
            return None
        places += [orbital.position for orbital in found]
        spins += [1 if one_spin else 2] * len(found)
    if not places or orbitals not in (len(places), sum(spins)):
        return None
    return np.repeat(places, 1 if orbitals == len(places) else spins, axis=0)


def _block(text: str, name: str) -> list[str]:
    begin, end = (re.search(rf"{word}[\s:=]*{name}\b", text, re.I) for word in ("begin", "end"))
    return _lines(text[begin.end() : end.start()]) if begin and end else []


def _without_unit(lines: list[str]) -> tuple[list[str], float]:
    if lines and len(lines[0].replace(",", " ").split()) == 1:
        return lines[1:], _unit(lines[0])
    return lines, ANGSTROM


def wout_facts(path: Path) -> Facts:
    """Of the last run in Wannier90's output: a restart appends to the file."""
    text = read_text(path, _MOST_BYTES)
    cells = re.findall(r"Lattice Vectors \((\w+)\)\s+a_1(.*)\n *a_2(.*)\n *a_3(.*)", text)
    if not cells:
        raise InputError("it gives no lattice vectors")
    unit = _unit(cells[-1][0])
    _, ended, final = text.rpartition("Final State")
    rows = re.findall(r"WF centre and spread *\d+ +\(([^)\n]*)\)", final.partition("Sum of")[0])
    centres = _vectors(rows) * unit if ended and rows else None
    spinors = re.findall(r"Using spinors? [^:\n]{0,40}: *([TF])\b", text)
    return Facts(_lattice(cells[-1][1:]) * unit, centres, spinors=spinors[-1:] == ["T"])


def xyz_facts(path: Path) -> Facts:
    """Its count is not used: some versions count the atoms that follow, and some do not."""
    rows = _atoms(_lines(read_text(path, _MOST_BYTES), start=2), ANGSTROM * np.eye(3))
    if not (centres := [at for label, at in rows if label.upper() == "X"]):
        raise InputError("it lists no centres, whose lines start with X")
    return Facts(centres=np.array(centres), atoms=[row for row in rows if row[0].upper() != "X"])


def wt_facts(path: Path, model: Path, orbitals: int) -> Facts:
    """Of WannierTools' input, if it is for the file `model`."""
    text = _without_comments(path)
    named = re.search(r"""\bHrfile\s*=\s*["']([^"'\n]*)""", text, re.I)
    wanted = Path(named[1].strip()).name if named else "wannier90_hr.dat"
    if wanted != re.sub(r"\.(gz|bz2|xz)$", "", model.name):
        raise InputError(f"its Hrfile is {wanted:.60}")
    if re.search(r"\bOrthogonal_Basis\s*=\s*\.?f", text, re.I):
        raise InputError("its orbitals overlap, and only orthogonal ones are supported")
    unit, *vectors = _card(text, "LATTICE")[:4] or [""]
    lattice = _lattice(vectors) * _unit(unit)

    def basis(kind: str) -> np.ndarray:
        return lattice if kind.upper().startswith("D") else _unit(unit) * np.eye(3)

    atoms, card = [], _card(text, "ATOM_POSITIONS")
    if len(card) > 2 and (count := _counts(card[0])[:1]):
        atoms = _atoms(card[2 : 2 + count[0]], basis(card[1]))
    spinors = bool(re.search(r"\bSOC\s*=\s*[1-9]", text, re.I))
    alternating = spinors and re.search(rf"""\b(?i:Package)\s*=\s*["'] *({_ALTERNATING})""", text)
    centres = on_atoms = None
    each = _counts(" ".join(_card(text, "PROJECTORS")[:1]))[: len(atoms)]
    if atoms and len(each) == len(atoms) and sum(each) * (1 + spinors) == orbitals:
        on_atoms = np.tile(np.repeat([at for _, at in atoms], each, axis=0), (1 + spinors, 1))
    if card := _card(text, "WANNIER_CENT(?:RE|ER)S"):
        centres = _vectors(card[1 : 1 + orbitals]) @ basis(card[0])
    if alternating and orbitals % 2 == 0:
        centres, on_atoms = (_alternating(x, lattice) for x in (centres, on_atoms))
    return Facts(lattice, centres, atoms, on_atoms=on_atoms, spinors=spinors)


def _alternating(places: np.ndarray | None, lattice: np.ndarray) -> np.ndarray | None:
    """WannierTools lists all up spins first, but people also paste Wannier90's own list."""
    if places is None or len(places) % 2 or order_of(places, lattice) is SpinOrder.ALTERNATING:
        return places
    return places[SpinOrder.ALTERNATING.from_other(len(places))]


def _card(text: str, name: str) -> list[str]:
    """The lines from a card's heading to the end of the file."""
    heading = re.search(rf"(?im)^[^\S\n]*{name}\b.*", text)
    return _lines(text[heading.end() :]) if heading else []


def _counts(line: str) -> list[int]:
    """Fortran reads 3*4 as 4 4 4."""
    words = re.findall(r"\b(?:([0-9]{1,3})\*)?([0-9]{1,4})\b", line)[:MOST_ORBITALS]
    return [int(value) for times, value in words for _ in range(int(times or 1))]


def _without_comments(path: Path) -> str:
    return re.sub(r"[!#].*", "", read_text(path, _MOST_BYTES))


def _lines(text: str, start: int = 0) -> list[str]:
    return [line.strip() for line in text.split("\n")[start:] if line.strip()]


def _unit(name: str) -> float:
    return 1.0 if "bohr" in name.lower() else ANGSTROM


def _vectors(lines: list[str]) -> np.ndarray:
    """The first three numbers of each line."""
    rows = np.empty((len(lines), 3))
    for row, line in zip(rows, lines, strict=True):
        try:
            row[0], row[1], row[2] = numbers_in(" ".join(line.replace(",", " ").split()[:3]))[:3]
        except ValueError:
            raise InputError(f"'{line.strip():.60}' should be three numbers") from None
    return rows


def _lattice(lines: list[str]) -> np.ndarray:
    if len(lines) != 3 or abs(np.linalg.det(lattice := _vectors(lines))) < 1e-6:
        raise InputError("should give three lattice vectors that span a volume")
    return lattice


def _atoms(lines: list[str], basis: np.ndarray) -> list[tuple[str, np.ndarray]]:
    """Each line has a label, and then coordinates in `basis`."""
    rows = [line.replace(",", " ").split() for line in lines]
    places = _vectors([" ".join(row[1:]) for row in rows]) @ basis
    return [(row[0], place) for row, place in zip(rows, places, strict=True)]
