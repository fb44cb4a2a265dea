"""A model's k-point meshes, its path through the Brillouin zone, its gaps and free carriers."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import groupby

import numpy as np

from ...common.errors import InputError
from ...common.key_types import Shape, Vector
from ..symmetry.lattice import inverse
from ..units import ANGSTROM, EV
from .grid_sums import grid_energies
from .occupation import Occupation
from .tight_binding import Model

# Multiples of 6 hold the corners and edge centres of hexagonal and rectangular zones.
_POINTS_PER_AXIS = {1: 1200, 2: 72, 3: 18}
_LATTICE_ROUNDING = 1e-3  # as files have it; a lattice this close to a symmetric one is that one
_LEAST_GAP = 1e-3 * EV
_FEWEST_CARRIERS = 1e-3  # in the fullest state of a band


@dataclass(frozen=True)
class Gap:
    indirect_eV: float  # negative where the bands overlap
    direct_eV: float
    direct_at: tuple[float, ...]  # reduced coordinates


def default_grid(model: Model) -> Shape:
    return tuple(np.where(model.periodic, _POINTS_PER_AXIS[model.dimensions], 1).tolist())


def k_grid(shape: Shape | np.ndarray) -> np.ndarray:
    """The supercell's k points in reduced coordinates, shape (N, 3)."""
    return np.indices(tuple(shape)).reshape(3, -1).T / shape


@lru_cache(maxsize=1)
def default_energies(model: Model) -> np.ndarray:
    """The bands on the default grid, in Hartree."""
    shape = default_grid(model)
    k = k_grid(shape)
    if model.hamiltonian.imag.any():
        return grid_energies(model, k)
    # A real h(R) has the same bands at -k as at k.
    opposite = np.ravel_multi_index(tuple(-np.indices(shape).reshape(3, -1)), shape, mode="wrap")
    half, partner = np.unique(np.minimum(np.arange(len(k)), opposite), return_inverse=True)
    return grid_energies(model, k[half])[partner]


def band_gap(model: Model, filled_bands: int) -> Gap:
    if not 0 < filled_bands < model.orbitals:
        raise InputError(
            f"filled_bands should lie between 1 and {model.orbitals - 1}; got {filled_bands}"
        )
    lower, upper = default_energies(model).T[filled_bands - 1 : filled_bands + 1] / EV
    at = k_grid(default_grid(model))[(upper - lower).argmin()]
    return Gap(float(upper.min() - lower.max()), float((upper - lower).min()), tuple(at.tolist()))


def undoped_gap(model: Model, occupation: Occupation) -> tuple[int, float, float] | None:
    """The gap that is less than half a band of electrons or holes away from this filling.

    It is given by the number of bands below it, their top, and the bottom of the others.
    """
    occupation.check(energies := default_energies(model))
    tops, bottoms = energies.max(axis=0)[:-1], energies.min(axis=0)[1:]
    doping = abs(np.arange(1, model.orbitals) - occupation(energies).sum(axis=1).mean())
    # A band of spinors counts together with its Kramers partner.
    near = (bottoms - tops > _LEAST_GAP) & (doping < 1 / occupation.spin_degeneracy - 1e-6)
    n = min(np.flatnonzero(near).tolist(), key=lambda n: doping[n], default=None)
    return None if n is None else (n + 1, tops[n], bottoms[n])


def has_free_carriers(model: Model, occupation: Occupation) -> bool:
    """Whether it is a metal, or doped. Undoped graphene is neither, however hot."""
    if occupation.filled_bands is not None and not occupation.temperature:
        return False
    energies = default_energies(model)
    if occupation.filled_bands or undoped_gap(model, occupation):
        return bool(np.ptp(occupation(energies), axis=0).max() > _FEWEST_CARRIERS)
    return replace(occupation, temperature=0.0).is_cold_metal(energies)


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
