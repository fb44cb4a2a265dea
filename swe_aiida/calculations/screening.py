"""From the dielectric tensor and the phonons of ph.x to a model that carries its screening."""

import math
import re

import numpy as np
from aiida import orm
from aiida.engine import ExitCode, calcfunction
from ase.data import atomic_numbers
from ase.data.vdw_alvarez import vdw_radii

from ..data import ModelData
from ..solver import InputError, Model, SolverError
from ..solver.job import screening_of_model
from ..solver.model import (
    Hoppings,
    Screening,
    Vibrations,
    default_grid,
    k_grid,
    remainder_of_pbe_model,
    zero_point_shift,
)
from ..solver.units import ANGSTROM, EV
from .sheet import SHEET, heights

_TENSOR = re.compile(r"Dielectric constant in cartesian axis\s*((?:\([-\d.\s]+\)\s*){3})")
_NUMBER = re.compile(r"-?\d+\.\d{9}")  # a large one runs into the one before it
_FIXED_POINT = re.compile(r"-?\d+\.\d+")
_DYNAMICAL_MATRIX = "DYN_MAT/dynamical-matrix-"
_DALTON = 1822.888486  # in electron masses
# No crystal with a gap comes near this: lead telluride has 33. PBE has then nearly closed the gap.
_MOST_EPSILON = 100.0


@calcfunction
def add_screening(
    model: ModelData,
    structure: orm.StructureData,
    files: orm.FolderData,
    kpoints: orm.KpointsData | None = None,
    pbe_model: orm.ArrayData | None = None,
) -> dict[str, ModelData] | ExitCode:
    """`files` are those that were retrieved from ph.x, which ran on `structure` and `kpoints`.

    `pbe_model` is that of `swe project`. Without it, the model's share of the tensor is estimated.
    """
    output = files.base.repository.get_object_content("aiida.out", "rb").decode(errors="replace")
    try:
        epsilon = read_epsilon(output)
        screening = _screening(model, structure, epsilon)
        if structure.pbc == SHEET:
            return {"model": model.with_screening(screening)}
        quality = model.base.attributes.get("quality")
        opening_eV = quality.get("hybrid_opening_eV")
        if opening_eV is not None and screening.functional == "hse06":
            if kpoints is not None and pbe_model is not None:
                screening = _with_remainder(model, screening, kpoints, pbe_model)
            vibrations = _vibrations(files, structure, epsilon)
            screening = _of_hybrid(model, screening, opening_eV, vibrations)
        filled, spin = model.occupation["filled_bands"], model.occupation["spin_degeneracy"]
        spreads = np.array(quality["spreads_angstrom2"])
        screening = screening_of_model(model.get_model(), filled, spin, screening, spreads)
    except (InputError, SolverError) as error:
        return ExitCode(300, str(error))
    return {"model": model.with_screening(screening)}


def _with_remainder(
    node: ModelData, screening: Screening, kpoints: orm.KpointsData, pbe_model: orm.ArrayData
) -> Screening:
    mesh, offset = kpoints.get_kpoints_mesh()
    hops, blocks, filled = map(pbe_model.get_array, ("hops", "blocks", "filled_bands"))
    k, pbe = k_grid(mesh) + np.divide(offset, mesh), Hoppings(hops, blocks, int(filled))
    spin = node.occupation["spin_degeneracy"]
    alpha = remainder_of_pbe_model(pbe, k, node.get_model(), spin, screening)
    return screening.model_copy(update={"remainder": (4 * np.pi * alpha).tolist()})


def _of_hybrid(
    node: ModelData, start: Screening, opening_eV: float, vibrations: Vibrations | None
) -> Screening:
    model, filled = node.get_model(), node.occupation["filled_bands"]
    zero_point_eV = zero_point_shift(model, filled, vibrations) / EV if vibrations else 0.0
    return start.model_copy(
        update={"hybrid_opening_eV": opening_eV, "zero_point_eV": zero_point_eV}
    )


def _vibrations(
    files: orm.FolderData, structure: orm.StructureData, epsilon: np.ndarray
) -> Vibrations | None:
    """None if ph.x was not asked for them."""
    try:
        text = files.base.repository.get_object_content(_DYNAMICAL_MATRIX, "r")
    except FileNotFoundError:
        return None
    masses = np.array([structure.get_kind(site.kind_name).mass for site in structure.sites])
    volume = structure.get_cell_volume() * ANGSTROM**3
    return read_vibrations(str(text), masses * _DALTON, epsilon, volume)


