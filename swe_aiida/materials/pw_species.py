"""The elements behind the labels of pw.x, which takes them from the pseudopotentials alone."""

import re
from pathlib import PurePosixPath

from ase import Atoms
from ase.data import atomic_masses, atomic_numbers

from ..solver import InputError

_SPECIES = re.compile(r"(\S+) +([-+.\d]\S*) +(\S*[A-Za-z]\S*)")
# In an output: label, valence, mass and element; and an atom's label beside its position.
_PRINTED_SPECIES = re.compile(r"^ +(\S+) +[\d.]+ +[\d.]+ +([A-Za-z]{1,2}) ?\( *1\.00\)", re.M)
_PRINTED_SITE = re.compile(r"^ +\d+ +(\S+) +tau\(", re.M)


def elements_of_input(lines: list[str], labels: list[str]) -> list[str]:
    """`lines` are an input's, with no comments."""
    start = next((i for i, x in enumerate(lines) if x.upper().startswith("ATOMIC_SPECIES")), None)
    if start is None:
        return [_element(label, "", "") for label in labels]
    species = {}
    for line in lines[start + 1 :]:
        if not (found := _SPECIES.match(line.replace(",", " "))):
            break
        species[found[1]] = _element(*found.groups())
    species = {label.lower(): element for label, element in species.items()} | species
    if missing := [label for label in labels if not {label, label.lower()} & species.keys()]:
        raise InputError(f"ATOMIC_SPECIES lacks {missing[0]!r:.20}, which ATOMIC_POSITIONS has")
    return [species.get(label) or species[label.lower()] for label in labels]


def _element(label: str, mass: str, file: str) -> str:
    """From the file's name; if that has none, from the label."""
    begins = [
        x for x in dict.fromkeys([label[:2].title(), label[0].upper()]) if x in atomic_numbers
    ]
    words = re.findall("[A-Za-z]+", PurePosixPath(file).stem) or [""]
    # Further words such as the n of Si.pbe-n-rrkjus are no elements, nor is the sr of sr_Si.
    named = [word for word in (words[0].title(), *words[1:]) if word in atomic_numbers]
    if agreed := [word for word in named if word in begins]:
        return agreed[0]
    if words[0].title() in named:
        return named[0]
    if not begins or begins == ["X"]:
        raise InputError(f"neither the species {label!r:.20} nor its file's name tells its element")
    # Sb may be a second kind of sulfur.
    weight = float(mass) if re.fullmatch(r"\d+\.?\d*", mass) else 0
    return next(
        (x for x in begins if abs(atomic_masses[atomic_numbers[x]] - weight) < 1), begins[0]
    )


def as_pw_printed(frames: list[Atoms], output: str) -> list[Atoms]:
    """The frames that ASE read from an output of pw.x, with its elements and its open axis."""
    species = dict(_PRINTED_SPECIES.findall(output))
    labels = _PRINTED_SITE.findall(output)
    for frame in frames:
        own = labels[: len(frame)]
        if len(own) == len(frame) and set(own) <= species.keys():
            frame.symbols = [species[label].title() for label in own]
        if "running with the 2D cutoff" in output:
            frame.pbc = True, True, False
    return frames
