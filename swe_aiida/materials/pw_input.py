"""The crystal in an input of pw.x. ASE's own reader lacks `ibrav`, and guesses at unknown units."""

import re

import numpy as np
from ase import Atoms
from ase.io import espresso
from ase.units import Bohr

from ..solver import InputError
from .bravais import bravais_cell, lattice_constant
from .periodicity import SHEET
from .pw_species import elements_of_input

_UNITS = {
    "ATOMIC_POSITIONS": ("alat", "bohr", "angstrom", "crystal"),
    "CELL_PARAMETERS": ("alat", "bohr", "angstrom"),
}
_LATTICE_KEY = re.compile(r"ibrav|celldm\(\d\)|[abc]|cos(ab|ac|bc)")
_ASSIGNMENT = re.compile(r"(?<![\w(])([a-z]\w*(?:\([ \d,]*\))?) *= *([^\s,]+(?:,\d[\w.+-]*)?)")
# A label and three numbers, unlike the first line of the next card.
_POSITION = re.compile(r"[A-Za-z]\S*( +[-+.(\d]\S*){3,}")
_UNSUPPORTED = "space_group", "tot_charge", "tot_magnetization", "starting_magnetization"
# A relaxation prints the unit's length in bohr into the cell's card.
_PRINTED_ALAT = re.compile(r"(?i)(CELL_PARAMETERS\W+alat) *= *(\d+\.?\d*)")
_ISOLATED_SHEET = re.compile(r"""\bassume_isolated *= *["'] *(2d|esm)""")
_SAME_LENGTH_ANGSTROM = 1e-3


def is_pw_input(text: str) -> bool:
    return bool(re.search(r"(?im)^ *&system\b", text))


def read_pw_input(text: str) -> Atoms:
    lines = [re.split("[!#]", line)[0].strip() for line in text.splitlines()]
    text = "\n".join(line for line in lines if line)
    namelist = re.split(r"/|&", re.split(r"(?m)^&system\b", text.lower())[1])[0]
    system = _system(namelist)
    if missing := [key for key in ("ibrav", "nat") if key not in system]:
        raise InputError(f"&SYSTEM lacks {missing[0]}")
    cards = [_card(line) for line in _PRINTED_ALAT.sub(r"\1", text).splitlines()]
    alat = _alat(system, text)
    cell = _cell(system, cards, alat)
    count = _count_positions(cards)
    if count != system["nat"]:
        raise InputError(f"nat is {system['nat']:g}, but ATOMIC_POSITIONS lists {count} atoms")
    sites = espresso.get_atomic_positions(cards, count, cell, alat or np.linalg.norm(cell[0]))
    symbols = elements_of_input(cards, [label for label, _, _ in sites])
    periodic = SHEET if _ISOLATED_SHEET.search(namelist) else True
    return Atoms(symbols, [position for _, position, _ in sites], cell=cell, pbc=periodic)


def _alat(system: dict[str, float], text: str) -> float | None:
    """In A."""
    given = lattice_constant(system)
    if not (printed := _PRINTED_ALAT.search(text)):
        return given
    if given and abs(given - float(printed[2]) * Bohr) > _SAME_LENGTH_ANGSTROM:
        raise InputError(
            f"CELL_PARAMETERS has alat = {printed[2]} bohr, but &SYSTEM gives {given / Bohr:.6g}; "
            "make them agree"
        )
    return float(printed[2]) * Bohr


def _cell(system: dict[str, float], cards: list[str], alat: float | None) -> np.ndarray:
    starts = [i for i, line in enumerate(cards) if line.startswith("CELL_PARAMETERS")]
    if len(starts) > 1:
        raise InputError(f"should have one card CELL_PARAMETERS, but has {len(starts)}")
    if not starts:
        if not system["ibrav"]:
            raise InputError("ibrav = 0 needs the card CELL_PARAMETERS")
        return bravais_cell(system)
    heading, *rows = cards[starts[0] : starts[0] + 4]
    unit = heading.partition(" ")[2].lower()
    length = {"angstrom": 1.0, "bohr": Bohr, "alat": alat, "": alat or Bohr}[unit]
    if not length:
        raise InputError("CELL_PARAMETERS is in alat, but &SYSTEM gives neither celldm(1) nor A")
    cell = length * np.array([[float(rows[i].split()[j]) for j in range(3)] for i in range(3)])
    if system["ibrav"] and abs(cell - bravais_cell(system)).max() > _SAME_LENGTH_ANGSTROM:
        raise InputError(
            f"ibrav = {system['ibrav']:g} and CELL_PARAMETERS give different cells; to take the "
            "card, set ibrav = 0"
        )
    return cell


def _system(namelist: str) -> dict[str, float]:
    """The keys of &SYSTEM that describe the crystal."""
    system: dict[str, float] = {}
    for spaced, value in _ASSIGNMENT.findall(namelist):
        key = spaced.replace(" ", "")
        if not (_LATTICE_KEY.fullmatch(key) or key == "nat" or key.startswith(_UNSUPPORTED)):
            continue
        if key in system:
            raise InputError(f"&SYSTEM gives {key} twice")
        try:
            system[key] = float(value.replace("d", "e"))
        except ValueError:
            raise InputError(f"{key} should be a number, such as 2.5; got {value:.40}") from None
        if key.startswith(_UNSUPPORTED) and system[key]:
            raise InputError(f"sets {key}; give all atoms of a neutral crystal that is no magnet")
    return system


def _card(line: str) -> str:
    """A card's first line in the form that ASE expects; any other line as it is."""
    name, *options = re.sub(r"[(){}]", " ", line).split() or [""]
    if name.upper() not in _UNITS:
        return line
    units = _UNITS[name.upper()]
    if options and (len(options) > 1 or options[0].lower() not in units):
        raise InputError(f"the unit in {line!r:.60} should be one of {', '.join(units)}")
    return " ".join([name.upper(), *options])


def _count_positions(cards: list[str]) -> int:
    starts = [i for i, line in enumerate(cards) if line.startswith("ATOMIC_POSITIONS")]
    if len(starts) != 1:
        raise InputError(f"should have one card ATOMIC_POSITIONS, but has {len(starts)}")
    rows = [*cards[starts[0] + 1 :], ""]
    return next(i for i, line in enumerate(rows) if not _POSITION.fullmatch(line))
