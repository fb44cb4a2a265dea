"""A collinear magnet: two spin channels, each from its own run of Wannier90, as one model."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ....common.errors import InputError
from ....common.key_types import Shape
from ...units import ANGSTROM, EV
from ..bands import k_grid
from ..tight_binding import Model, Periodic, summed
from ..vacuum import across_vacuum
from .run import Run

_SAME_LATTICE = 0.01 * ANGSTROM
_BANDS_TOUCH = 1e-3 * EV
_K_POINTS_PER_AXIS = {1: 48, 2: 12, 3: 6}  # by dimension; each grid holds K and the zone's edges


def read_magnet(
    paths: Sequence[Path],
    filled_bands: Sequence[int] | None = None,
    periodic: Periodic | None = None,
    lattice_angstrom: ArrayLike | None = None,
    centres_angstrom: Sequence | None = None,
    mp_grid: Shape | None = None,
) -> Model:
    """The orbitals of the first channel and then those of the second, with nothing between them.

    `filled_bands`, one count for each channel, is only checked. The centres are those of either
    channel, or of both. The other arguments are those of `read_wannier90`.
    """
    first, second = runs = [Run(path, mp_grid, alone=False) for path in paths]
    if first.path.samefile(second.path):
        raise InputError(f"{paths[0]} is given twice. For two equal spins give spin_degeneracy: 2")
    if whole := [run.path for run in runs if run.spinors]:
        raise InputError(f"{whole[0]} has spinors, so it holds both spins already: give it alone")
    m, n, centres = first.orbitals, second.orbitals, [centres_angstrom] * 2
    if centres_angstrom is not None and len(centres_angstrom) == m + n:
        centres = [centres_angstrom[:m], centres_angstrom[m:]]
    up = first.model(periodic, lattice_angstrom, centres[0])
    down = second.model(periodic, lattice_angstrom, centres[1])
    if abs(up.lattice - down.lattice).max() > _SAME_LATTICE:
        raise InputError(
            f"{first.path} and {second.path} have different lattices, so they are not the two spin "
            "channels of one crystal"
        )
    periodic = tuple(np.logical_or(up.periodic, down.periodic).tolist())
    if filled_bands is not None:
        k = k_grid(np.where(periodic, _K_POINTS_PER_AXIS[sum(periodic)], 1))
        _check_filling([up.energies(k), down.energies(k)], list(filled_bands))

    upper_left = np.pad(up.blocks, [(0, 0), (0, 0), (0, n), (0, n)])
    lower_right = np.pad(down.blocks, [(0, 0), (0, 0), (m, 0), (m, 0)])
    cells, blocks = summed(np.vstack([up.cells, down.cells]), np.hstack([upper_left, lower_right]))
    # The Hartree term joins the channels, so both must lie on the same side of the vacuum.
    steps = across_vacuum(np.vstack([up.centres, down.centres]), up.lattice, periodic)
    blocks[1:, cells.any(axis=1).argmin(), range(m + n), range(m + n)] += (steps @ up.lattice).T
    # A warning stands once if it holds of both channels, and otherwise with the name of its file.
    warnings = [warning for warning in up.warnings if warning in down.warnings]
    for name, channel in (first.path.name, up), (second.path.name, down):
        own = [warning for warning in channel.warnings if warning not in warnings]
        warnings += [warning if name in warning else f"{name}: {warning}" for warning in own]
    return up.with_blocks(cells, blocks, periodic=periodic, warnings=tuple(warnings), spinors=True)


def _check_filling(energies: list[np.ndarray], filled: list[int]) -> None:
    """Refuses counts of filled bands, one for each channel, that no common Fermi level gives."""
    tops = [np.r_[-np.inf, bands.max(axis=0)] for bands in energies]
    bottoms = [np.r_[bands.min(axis=0), np.inf] for bands in energies]
    gaps = np.minimum.outer(*bottoms) - np.maximum.outer(*tops)  # for each pair of counts
    insulators = np.argwhere(np.isfinite(gaps) & (gaps > -_BANDS_TOUCH)).tolist()
    if filled not in insulators:
        raise InputError(
            f"model.filled_bands counts the bands of each spin channel, and {filled} leaves no "
            "gap between full and empty bands. "
            + (f"There is one with {' or '.join(map(str, insulators))}. " if insulators else "")
            + "For a metal give chemical_potential_eV and temperature_K"
        )
