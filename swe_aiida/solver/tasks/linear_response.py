"""Computes the conductivity tensor: on the supercell that Kubo sums chose, it adds the excitons.

Only the columns that the crystal's symmetry leaves independent get a recursion.
"""

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...common.errors import InputError
from ..drive.checkpoint import Arrays
from ..drive.progress import Progress
from ..engines.array.crystal import NumpyCrystal
from ..linear.kubo import photon_energies
from ..linear.lanczos import conductivity_column
from ..model.irreducible import independent_columns, keeping_grid
from ..model.sectors import find_sectors
from ..model.supercell import Supercell
from ..model.transitions import moving_axes
from ..model.velocity import velocity
from ..system import System
from ..units import EV
from .independent_response import independent_response, wanted_directions
from .kick import kicked_column

if TYPE_CHECKING:
    from .conductivity import ConductivityKeys

_RECURSION_SHARE = 0.1  # of the job's tolerance
_TRIAL_CELLS = 5  # along each edge of the supercell on which the interaction's symmetry is tried
_SAME_COUPLING = 3e-5


class LinearResponse(NamedTuple):
    """In atomic units."""

    energies: np.ndarray
    sigma: np.ndarray  # the paper's and the conserving one, shape (2, m, 3, 3)
    broadening_eV: float  # more than was asked for, if the budget demands it
    gap: float
    tried: list[Supercell]  # sigma is that of the last
    supercell_error: float


def linear_response(system: System, keys: "ConductivityKeys") -> LinearResponse:
    if system.terms and keys.method != "kick":
        raise InputError("your own terms act in time, so they need conductivity.method: kick")
    model, independent = system.model, independent_response(system, keys)
    cell, broadening = independent.tried[-1], independent.broadening_eV * EV
    energies = photon_energies(broadening, keys.max_energy_eV * EV)
    wanted = wanted_directions(model, keys)
    moving = moving_axes(velocity(model, np.random.default_rng(0).random((3, 3))))
    axes = [axis for axis in moving if wanted[axis].any()]
    sigma = np.zeros((2, len(energies), 3, 3), complex)
    if keys.method == "kick":
        for axis in axes:
            crystal = system.crystal(cell, find_sectors(model, np.eye(3)[[axis]]))
            sigma[..., axis] = kicked_column(system, crystal, broadening, axis, energies)
    elif system.interaction_keys:
        group = keeping_grid(model, independent.symmetries.plain, cell.shape)
        z = energies + 1j * broadening
        sigma[..., axes] = _with_excitons(system, cell, group, axes, z, keys.tolerance)
    else:
        sigma[:] = independent.sigma[: len(energies)]
    return LinearResponse(
        energies=energies,
        sigma=wanted @ sigma @ wanted,
        broadening_eV=independent.broadening_eV,
        gap=independent.gap,
        tried=independent.tried,
        supercell_error=independent.supercell_error,
    )


def _with_excitons(
    system: System,
    cell: Supercell,
    group: np.ndarray,
    axes: list[int],
    z: np.ndarray,
    tolerance: float,
) -> np.ndarray:
    """The paper's and the conserving sigma for fields along `axes`, shape (2, m, 3, axes)."""
    if not axes:
        return np.zeros((2, len(z), 3, 0))
    shared = _kept_by_interaction(system, group)
    # The more operations keep the field, the fewer k points a recursion takes. Among equals, z is
    # the axis of the orbitals and spins, which its operations then do not mix.
    keeping = {axis: int((shared[:, axis, axis] > 0.999).sum()) for axis in axes}
    few, spread = independent_columns(shared, axes, sorted(axes, key=lambda a: (-keeping[a], -a)))
    columns, strongest = [], np.zeros(len(z))

    def allowed(size: np.ndarray) -> np.ndarray:
        """A share of the tolerance, and for a column far weaker than another at most all of it."""
        return tolerance * np.clip(_RECURSION_SHARE * strongest, _RECURSION_SHARE * size, size)

    def column(axis: int, progress: Progress) -> Arrays:
        field = np.eye(3)[[axis]]
        crystal = system.crystal(cell, find_sectors(system.model, field), field, across_cells=True)
        return {"sigma": conductivity_column(crystal.linearised(), axis, z, progress, allowed)}

    for axis in few:
        progress = system.progress(f"the conductivity along {'xyz'[axis]}", cell)
        columns.append(progress.once(partial(column, axis, progress))["sigma"])
        np.maximum(strongest, abs(columns[-1]).max(axis=(0, 2)), out=strongest)
    return np.tensordot(np.stack(columns, axis=-1), spread, 2)


def _kept_by_interaction(system: System, group: np.ndarray) -> np.ndarray:
    """Those of the model's operations that leave the tensor u_a . (G - 1) u_b as it is.

    That is the interaction's first-order effect on the response. A small supercell shows it.
    """
    if len(group) == 1:
        return group
    first, second, third = (_TRIAL_CELLS if p else 1 for p in system.model.periodic)
    cell = system.supercell((first, second, third))
    crystal = NumpyCrystal(system.model, system.occupation, cell, system.interaction(cell))
    equation = crystal.linearised()
    u = equation.pairs().velocity
    forces = [equation.metric_times(y) - y for y in u]
    coupling = np.array([[np.vdot(y, force).real for force in forces] for y in u])
    change = abs(group @ coupling @ group.swapaxes(1, 2) - coupling).max(axis=(1, 2))
    return group[change <= _SAME_COUPLING * abs(coupling).max() + change.min()]
