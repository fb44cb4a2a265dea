"""The crystal in a file of pw.x.

ASE's reader of inputs lacks `ibrav` and guesses at unknown units. It also takes the elements from
the labels, whereas pw.x takes them from the pseudopotentials alone.
"""

import re
from itertools import takewhile
from pathlib import PurePosixPath

import numpy as np
from ase import Atoms
from ase.data import atomic_masses, atomic_numbers
from ase.io import espresso
from ase.units import Bohr

from ..solver import InputError
from .bravais import bravais_cell, lattice_constant
from .periodicity import SHEET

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
_SPECIES = re.compile(r"(\S+) +([-+.\d]\S*) +(\S*[A-Za-z]\S*)")
# In an output: label, valence, mass and element; and an atom's label beside its position.
_PRINTED_SPECIES = re.compile(r"^ +(\S+) +[\d.]+ +[\d.]+ +([A-Za-z]{1,2}) ?\( *1\.00\)", re.M)
_PRINTED_SITE = re.compile(r"^ +\d+ +(\S+) +tau\(", re.M)


def is_pw_input(text: str) -> bool:
    return bool(re.search(r"(?im)^ *&system\b", text))


def read_pw_input(text: str) -> Atoms:
    lines = [re.split("[!#]", line)[0].strip() for line in text.splitlines()]
    text = "\n".join(line for line in lines if line)
    namelist = re.split(r"/|&", re.split(r"(?m)^&system\b", text.lower())[1])[0]
    system = _system(namelist)
    if missing := [key for key in ("ibrav", "nat") if key not in system]:
        raise InputError(f"&SYSTEM lacks {missing[0]}")
    alat, text = _alat(system, text), _PRINTED_ALAT.sub(r"\1", text)
    cell = _cell(system, _card(text, "CELL_PARAMETERS"), alat)
    if not (card := _card(text, "ATOMIC_POSITIONS")):
        raise InputError("should have one card ATOMIC_POSITIONS, but has 0")
    count = len(list(takewhile(_POSITION.fullmatch, card[1:])))
    if count != system["nat"]:
        raise InputError(f"nat is {system['nat']:g}, but ATOMIC_POSITIONS lists {count} atoms")
    sites = espresso.get_atomic_positions(card, count, cell, alat or np.linalg.norm(cell[0]))
    symbols = _elements(text, [label for label, _, _ in sites])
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


def _cell(system: dict[str, float], card: list[str], alat: float | None) -> np.ndarray:
    if not card:
        if not system["ibrav"]:
            raise InputError("ibrav = 0 needs the card CELL_PARAMETERS")
        return bravais_cell(system)
    unit, rows = card[0].partition(" ")[2], card[1:]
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


def _card(text: str, name: str) -> list[str]:
    """The lines from its heading on, with that in the form that ASE expects; or none."""
    _, *found = re.split(rf"(?im)^{name}", text)
    if len(found) > 1:
        raise InputError(f"should have one card {name}, but has {len(found)}")
    if not found:
        return []
    option, *rows = found[0].split("\n")
    if (unit := option.strip(" (){}").lower()) not in ("", *_UNITS[name]):
        known = ", ".join(_UNITS[name])
        raise InputError(f"the unit in {name + option!r:.60} should be one of {known}")
    return [f"{name} {unit}", *rows]


def _elements(text: str, labels: list[str]) -> list[str]:
    if not (card := re.search(r"(?im)^ATOMIC_SPECIES.*", text)):
        return [_element(label, "", "") for label in labels]
    rows = map(_SPECIES.match, text[card.end() + 1 :].replace(",", " ").split("\n"))
    species = {row[1]: _element(*row.groups()) for row in takewhile(bool, rows) if row}
    species = {label.lower(): element for label, element in species.items()} | species
    if missing := [label for label in labels if not {label, label.lower()} & species.keys()]:
        raise InputError(f"ATOMIC_SPECIES lacks {missing[0]!r:.20}, which ATOMIC_POSITIONS has")
    return [species.get(label) or species[label.lower()] for label in labels]


def _element(label: str, mass: str, file: str) -> str:
    """From the file's name; if that has none, from the label."""
    begins = [x for x in (label[:2].title(), label[0].upper()) if x in atomic_numbers]
    words = re.findall("[A-Za-z]+", PurePosixPath(file).stem) or [""]
    # Further words such as the n of Si.pbe-n-rrkjus are no elements, nor is the sr of sr_Si.
    named = [word for word in (words[0].title(), *words[1:]) if word in atomic_numbers]
    if agreed := [word for word in named if word in begins]:
        return agreed[0]
    if words[0].title() in named:
        return named[0]
    if set(begins) <= {"X"}:
        raise InputError(f"neither the species {label!r:.20} nor its file's name tells its element")
    # Sb may be a second kind of sulfur.
    weight = float(mass) if re.fullmatch(r"\d+\.?\d*", mass) else 0
    of_that_mass = [x for x in begins if abs(atomic_masses[atomic_numbers[x]] - weight) < 1]
    return (of_that_mass or begins)[0]


def as_pw_printed(frames: list[Atoms], output: str) -> list[Atoms]:
    """The frames that ASE read from an output of pw.x, with its elements and its open axis."""
    species = dict(_PRINTED_SPECIES.findall(output))
    labels = _PRINTED_SITE.findall(output)
    for frame in frames:
        own = labels[: len(frame)]
        if len(own) == len(frame) and set(own) <= species.keys():
            frame.symbols = [species[label].title() for label in own]
        if "running with the 2D cutoff" in output:
            frame.pbc = SHEET
    return frames