def read_vibrations(
    text: str, masses: np.ndarray, epsilon: np.ndarray, volume: float
) -> Vibrations | None:
    """From the file in which ph.x writes its dynamical matrix at Gamma."""

    def numbers_after(heading: str, *shape: int) -> np.ndarray:
        numbers = _FIXED_POINT.findall(text.partition(heading)[2])[: math.prod(shape)]
        if len(numbers) < math.prod(shape):
            raise InputError(f"the file of ph.x's phonons lacks its {heading}")
        return np.array(numbers, float).reshape(shape)

    if "Dynamical  Matrix" not in text:
        return None
    atoms = len(masses)
    # After the wave vector, and in Rydberg: the real and imaginary parts for each pair of atoms.
    forces = numbers_after("Dynamical  Matrix", 3 + 18 * atoms**2)[3::2].reshape(atoms, atoms, 3, 3)
    charges = numbers_after("Effective Charges E-U", atoms, 3, 3)
    return Vibrations(forces.swapaxes(1, 2) / 2, masses, charges, epsilon, volume)


def read_epsilon(output: str) -> np.ndarray:
    """Of the whole cell, a sheet's vacuum included."""
    numbers = _NUMBER.findall(found[1]) if (found := _TENSOR.search(output)) else []
    if len(numbers) != 9:
        raise InputError("ph.x printed no dielectric tensor")
    tensor = np.array(numbers, float).reshape(3, 3)
    least, _, most = np.linalg.eigvalsh(tensor := (tensor + tensor.T) / 2)
    if least <= 1 or most > _MOST_EPSILON:
        raise InputError(
            f"ph.x gives dielectric constants from {least:.3g} to {most:.3g}, so with PBE the "
            "crystal has next to no gap"
        )
    return tensor


def thickness(structure: orm.StructureData) -> float:
    """Of a sheet, in A: between the van der Waals spheres of its outermost atoms."""
    symbols = [structure.get_kind(site.kind_name).symbol for site in structure.sites]
    z, radii = heights(structure), vdw_radii[[atomic_numbers[symbol] for symbol in symbols]]
    return float(np.nanmax(z + radii) - np.nanmin(z - radii))


def slab_epsilon(of_cell: np.ndarray, share: float) -> np.ndarray:
    """Of a slab that fills this share of the cell's height, the rest being vacuum.

    Along the layers the two are capacitors in parallel, and across them in series.
    """
    slab = np.eye(3)
    slab[:2, :2] += (of_cell[:2, :2] - np.eye(2)) / share
    inverse = 1 - (1 - 1 / of_cell[2, 2]) / share
    # If the electrons reach beyond the slab, no constant would do. It is then left isotropic.
    slab[2, 2] = 1 / max(inverse, 2 / np.trace(slab[:2, :2]))
    return slab


def pair_spread(model: Model, filled: int, spreads: np.ndarray) -> float:
    """The mean of the spreads of the orbitals that make up the filled bands, and the empty."""
    k = k_grid(np.maximum(np.array(default_grid(model)) // 4, 1))
    states = np.linalg.eigh(model.bloch(model.hamiltonian, k))[1][..., :filled]
    held = (abs(states) ** 2).sum(axis=2).mean(axis=0)
    return float(np.average(spreads, weights=held) + np.average(spreads, weights=1 - held)) / 2


def _screening(node: ModelData, structure: orm.StructureData, epsilon: np.ndarray) -> Screening:
    model, filling, attributes = node.get_model(), node.occupation, node.base.attributes
    if "filled_bands" not in filling or "quality" not in attributes.all:
        raise InputError("the model should have a gap, and come from swe.wannierize")
    volume, slab = model.cell_size / ANGSTROM**model.dimensions, None
    if structure.pbc == SHEET:
        slab = thickness(structure)
        epsilon, volume = slab_epsilon(epsilon, slab / abs(structure.cell[2][2])), volume * slab
    spreads = np.array(attributes.get("quality")["spreads_angstrom2"])
    return Screening(
        epsilon=epsilon.tolist(),
        thickness_angstrom=slab,
        spread_angstrom2=pair_spread(model, filling["filled_bands"], spreads),
        electrons_per_angstrom3=filling["spin_degeneracy"] * filling["filled_bands"] / volume,
        functional=attributes.get("functional"),
    )
