"""What `swe project` does: it chooses a model's orbitals, or writes Wannier90's files for them."""

from collections.abc import Callable
from dataclasses import astuple
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..common.inputs import Section
from ..common.key_types import Count, Positive, Shape
from ..solver import InputError
from ..solver.job import Pulse, PulseKeys
from ..solver.model import LargerModel
from ..solver.units import EV
from .choice import Search, fit_named
from .edges import band_distance
from .hoppings import hoppings
from .hybrid import corrected
from .judge import Judge, Trial
from .overlaps import overlaps_on_mesh, position_matrix
from .projected import Projected
from .pw_states import read_states
from .reach import MOST_FOR_A_JOB_EV, Reach
from .shells import atomic_shells, further_shells, high_shells, named_shells
from .subspace import Subspace, Window
from .wannier90_files import read_steps, write_files

# The folders that pw.x saved, as they are linked into the job's own.
STATES, COARSE_PBE, COARSE_HYBRID = "states.save", "coarse_pbe.save", "coarse_hybrid.save"
SEED, POSITION, LARGER, PBE_MODEL = "aiida", "position.npz", "larger.npz", "pbe_model.npz"
# Bands that lie this far apart with PBE will not cross with a hybrid functional.
_APART_EV = 1.0
# The search aims at this share of the limits, for Wannier90 and symmetrisation move the bands.
SHARE_OF_LIMIT = 0.7
# Over their goal: from here on they are worth a denser grid.
_LONG_TAILS = 2.0


class Orbitals(Section):
    """Makes the same orbitals from any run of the same crystal and pseudopotentials."""

    shells: list[int]  # among the candidates
    excluded_bands: int  # spin not counted
    window: tuple[float, Positive, float | None]  # the fields of a `Window`
    bands: int | None = None  # likewise without spin
    kept: "Orbitals | None" = None


class Recipe(Section):
    model: Orbitals
    near_gap: Orbitals  # the fewest that hold the gap, on which a hybrid functional is measured
    larger: Orbitals | None = None
    larger_reach_eV: float = 0.0


class ProjectKeys(Section):
    kpoints: Shape
    projections: list[str] | None = None
    bands_near_gap: Count | None = None  # as many as a costlier functional can afford
    photon_energy_eV: Positive | None = None
    pulse: PulseKeys | None = None
    plateau_eV: Positive = MOST_FOR_A_JOB_EV
    is_for_a_hybrid: bool = False
    is_last_grid: bool = False
    band_distance_eV: Positive = 0.035
    edge_hopping_eV: Positive = 0.05
    gap_error_eV: Positive = 0.05
    spread_angstrom2: Positive = 10.0
    recipe: Recipe | None = None
    coarse_kpoints: Shape | None = None


def run(keys: ProjectKeys, folder: Path, say: Callable[[str], object]) -> dict[str, Any]:
    """Without a recipe it finds one; with one it writes the files. Returns what it measured."""
    if keys.recipe is None:
        return _find_recipe(keys, folder, say)
    recipe, projected = keys.recipe, _projected(folder / STATES, keys.kpoints, keys)
    fine, near_gap = _subspace(projected, recipe.model), _subspace(projected, recipe.near_gap)
    coarse = [
        _subspace(_projected(folder / name, keys.coarse_kpoints, keys), recipe.near_gap)
        for name in (COARSE_PBE, COARSE_HYBRID)
        if keys.coarse_kpoints
    ]

    def hamiltonian(subspace: Subspace) -> np.ndarray:
        return corrected(subspace, near_gap, *coarse) if coarse else subspace.hamiltonian()

    after, found = hamiltonian(fine), dict[str, Any]()
    if coarse:
        found = {
            "coarse_distance_eV": max(map(_distance, coarse)),
            "k": fine.projected.wedge.k.tolist(),
            "bands": _corrected_bands(fine, fine.hamiltonian(), after).tolist(),
        }
    wedge = fine.projected.wedge
    steps = read_steps(folder / f"{SEED}.nnkp", wedge)
    overlaps = overlaps_on_mesh(fine, steps)
    write_files(folder / SEED, wedge, fine.projected.unfold(after, fine.columns), steps, overlaps)
    cells, position = position_matrix(fine, steps, overlaps)
    np.savez(folder / POSITION, cells=cells, position=position)
    if recipe.larger:
        larger = _subspace(projected, recipe.larger)
        carried = hoppings(larger, hamiltonian(larger))
        reach = recipe.larger_reach_eV * EV
        np.savez(folder / LARGER, **LargerModel(**vars(carried), photon_reach=reach).arrays())
    return found


def _projected(folder: Path, grid: Shape, keys: ProjectKeys) -> Projected:
    """On all candidates: the named shells, the atoms', further ones, and those for high bands."""
    states, periodic = read_states(folder), [points > 1 for points in grid]
    shells = named_shells(states, keys.projections or []) + atomic_shells(states, periodic)
    if keys.photon_energy_eV or not keys.projections:
        shells += further_shells(states, periodic)
    if keys.photon_energy_eV:
        shells += high_shells(states, periodic)
    return Projected(states, grid, shells)


