"""What `swe project` does: it chooses a model's orbitals, or writes Wannier90's files for them."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..common.inputs import Section
from ..common.key_types import Positive, Shape
from ..solver import InputError
from .choice import Search, fit_named
from .edges import band_distance
from .hybrid import hybrid_correction
from .judge import Judge
from .overlaps import overlaps_on_mesh, position_matrix
from .projected import Projected
from .pw_states import PwStates, read_states
from .shells import Shell, atomic_shells, further_shells, named_shells
from .subspace import Subspace, Window
from .wannier90_files import read_steps, write_files

# The folders that pw.x saved, as they are linked into the job's own.
STATES, COARSE_PBE, COARSE_HYBRID = "states.save", "coarse_pbe.save", "coarse_hybrid.save"
SEED, POSITION = "aiida", "position.npz"
# Bands that lie this far apart with PBE will not cross with a hybrid functional.
_APART_EV = 1.0


class Recipe(Section):
    """Makes the same orbitals from any run of the same crystal and pseudopotentials."""

    shells: list[int]  # among the candidates
    excluded_bands: int  # spin not counted
    window_above_ceiling_eV: float
    window_width_eV: Positive


class ProjectKeys(Section):
    kpoints: Shape
    projections: list[str] | None = None
    band_distance_eV: Positive = 0.035
    edge_hopping_eV: Positive = 0.05
    recipe: Recipe | None = None
    coarse_kpoints: Shape | None = None


def run(keys: ProjectKeys, folder: Path, say: Callable[[str], object]) -> dict[str, Any]:
    """Without a recipe it finds one; with one it writes the files. Returns what it measured."""
    if keys.recipe is None:
        return _find_recipe(keys, read_states(folder / STATES), say)
    fine = _subspace(folder / STATES, keys.kpoints, keys.recipe, keys.projections)
    before = after = fine.hamiltonian()
    found: dict[str, Any] = {}
    if keys.coarse_kpoints:
        pbe, hybrid = (
            _subspace(folder / name, keys.coarse_kpoints, keys.recipe, keys.projections)
            for name in (COARSE_PBE, COARSE_HYBRID)
        )
        after = before + hybrid_correction(fine, pbe, hybrid)
        found = {
            "coarse_distance_eV": max(_distance(pbe), _distance(hybrid)),
            "k": fine.projected.wedge.k.tolist(),
            "bands": _corrected_bands(fine, before, after).tolist(),
        }
    wedge = fine.projected.wedge
    steps = read_steps(folder / f"{SEED}.nnkp", wedge)
    overlaps = overlaps_on_mesh(fine, steps)
    write_files(folder / SEED, wedge, fine.projected.unfold(after, fine.columns), steps, overlaps)
    cells, position = position_matrix(fine, steps, overlaps)
    np.savez(folder / POSITION, cells=cells, position=position)
    return found


def _candidates(states: PwStates, grid: Shape, projections: list[str] | None) -> list[Shell]:
    periodic = [points > 1 for points in grid]
    if projections:
        return named_shells(states, projections) + atomic_shells(states, periodic)
    return atomic_shells(states, periodic) + further_shells(states, periodic)


def _find_recipe(
    keys: ProjectKeys, states: PwStates, say: Callable[[str], object]
) -> dict[str, Any]:
    shells = _candidates(states, keys.kpoints, keys.projections)
    projected = Projected(states, keys.kpoints, shells)
    judge = Judge(projected, keys.band_distance_eV, keys.edge_hopping_eV, say)
    if keys.projections:
        best = fit_named(judge, [shell for shell in shells if not shell.atomic])
    else:
        best = Search(judge).best()
    if best is None:
        raise InputError(
            f"the {states.energies.shape[1]} bands that pw.x has computed are fewer than the "
            "orbitals need. Raise wannierize.bands"
        )
    subspace, spin = best.subspace, projected.spin_components
    recipe = Recipe(
        shells=[shells.index(shell) for shell in best.shells],
        excluded_bands=subspace.excluded // spin,
        window_above_ceiling_eV=subspace.window.above_ceiling_eV,
        window_width_eV=subspace.window.width_eV,
    )
    return {
        "recipe": recipe.model_dump(),
        "summary": str(best),
        "projections": [line for shell in best.shells for line in shell.lines],
        "orbitals": best.size,
        "bands_needed": _bands_needed(subspace),
        "direct_gap_eV": states.edges.direct_gap,
        "on_grid": best.on_grid,
        "off_grid": best.off_grid,
        "wants_denser_grid": judge.needs_denser_grid(best),
        "photon_reach_eV": judge.photon_reach(subspace),
    }


def _subspace(folder: Path, grid: Shape, recipe: Recipe, projections: list[str] | None) -> Subspace:
    states = read_states(folder)
    projected = Projected(states, grid, _candidates(states, grid, projections))
    return Subspace(
        projected,
        tuple(projected.shells[index] for index in recipe.shells),
        recipe.excluded_bands * projected.spin_components,
        Window(recipe.window_above_ceiling_eV, recipe.window_width_eV),
    )


def _bands_needed(subspace: Subspace) -> int:
    """How many a costlier run must have, for the same orbitals to come out."""
    energies, spin = subspace.projected.energies, subspace.projected.spin_components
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
