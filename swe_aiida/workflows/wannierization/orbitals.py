"""Counts a model's orbitals; and rules by element, for where `swe project` cannot choose them."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from aiida import orm
from ase.data import atomic_numbers

from ...calculations.sheet import SHEET, heights
from ...solver import InputError
from .dft import spin_components

_SHELLS = {"s": 1, "p": 3, "d": 5, "f": 7, "sp": 2, "sp2": 3, "sp3": 4, "sp3d": 5, "sp3d2": 6}
_SINGLE = ("px", "py", "pz", "dz2", "dxz", "dyz", "dx2-y2", "dxy")
_ORBITALS = _SHELLS | dict.fromkeys(_SINGLE, 1)
_NOBLE_GASES = 2, 10, 18, 36, 54, 86, 118


def _group(symbol: str) -> int:
    """The column of the periodic table; 3 for the f block."""
    z = atomic_numbers[symbol]
    before = max(gas for gas in (0, *_NOBLE_GASES) if gas < z)
    after = min(gas for gas in _NOBLE_GASES if gas >= z)
    return z - before if z - before <= 2 else max(18 - (after - z), 3)


def given_or_by_rule(inputs: Any) -> tuple[list[str], int, int]:
    """From the inputs of `swe.wannierize`: the projections, the number of excluded bands, and that
    of the orbitals. Both count each spinor."""
    structure, scf, given = inputs["structure"], inputs["scf"], inputs.get("projections")
    projections = projection_choices(structure)[0] if given is None else given.get_list()
    spin = spin_components(scf)
    deep = spin * count_deep_bands(structure, projections, scf["pw"]["pseudos"])
    excluded = inputs["excluded_bands"].value if "excluded_bands" in inputs else deep
    return projections, excluded, spin * count_orbitals(structure, projections)


def projection_choices(structure: orm.StructureData) -> list[list[str]]:
    """The sets of orbitals that suit the elements, from the smallest up."""
    kinds = {kind.name: kind.symbol for kind in structure.kinds}
    groups = {name: _group(symbol) for name, symbol in kinds.items()}
    choices = []
    flat = structure.pbc == SHEET and np.ptp(heights(structure)) < 1e-3
    if flat and set(kinds.values()) <= {"B", "C", "N"}:
        choices.append(dict.fromkeys(kinds, "pz"))
    metals = {name for name, group in groups.items() if 3 <= group <= 12}
    anions = {name for name, group in groups.items() if group >= 15}
    if metals and anions and metals | anions == set(kinds):
        # Above a full d shell the first empty band is the metal's s.
        cations = {name: "d" if groups[name] <= 10 else "s;d" for name in metals}
        choices.append({name: cations.get(name, "p") for name in kinds})
    valence = {name: "s" if symbol == "H" else "s;p" for name, symbol in kinds.items()}
    choices.append(valence | dict.fromkeys(metals, "s;p;d"))
    # From the third row on, empty d states mix into the first empty bands.
    heavy = [name for name, symbol in kinds.items() if atomic_numbers[symbol] > 10]
    if set(heavy) - metals:
        choices.append(valence | dict.fromkeys(heavy, "s;p;d"))
    return [[f"{name}:{shells}" for name, shells in choice.items()] for choice in choices]


def _parse(structure: orm.StructureData, projections: list[str]) -> Iterator[tuple[str, str]]:
    """The kind and the name of each orbital or shell."""
    kinds = structure.get_kind_names()
    for line in projections:
        kind, _, names = re.sub(r"\s", "", str(line)).partition(":")
        if kind not in kinds:
            raise InputError(
                f"projections: {line!r} should name one of {', '.join(kinds)} and its orbitals, "
                f"as in '{kinds[0]}:s;p'"
            )
        for name in names.split(";"):
            if name not in _ORBITALS:
                raise InputError(
                    f"projections: {line!r} has the orbital {name!r}; known are "
                    + ", ".join(_ORBITALS)
                )
            yield kind, name


def count_orbitals(structure: orm.StructureData, projections: list[str]) -> int:
    """Orbitals in the cell, spin not counted."""
    sites, orbitals = structure.get_site_kindnames(), list(_parse(structure, projections))
    if not orbitals or len(set(orbitals)) < len(orbitals):
        raise InputError(f"projections should name orbitals, each once; got {projections}")
    return sum(sites.count(kind) * _ORBITALS[name] for kind, name in orbitals)


def count_deep_bands(
    structure: orm.StructureData, projections: list[str], pseudos: Mapping[str, Any]
) -> int:
    """Bands below the model's, spin not counted: semicore shells, and s under a whole p shell."""
    orbitals, electrons = list(_parse(structure, projections)), 0.0
    for kind in structure.get_site_kindnames():
        group = _group(structure.get_kind(kind).symbol)
        outer = group if group <= 12 else group - 10
        if group >= 15 and [name for owner, name in orbitals if owner == kind] == ["p"]:
            outer -= 2
        electrons += max(pseudos[kind].z_valence - outer, 0)
    return int(electrons // 2)