def _find_recipe(keys: ProjectKeys, folder: Path, say: Callable[[str], object]) -> dict[str, Any]:
    projected = _projected(folder / STATES, keys.kpoints, keys)
    states, shells = projected.states, projected.shells
    bands = min(keys.bands_near_gap or states.energies.shape[1], states.energies.shape[1])
    judge = Judge(projected, keys.band_distance_eV, keys.edge_hopping_eV, say, bands)
    if keys.projections:
        find = partial(fit_named, judge, shells[: len(named_shells(states, keys.projections))])
    else:
        find = partial(Search(judge, [x for x in shells if not x.for_high_bands]).best)
    best = judge.allowed(find, keys.spread_angstrom2, keys.gap_error_eV)
    if best is None:
        raise InputError(
            f"the {bands} bands that pw.x has computed are fewer than the "
            "orbitals need. Raise wannierize.bands"
        )
    near_gap, judged_by = best.subspace, dict[str, Any]()
    if energy := keys.photon_energy_eV:
        pulse = Pulse.from_keys(keys.pulse) if keys.pulse else None
        reach = Reach(judge, near_gap, energy, pulse, keys.plateau_eV, keys.is_for_a_hybrid, say)
        (_, *grown), yardstick = reach.search(grows=not keys.projections)
        best = _largest_allowed([best, *(judge.trial(x, whole=True) for x in grown)], keys)
        if states.edges.has_gap and len((larger := yardstick.larger).columns) > best.size:
            judged_by = {"larger": _orbitals(larger), "larger_reach_eV": yardstick.trusted_eV}
    if keys.is_for_a_hybrid and states.edges.has_gap and not projected.has_vacuum:
        # ph.x works with PBE, and only this model can tell which part of its answer it holds.
        np.savez(folder / PBE_MODEL, **vars(hoppings(best.subspace, best.subspace.hamiltonian())))
    has_high_bands = best.subspace is not near_gap
    in_bulk = has_high_bands and not projected.has_vacuum
    has_long_tails = in_bulk and judge.tail_excess(best.subspace) > _LONG_TAILS
    needs_all = has_high_bands or judged_by
    recipe = Recipe(model=_orbitals(best.subspace), near_gap=_orbitals(near_gap), **judged_by)
    return {
        "recipe": recipe.model_dump(),
        "summary": str(best),
        "projections": [line for shell in best.shells for line in shell.lines],
        "larger_projections": [line for x in larger.shells for line in x.lines]
        if judged_by
        else [],
        "orbitals": best.size,
        "bands_needed": projected.energies.shape[1] if needs_all else _bands_needed(near_gap),
        "bands_near_gap": _bands_needed(near_gap),
        "direct_gap_eV": states.edges.direct_gap,
        "on_grid": best.on_grid,
        "off_grid": best.off_grid,
        "wants_denser_grid": judge.needs_denser_grid(best) or has_long_tails,
        "photon_reach_eV": judge.photon_reach(best.subspace),
        "has_high_bands": has_high_bands,
    }


def _largest_allowed(trials: list[Trial], keys: ProjectKeys) -> Trial:
    """Where no denser grid can mend it, a model that would be refused gives way to a smaller."""
    allowed = max(trials[0].excess, 1 / SHARE_OF_LIMIT) if keys.is_last_grid else np.inf
    return [trial for trial in trials if trial.excess <= allowed][-1]


def _orbitals(subspace: Subspace) -> Orbitals:
    projected = subspace.projected
    return Orbitals(
        shells=[projected.shells.index(shell) for shell in subspace.shells],
        excluded_bands=subspace.excluded // projected.spin_components,
        window=astuple(subspace.window),
        bands=subspace.bands and subspace.bands // projected.spin_components,
        kept=_orbitals(subspace.kept) if subspace.kept else None,
    )


def _subspace(projected: Projected, orbitals: Orbitals) -> Subspace:
    shells = tuple(projected.shells[index] for index in orbitals.shells)
    excluded = orbitals.excluded_bands * projected.spin_components
    kept = _subspace(projected, orbitals.kept) if orbitals.kept else None
    bands = orbitals.bands and orbitals.bands * projected.spin_components
    return Subspace(projected, shells, excluded, Window(*orbitals.window), bands, kept)


def _bands_needed(subspace: Subspace) -> int:
    """How many a costlier run must have, for the same orbitals to come out."""
    energies = subspace.projected.energies[:, : subspace.bands]
    spin = subspace.projected.spin_components
    own = subspace.excluded + len(subspace.columns)
    if energies[:, own:].min(initial=np.inf) > energies[:, own - 1].max() + _APART_EV:
        return max(own, int(subspace.edges.filled) + spin)
    return int(energies.shape[1])


def _distance(subspace: Subspace) -> float:
    """The rms distance from the run's own bands.

    Where a sheet's band crosses the vacuum's states, the model has one level for their mixtures.
    A coarse grid has so few points that one such crossing would decide, so those are left out.
    """
    levels, projected = np.linalg.eigvalsh(subspace.hamiltonian()), subspace.projected
    bound = projected.is_bound(projected.projections)
    distance = band_distance(levels, projected.energies, subspace.edges, judged=bound)
    return distance["rms_eV"] if distance else 0.0


def _corrected_bands(fine: Subspace, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The DFT bands, each level moved as the model's nearest one on its side of the gap was."""
    bands, middle = fine.projected.energies.copy(), fine.edges.middle
    levels = zip(np.linalg.eigvalsh(before), np.linalg.eigvalsh(after), strict=True)
    for dft, (old, new) in zip(bands, levels, strict=True):
        apart = abs(dft[:, None] - old) + 1e3 * ((dft[:, None] < middle) != (old < middle))
        nearest = apart.argmin(axis=1)
        theirs, ours = linear_sum_assignment(apart**2)
        nearest[theirs] = ours
        dft += (new - old)[nearest]
    return np.sort(bands)
