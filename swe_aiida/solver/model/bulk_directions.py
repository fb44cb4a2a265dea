"""The directions of a bulk crystal that are named after its conventional cell."""

import re
import warnings

import numpy as np

from .lattice_reduction import shortest_basis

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


def conventional_cell(lattice: np.ndarray) -> tuple[str | None, np.ndarray]:
    """The Bravais lattice, and its conventional vectors as the crystal lies.

    A lattice of lower symmetry has None and keeps its vectors, for its settings are many.
    """
    import spglib  # slow to import, and seldom needed

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        found = spglib.get_symmetry_dataset((lattice.tolist(), [[0, 0, 0]], [1]), _SAME_ANGSTROM)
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


def zone_directions(lattice: np.ndarray) -> dict[str, np.ndarray]:
    kind, cell = conventional_cell(lattice)
    dual = np.linalg.inv(cell).T
    names = {
        f"Gamma-{point}": np.array(k) @ dual for point, k in _POINTS.get(kind or "", {}).items()
    }
    if kind == "hP":
        names |= {"zigzag": names["Gamma-K"], "armchair": names["Gamma-M"]}
    return names


def miller_direction(name: str, lattice: np.ndarray) -> np.ndarray | None:
    """Of "[110]", "<1 -1 0>" or a hexagonal cell's "[11-20]". None for any other name."""
    if not re.fullmatch(r"[\[<]?(-?\d){3,4}[\]>]?", name):
        return None
    indices = np.array([int(index) for index in re.findall(r"-?\d", name)])
    kind, cell = conventional_cell(lattice)
    if len(indices) == 4 and kind in ("hP", "hR") and not indices[:3].sum():
        u, v, t, w = indices
        indices = np.array([u - t, v - t, w])
    return indices @ cell if kind and len(indices) == 3 and indices.any() else None
