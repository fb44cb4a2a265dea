"""Directions by their names in the crystal (docs/howto/pulses.md)."""

import re

import numpy as np

from ...common.errors import InputError
from ...common.key_types import Vector
from .bulk_directions import miller_direction, zone_directions
from .lattice_reduction import reducing_matrix

Periodic = tuple[bool, bool, bool]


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
        return names | {
            "Gamma-K": vectors[0],
            "zigzag": vectors[0],
            "Gamma-M": across,
            "armchair": across,
        }
    if len(vectors) == 3:
        return names | zone_directions(lattice)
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
        vector = miller_direction(wanted, lattice)
    if vector is None:
        has_indices = all(periodic) and miller_direction("110", lattice) is not None
        raise InputError(
            f"{key} is {direction!r:.40}, which this lattice does not have. Give three numbers, or "
            f"one of {', '.join(names)}" + ', or Miller indices such as "[110]"' * has_indices
        )
    x, y, z = (unit(vector).round(14) + 0).tolist()
    return x, y, z
