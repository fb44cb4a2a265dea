"""The linear optical conductivity of a job, with the evidence that its supercell suffices."""

from typing import NamedTuple

import numpy as np

from .bands import k_grid
from .crystal import Crystal
from .errors import InputError
from .interaction import Interaction
from .job import ConductivityKeys, InteractionKeys
from .kick import Kick
from .kubo import kubo, photon_energies
from .lanczos import LinearResponse, check_stability
from .model import Model
from .occupation import Occupation
from .operators import velocity
from .progress import Progress
from .result import Conductivity
from .sectors import Sectors, find_sectors
from .sizes import Ladder, default_max_cells
from .supercell import Supercell
from .units import ANGSTROM, EV, METRE, SIEMENS

_UNITS = {1: "S m", 2: "S", 3: "S/m"}


class _Independent(NamedTuple):
    sigma: np.ndarray
    gap: float
    supercell_error: float


def conductivity(
    model: Model,
    occupation: Occupation,
    interaction_keys: InteractionKeys | None,
    keys: ConductivityKeys,
    threads: int,
) -> Conductivity:
    cutoff = (interaction_keys and interaction_keys.cutoff_angstrom) or 0.0
    tried, independent = _choose_supercell(model, occupation, keys, cutoff * ANGSTROM, threads)
    cell, error = tried[-1], independent.supercell_error
    interaction = Interaction.from_keys(interaction_keys, model, cell)
    energies = photon_energies(keys.broadening_eV * EV, keys.max_energy_eV * EV)
    if interaction or keys.method == "kick":
        sigma = _by_columns(model, occupation, cell, interaction, keys, energies, threads)
    else:
        sigma = np.array([independent.sigma[: len(energies)]] * 2)
    sigma = sigma / SIEMENS * METRE ** (model.dimensions - 2)

    warnings = interaction.warnings(cell) if interaction else []
    if error > keys.tolerance:
        limit = "max_cells" if keys.supercell == "auto" else "supercell"
        warnings.append(
            f"the conductivity is NOT CONVERGED: the supercell leaves an error of about "
            f"{100 * error:.2g} % of the peak, above the tolerance of {100 * keys.tolerance:g} %. "
            f"Raise conductivity.{limit} or broadening_eV"
        )
    return Conductivity(
        energy_eV=energies / EV,
        sigma=sigma[0],
        conserving_sigma=sigma[1],
        unit=_UNITS[model.dimensions],
        broadening_eV=keys.broadening_eV,
        gap_eV=independent.gap / EV,
        supercell=cell.shape,
        supercells_tried=np.array([attempt.shape for attempt in tried]),
        supercell_error=error,
        tolerance=keys.tolerance,
        excitons=interaction is not None,
        r_min_angstrom=interaction.r_min / ANGSTROM if interaction else None,
        cutoff_angstrom=interaction.cutoff / ANGSTROM if interaction else None,
        converged=error <= keys.tolerance,
        warnings=tuple(warnings),
    )


def _choose_supercell(
    model: Model, occupation: Occupation, keys: ConductivityKeys, least_radius: float, threads: int
) -> tuple[list[Supercell], _Independent]:
    if keys.supercell != "auto":
        cell = Supercell(model.lattice, model.periodic, keys.supercell)
        return [cell], _independent(model, occupation, cell, keys, threads)
    ladder, tried = Ladder(model, keys.max_cells or default_max_cells(model), least_radius), []
    while True:
        tried.append(ladder.cell)
        found = _independent(model, occupation, ladder.cell, keys, threads)
        excess = found.supercell_error / keys.tolerance
        if excess <= 1 or not ladder.climb(1.5 if excess > 3 else 1.2):
            return tried, found


def _independent(
    model: Model, occupation: Occupation, cell: Supercell, keys: ConductivityKeys, threads: int
) -> _Independent:
    """The Kubo sum, and the supercell's error as a share of the peak.

    The error comes from pairs that cross the supercell before they decay. Moving the k grid by a
    third of its spacing turns their phase by 120 degrees, which changes sigma by 3/2 of the error.
    An exciton that is bound by more than the broadening is smaller than those pairs' range.
    """
    k, broadening = k_grid(cell.shape), keys.broadening_eV * EV
    sample = model.energies(k[:: max(1, len(k) // 500)])
    # Excitons feel the grid as the absorption edge does, even if they lie far below it.
    highest = max(keys.max_energy_eV * EV, occupation.direct_gap(sample) + 5 * broadening)
    sigma, energies = kubo(model, occupation, k, broadening, highest, threads)
    occupation.check(energies)
    if occupation.is_cold_metal(energies):
        raise InputError(
            "the chemical potential cuts through a band, and at 0 K a grid of k points misses the "
            "Fermi surface and with it the Drude term. Give model.temperature_K, such as 300"
        )
    shifted = k + np.array(model.periodic) / (3 * np.array(cell.shape))
    change = abs(kubo(model, occupation, shifted, broadening, highest, threads)[0] - sigma).max()
    return _Independent(
        sigma,
        occupation.direct_gap(energies),
        float(change / 1.5 / max(abs(sigma).max(), 1e-30)),
    )


def _by_columns(
    model: Model,
    occupation: Occupation,
    cell: Supercell,
    interaction: Interaction | None,
    keys: ConductivityKeys,
    energies: np.ndarray,
    threads: int,
) -> np.ndarray:
    """The paper's and the conserving tensor, shape (2, m, 3, 3), one field direction at a time."""
    sigma, broadening = np.zeros((2, len(energies), 3, 3), complex), keys.broadening_eV * EV
    for sectors, axes in _directions(model):
        crystal = Crystal(model, occupation, cell, sectors, threads)
        if interaction:
            check_stability(crystal, interaction)
        if interaction and keys.method == "frequency":
            column = LinearResponse(crystal, interaction, broadening).column
        else:
            column = Kick(crystal, interaction, broadening).column
        for axis in axes:
            sigma[..., axis] = column(axis, energies, Progress(f"conductivity along {'xyz'[axis]}"))
        del crystal, column  # before the next ones are made
    return sigma


def _directions(model: Model) -> list[tuple[Sectors, list[int]]]:
    """The axes along which anything can move, grouped by the blocks that a field there keeps."""
    groups: dict[bytes, tuple[Sectors, list[int]]] = {}
    speeds = abs(velocity(model, np.random.default_rng(0).random((3, 3)))).max(axis=(1, 2, 3))
    for axis in range(3):
        if speeds[axis] > 1e-10 * speeds.max():
            sectors = find_sectors(model, np.eye(3)[[axis]])
            key = b"".join(
                x.tobytes() for x in (sectors.image, sectors.group, sectors.phase.round(6))
            )
            groups.setdefault(key, (sectors, []))[1].append(axis)
    return list(groups.values())
