"""A model's k-point meshes, its path through the Brillouin zone, and its band gaps."""

import re
from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np

from ...common.errors import InputError
from ...common.key_types import Shape, Vector
from ..units import ANGSTROM, EV
from .grid_sums import grid_energies
from .lattice_reduction import inverse
from .tight_binding import Model

# Multiples of 6 hold the corners and edge centres of hexagonal and rectangular zones.
_POINTS_PER_AXIS = {1: 1200, 2: 72, 3: 18}
_LATTICE_ROUNDING = 1e-3  # as files have it; a lattice this close to a symmetric one is that one


@dataclass(frozen=True)
class Gap:
    indirect_eV: float  # negative where the bands overlap
    direct_eV: float
    direct_at: tuple[float, ...]  # reduced coordinates


def default_grid(model: Model) -> Shape:
    first, second, third = (_POINTS_PER_AXIS[model.dimensions] if p else 1 for p in model.periodic)
    return first, second, third


def k_grid(shape: Shape | np.ndarray) -> np.ndarray:
    """The supercell's k points in reduced coordinates, shape (N, 3)."""
    return np.indices(tuple(shape)).reshape(3, -1).T / shape


def band_gaps(model: Model) -> list[Gap]:
    """The gap above each band but the last, on the default grid."""
    k = k_grid(default_grid(model))
    energies = grid_energies(model, k).T / EV
    return [
        Gap(
            float(upper.min() - lower.max()),
            float((upper - lower).min()),
            tuple(k[(upper - lower).argmin()].tolist()),
        )
        for lower, upper in pairwise(energies)
    ]


def band_gap(model: Model, filled_bands: int) -> Gap:
    if not 0 < filled_bands < model.orbitals:
        raise InputError(
            f"filled_bands should lie between 1 and {model.orbitals - 1}; got {filled_bands}"
        )
    return band_gaps(model)[filled_bands - 1]


def default_path(model: Model) -> list[tuple[str, Vector]]:
    """The labels and reduced coordinates of ASE's standard path for the Bravais lattice.

    Where that path jumps, this one goes straight on.

    >>> from swe_aiida.solver import preset
    >>> [label for label, _ in default_path(preset("hbn"))]
    ['Γ', 'M', 'K', 'Γ']
    """
    from ase.cell import Cell  # slow to import

    # ASE knows a sheet or a chain only by short vectors that come first and start along x.
    vectors, count = model.shortest_vectors / ANGSTROM, model.dimensions
    upright = np.zeros((3, 3))
    upright[:count, :count] = vectors if count == 3 else np.linalg.cholesky(vectors @ vectors.T)
    periodic = [axis < count for axis in range(3)]
    path = Cell(upright).bandpath(pbc=periodic, npoints=0, eps=_LATTICE_ROUNDING)
    to_given = inverse(model.reducing_matrix).T[list(model.periodic)]
    labels = [label for label, _ in groupby(re.findall(r"[A-Z][a-z0-9]*", path.path))]
    points = {x: tuple((k[:count] @ to_given + 0).tolist()) for x, k in path.special_points.items()}
    return [("Γ" if label == "G" else label, points[label]) for label in labels]
