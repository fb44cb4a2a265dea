"""Directions by their names in the crystal (docs/howto/pulses.md)."""

import re

import numpy as np

from ...common.errors import InputError
from ...common.key_types import Vector
from ..symmetry.group import ask_spglib
from ..symmetry.lattice import reducing_matrix, shortest_basis
from .tight_binding import Periodic

_SAME_ANGSTROM = 2e-3
# From Gamma to each point, along the conventional cell's reciprocal vectors, by Bravais lattice.
# The names are those of Setyawan and Curtarolo, Comput. Mater. Sci. 49, 299 (2010).
_POINTS = {
    "cP": {"X": (1, 0, 0), "M": (1, 1, 0), "R": (1, 1, 1)},
    "cF": {"X": (1, 0, 0), "K": (1, 1, 0), "L": (1, 1, 1), "W": (2, 1, 0), "U": (4, 1, 1)},
    "cI": {"H": (1, 0, 0), "N": (1, 1, 0), "P": (1, 1, 1)},
    "hP": {"K": (2, -1, 0), "M": (0, 1, 0), "A": (0, 0, 1)},
    "hR": {"Z": (0, 0, 1)},
    "tP": {"X": (1, 0, 0), "M": (1, 1, 0), "Z": (0, 0, 1), "R": (1, 0, 1), "A": (1, 1, 1)},
    "tI": {"X": (1, 1, 0), "Z": (0, 0, 1), "N": (1, 0, 1), "P": (1, 1, 1)},
    "oP": {"X": (1, 0, 0), "Y": (0, 1, 0), "Z": (0, 0, 1), "S": (1, 1, 0), "R": (1, 1, 1)},
}
# The space group of a lattice with one atom in its cell.
_BRAVAIS = {221: "cP", 225: "cF", 229: "cI", 191: "hP", 166: "hR", 123: "tP", 139: "tI", 47: "oP"}


def unit(vector: Vector | np.ndarray) -> np.ndarray:
    scaled = np.array(vector) / np.abs(vector).max()
    return scaled / np.linalg.norm(scaled)


def default_normal(lattice: np.ndarray, periodic: Periodic) -> np.ndarray:
    """A sheet's own, with its largest component positive; otherwise z."""
    if sum(periodic) != 2:
        return np.array([0.0, 0.0, 1.0])
    normal = unit(np.cross(*lattice[list(periodic)]))
    return normal * np.sign(normal[abs(normal).argmax()]) + 0


def is_hexagonal(vectors: np.ndarray) -> bool:
    (aa, ab), (_, bb) = vectors @ vectors.T
    return bool(np.allclose([bb / aa, abs(ab) / aa], [1, 0.5], atol=1e-3))


def named_directions(lattice: np.ndarray, periodic: Periodic) -> dict[str, np.ndarray]:
    names = dict(zip("xyz", np.eye(3), strict=True)) | dict(zip("abc", lattice, strict=True))
    vectors = (reducing_matrix(lattice, periodic) @ lattice)[list(periodic)]
    dual = np.linalg.pinv(vectors).T
    if len(vectors) == 2 and is_hexagonal(vectors):
        across = np.cross(default_normal(lattice, periodic), vectors[0])
        names |= dict.fromkeys(["Gamma-K", "zigzag"], vectors[0])
        return names | dict.fromkeys(["Gamma-M", "armchair"], across)
    if len(vectors) == 3:
        kind, cell = _conventional_cell(lattice)
        points = _POINTS.get(kind or "", {})
        names |= {f"Gamma-{x}": np.array(k) @ np.linalg.inv(cell).T for x, k in points.items()}
        if kind == "hP":
            names |= {"zigzag": names["Gamma-K"], "armchair": names["Gamma-M"]}
        return names
    names |= dict(zip(("Gamma-X", "Gamma-Y"), dual, strict=False))
    return names | ({"Gamma-S": dual.sum(axis=0)} if len(vectors) == 2 else {})


def resolve(direction: Vector | str, lattice: np.ndarray, periodic: Periodic, key: str) -> Vector:
    if not isinstance(direction, str):
        return direction
    names = named_directions(lattice, periodic)
    wanted = re.sub("[–−]", "-", direction.lower().replace(" ", ""))
    wanted = re.sub(r"^(γ|gamma|g)-?(?=[a-z]$)", "gamma-", wanted)
    vector = next((vector for name, vector in names.items() if name.lower() == wanted), None)
    if vector is None and all(periodic):
        vector = _miller_direction(wanted, lattice)
    if vector is None:
        has_indices = all(periodic) and _miller_direction("110", lattice) is not None
        raise InputError(
            f"{key} is {direction!r:.40}, which this lattice does not have. Give three numbers, or "
            f"one of {', '.join(names)}" + ', or Miller indices such as "[110]"' * has_indices
        )
    x, y, z = (unit(vector).round(14) + 0).tolist()
    return x, y, z


def _conventional_cell(lattice: np.ndarray) -> tuple[str | None, np.ndarray]:
    """The Bravais lattice, and its conventional vectors as the crystal lies.

    A lattice of lower symmetry has None and keeps its vectors, for its settings are many.
    """
    found = ask_spglib("get_symmetry_dataset", (lattice, [[0, 0, 0]], [1]), _SAME_ANGSTROM)
    if found is None or found.number not in _BRAVAIS:
        return None, lattice
    kind, in_own_vectors = _BRAVAIS[found.number], np.linalg.inv(found.transformation_matrix).T
    if kind == "oP":  # any order of the axes is a setting, so the user's stays
        return kind, shortest_basis(lattice) @ lattice
    # Of the settings that symmetry allows, that nearest to the user's own cell, or to x, y and z.
    wanted = shortest_basis(lattice) @ lattice if kind.endswith("P") else np.eye(3)
    settings = in_own_vectors @ found.rotations.swapaxes(1, 2) @ lattice
    nearness = np.einsum("sij,ij,i->s", settings, wanted, [100, 1, 10])
    return kind, settings[nearness.round(6).argmax()]


def _miller_direction(name: str, lattice: np.ndarray) -> np.ndarray | None:
    """Of "[110]", "<1 -1 0>" or a hexagonal cell's "[11-20]". None for any other name."""
    if not re.fullmatch(r"[\[<]?(-?\d){3,4}[\]>]?", name):
        return None
    indices = np.array([int(index) for index in re.findall(r"-?\d", name)])
    kind, cell = _conventional_cell(lattice)
    if len(indices) == 4 and kind in ("hP", "hR") and not indices[:3].sum():
        u, v, t, w = indices
        indices = np.array([u - t, v - t, w])
    return indices @ cell if kind and len(indices) == 3 and indices.any() else None
