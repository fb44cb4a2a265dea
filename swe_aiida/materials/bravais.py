"""The lattice vectors that `ibrav` stands for in an input of pw.x, from version 6.5 on."""

import numpy as np
from ase.geometry import cellpar_to_cell
from ase.units import Bohr

from ..solver import InputError

_CENTRED = {
    2: [[-1, 0, 1], [0, 1, 1], [-1, 1, 0]],
    3: [[1, 1, 1], [-1, 1, 1], [-1, -1, 1]],
    -3: [[-1, 1, 1], [1, -1, 1], [1, 1, -1]],
    7: [[1, -1, 1], [1, 1, 1], [-1, -1, 1]],
    9: [[1, 1, 0], [-1, 1, 0], [0, 0, 2]],
    -9: [[1, -1, 0], [1, 1, 0], [0, 0, 2]],
    91: [[2, 0, 0], [0, 1, -1], [0, 1, 1]],
    10: [[1, 0, 1], [1, 1, 0], [0, 1, 1]],
    11: [[1, 1, 1], [-1, 1, 1], [-1, -1, 1]],
    13: [[1, 0, -1], [0, 2, 0], [1, 0, 1]],
    -13: [[1, 1, 0], [-1, 1, 0], [0, 0, 2]],
}  # in halves of the conventional cell's vectors
# What each lattice needs besides a, by its name and its place in `celldm`.
_LATTICES: dict[tuple[int, ...], dict[str, int]] = {
    (1, 2, 3, -3): {},
    (4, 6, 7): {"c": 3},
    (5, -5): {"cosab": 4},
    (8, 9, -9, 91, 10, 11): {"b": 2, "c": 3},
    (12, 13): {"b": 2, "c": 3, "cosab": 4},
    (-12, -13): {"b": 2, "c": 3, "cosac": 5},
    (14,): {"b": 2, "c": 3, "cosbc": 4, "cosac": 5, "cosab": 6},
}
_NEEDED = {ibrav: keys for numbers, keys in _LATTICES.items() for ibrav in numbers}


def lattice_constant(system: dict[str, float]) -> float | None:
    """`alat` in A, from the keys of &SYSTEM."""
    if system.get("celldm(1)") and system.get("a"):
        raise InputError("&SYSTEM gives both celldm(1) and A; leave out one")
    return system.get("celldm(1)", 0) * Bohr or system.get("a")


def bravais_cell(system: dict[str, float]) -> np.ndarray:
    """In A."""
    if system["ibrav"] not in _NEEDED:
        raise InputError(f"ibrav = {system['ibrav']:g} is no lattice of pw.x")
    ibrav, a = int(system["ibrav"]), lattice_constant(system)
    if not a or a < 0:
        raise InputError(f"ibrav = {ibrav} needs a positive celldm(1) or A")
    given = {"b": a, "c": a, "cosbc": 0.0, "cosac": 0.0, "cosab": -0.5 * (ibrav == 4)}
    for name, place in _NEEDED[ibrav].items():
        key, is_length = name if system.get("a") else f"celldm({place})", place <= 3
        value = system.get(key, 0.0)
        if (value <= 0) if is_length else (abs(value) >= 1):
            kind = "positive" if is_length else "a cosine"
            raise InputError(f"ibrav = {ibrav} needs {key}, which should be {kind}")
        given[name] = value * a if is_length and key != name else value
    if abs(ibrav) == 5:
        return a * _rhombohedral(given["cosab"], about_z=ibrav > 0)
    angles = np.degrees(np.arccos([given["cosbc"], given["cosac"], given["cosab"]]))
    conventional = cellpar_to_cell([a, given["b"], given["c"], *angles])
    return np.array(_CENTRED[ibrav]) / 2 @ conventional if ibrav in _CENTRED else conventional


def _rhombohedral(cosine: float, about_z: bool) -> np.ndarray:
    """Unit vectors with this cosine between them, around z or else around (1, 1, 1)."""
    if cosine <= -0.5:
        raise InputError(f"a rhombohedral lattice needs a cosine above -0.5; got {cosine:g}")
    along, across = np.sqrt((1 + 2 * cosine) / 3), np.sqrt(2 * (1 - cosine) / 3)
    if about_z:
        turns = np.radians([-30, 90, 210])
        return np.column_stack([across * np.cos(turns), across * np.sin(turns), [along] * 3])
    return along / np.sqrt(3) + across * (1 - 3 * np.eye(3)) / np.sqrt(6)
