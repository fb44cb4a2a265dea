"""Brings a run that a checkpoint of format 1 or 2 stopped on its way into today's form.

Both held the kernel's sums in the place of observables. Format 1 also knew only one operation: the
first mirror across a lattice vector that kept the field and took each orbital to one of the same
cell. It left out the planes that follow from an earlier one, and its history held what past steps
add to the next state, not to its change.
"""

from typing import TYPE_CHECKING

import numpy as np

from ...model.bands import k_grid
from ...model.field_group import on_orbitals
from ...model.operators import Operators
from ...symmetry.group import Group, Operation
from ..interface import Arrays
from ..multistep import ALPHA_OF_CHANGES
from .kernel_inputs import pack_operators
from .kernels import structs
from .layout import Layout
from .measurement import observed
from .stored_planes import action

if TYPE_CHECKING:
    from .crystal import CompiledCrystal


def migrated(
    crystal: "CompiledCrystal", saved: Arrays, operators: Operators, E: np.ndarray
) -> Arrays:
    if "history" not in saved:
        saved["history"] = _history_of_format_1(crystal, saved)
    single = saved["history"].dtype == np.single
    _, in_ground_state = pack_operators(crystal, operators)
    return saved | vars(
        observed(crystal, saved["samples"], saved["charges"], E, in_ground_state, single)
    )


def _history_of_format_1(crystal: "CompiledCrystal", saved: Arrays) -> np.ndarray:
    cell, planes, k = crystal.cell, crystal.planes, k_grid(crystal.cell.shape)
    axis, mirror = _mirror(crystal)
    layout, kept = Layout(cell.shape, across=axis), np.ones(len(planes), bool)
    if mirror:
        reflect = action(planes, mirror)
        sources = abs(reflect).reshape(len(planes), 2, -1, 2).max(axis=(1, 3)) > 1e-6
        kept = planes.diagonal | (sources.argmax(axis=1) >= np.arange(len(planes)))
        image = cell.index(np.rint(mirror.image_of_k(k) * cell.shape).astype(int))
        _along_mirror(saved["samples"], mirror.rotation)

    def laid_out(strips: np.ndarray) -> np.ndarray:
        at_k = np.zeros((len(planes), cell.size), complex)
        at_k[kept] = cell.to_k(layout.cells(strips))
        if mirror:
            parts = reflect[~kept.repeat(2)] @ np.ascontiguousarray(at_k.T).view(float).T
            at_k[~kept] = (parts[::2] + 1j * parts[1::2])[:, image]
        return crystal.layout.real_space(cell.to_real(crystal.stored.on_grid(k, at_k, cell)))

    delta, *past = (laid_out(strips) for strips in np.moveaxis(saved["state"], 3, 0))
    past = [x + alpha * delta for x, alpha in zip(past, ALPHA_OF_CHANGES, strict=True)]
    return np.stack([delta, *past], axis=3)


def _mirror(crystal: "CompiledCrystal") -> tuple[int | None, Operation | None]:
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
    """Of the sums over half of the planes, only the part that the mirror allows has a meaning."""
    for start in structs.VECTORS:
        sign = -1 if start == structs.CURVATURE else 1  # an axial vector
        samples[:, start : start + 3] = samples[:, start : start + 3] @ (np.eye(3) + sign * S) / 2
