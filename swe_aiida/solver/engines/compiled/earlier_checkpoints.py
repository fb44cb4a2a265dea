"""Brings a run that a checkpoint of format 1 or 2 stopped on its way into today's form.

Both held the kernel's sums in the place of observables. Format 1 also knew only one operation: the
first mirror across a lattice vector that kept the field and took each orbital to one of the same
cell. It left out the elements that follow from an earlier one, and its history held what past steps
add to the next state, not to its change.
"""

import numpy as np

from ...model import dagger
from ...model.bands import k_grid
from ...model.field_group import on_orbitals
from ...model.operators import Operators
from ...symmetry.group import Group, Operation
from ..interface import Arrays
from ..multistep import ALPHA_OF_CHANGES
from .kernel_inputs import pack_operators
from .kernels import structs
from .layout import Layout, no_symmetry
from .packed_crystal import PackedCrystal
from .stepper import observed


def migrated(crystal: PackedCrystal, saved: Arrays, operators: Operators, E: np.ndarray) -> Arrays:
    if "history" not in saved:
        saved["history"] = _history_of_format_1(crystal, saved)
    single, packing = saved["history"].dtype == np.single, crystal.stored.packing
    # The charges were the diagonal elements of the packing; in format 1, only for a Hartree term.
    projectors = packing.pack(np.array([np.diag(x) for x in np.eye(crystal.model.orbitals)]))
    shares = (packing.weight[:, None] * projectors.conj())[packing.diagonal]
    charges = (saved["charges"].swapaxes(1, 2) @ shares[: saved["charges"].shape[1]]).real
    _, in_ground_state = pack_operators(crystal, operators)
    return saved | vars(observed(crystal, saved["samples"], charges, E, in_ground_state, single))


def _history_of_format_1(crystal: PackedCrystal, saved: Arrays) -> np.ndarray:
    cell, packing, k = crystal.cell, crystal.stored.packing, k_grid(crystal.cell.shape)
    axis, mirror = _mirror(crystal)
    layout = Layout(cell.shape, no_symmetry(crystal.model, cell.shape, across=axis))
    kept = np.ones(len(packing), bool)
    if mirror:
        D, count = mirror.orbital_map, len(packing)
        sources = abs(packing.action(D)).reshape(count, 2, count, 2).max(axis=(1, 3)) > 1e-6
        kept = packing.diagonal | (sources.argmax(axis=1) >= np.arange(count))
        image = cell.index(np.rint(mirror.image_of_k(k) * cell.shape).astype(int))
        _along_mirror(saved["samples"], mirror.rotation)

    def laid_out(strips: np.ndarray) -> np.ndarray:
        at_k = np.zeros((len(packing), cell.size), complex)
        at_k[kept] = cell.to_k(layout.cells(strips))
        if mirror:
            at_k[~kept] = packing.pack(D @ packing.unpack(at_k) @ dagger(D))[~kept][:, image]
        stored = crystal.stored.pack(packing.unpack(at_k))
        return structs.to_lanes(crystal.layout.real_space(cell.to_real(stored)))

    delta, *past = (laid_out(strips) for strips in np.moveaxis(saved["state"], 3, 0))
    past = [x + alpha * delta for x, alpha in zip(past, ALPHA_OF_CHANGES, strict=True)]
    return np.stack([delta, *past], axis=3)


def _mirror(crystal: PackedCrystal) -> tuple[int | None, Operation | None]:
    model, axes = crystal.model, crystal.field_axes
    for axis in np.flatnonzero(model.periodic) if model.dimensions > 1 else []:
        normal = model.lattice[axis] / np.linalg.norm(model.lattice[axis])
        S = np.eye(3) - 2 * np.outer(normal, normal)
        if axes is None or abs(axes @ normal).max() >= 1e-7:
            continue
        fits = Group.of([S], model.lattice, model.periodic).keeping_mesh(crystal.cell.shape)
        mirror = on_orbitals(model, fits[0]) if fits else None
        if mirror and not mirror.shifts.any() and abs(mirror.orbital_map).max(axis=0).min() > 0.99:
            return int(axis), mirror
    return None, None


def _along_mirror(samples: np.ndarray, S: np.ndarray) -> None:
    """Of the sums over half of the elements, only the part that the mirror allows has a meaning."""
    before_energy = range(structs.VELOCITY, structs.BAND_ENERGY, 3)
    for start in *before_energy, *range(structs.POSITION_RATE, structs.EXCHANGE_ENERGY, 3):
        sign = -1 if start == structs.CURVATURE else 1  # an axial vector
        samples[:, start : start + 3] = samples[:, start : start + 3] @ (np.eye(3) + sign * S) / 2
