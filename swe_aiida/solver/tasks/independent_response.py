"""The conductivity of independent particles, with its error and the supercell that it needs."""

import math
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...common.errors import InputError
from ..drive.checkpoint import Arrays
from ..linear.kubo import kubo
from ..model import Model
from ..model.bands import k_grid
from ..model.irreducible import wedge
from ..model.point_group import Symmetries, symmetries
from ..model.supercell import Supercell
from ..system import System
from ..units import EV

if TYPE_CHECKING:
    from .conductivity import ConductivityKeys

_BROADEST_EV = 1.0
_MOST_LINE_WIDTHS = 20_000  # up to the gap; no crystal has more at the least broadening
_GROWTH = 3  # in cells: a `Ladder` leaps so far in the long run
_AIM = 0.7  # of the tolerance; the error falls more slowly the further it has fallen


class Independent(NamedTuple):
    """In atomic units."""

    sigma: np.ndarray  # (m, 3, 3), to above the gap if the job stops below it
    gap: float
    supercell_error: float
    broadening_eV: float
    tried: list[Supercell]  # the others are those of the last
    symmetries: Symmetries


def independent_response(system: System, keys: "ConductivityKeys") -> Independent:
    if (name := f"the Kubo sums for {keys!r}") not in system.shared:
        system.shared[name] = _KuboSums(system, keys).converged()
    found: Independent = system.shared[name]
    return found


def wanted_directions(model: Model, keys: "ConductivityKeys") -> np.ndarray:
    """The projector on the directions of the field and the current that the job asks for."""
    vectors = model.periodic_vectors
    return (np.linalg.pinv(vectors) @ vectors).round(12) if keys.in_plane else np.eye(3)


class _KuboSums:
    def __init__(self, system: System, keys: "ConductivityKeys") -> None:
        self.system, self.keys, self.symmetries = system, keys, symmetries(system.model)

    def converged(self) -> Independent:
        keys = self.keys
        if keys.supercell != "auto":
            return self._stage([self.system.supercell(keys.supercell)], keys.broadening_eV)
        found = self._climb()
        # With enough broadening, pairs decay before they cross the supercell of a budget.
        while keys.budget and found.broadening_eV < _BROADEST_EV:
            if (excess := found.supercell_error / keys.tolerance) <= 1:
                break
            width = float(f"{(1.6 if excess > 3 else 1.25) * found.broadening_eV:.2g}")
            found = self._stage(found.tried, width)
        return found

    def _climb(self) -> Independent:
        keys, model, most = self.keys, self.system.model, self.keys.max_cells
        if keys.budget:
            affordable = max(keys.budget // model.orbitals, 6**model.dimensions)
            most = min(affordable, most or affordable)
        ladder, tried, excess = self.system.ladder(most), [], []
        while True:
            tried.append(ladder.cell)
            found = self._stage(tried, keys.broadening_eV)
            excess.append(found.supercell_error / keys.tolerance)
            if excess[-1] <= 1:
                return found
            if self.system.interaction_keys or keys.method == "kick":
                # These sums cost little beside what follows, so the least supercell is the aim.
                ladder.climb(1.5 if excess[-1] > 3 else 1.2)
            else:
                ladder.leap(_leap(tried, excess, model.dimensions, ladder.max_cells))
            if ladder.cell.shape == tried[-1].shape:
                return found

    def _stage(self, tried: list[Supercell], width: float) -> Independent:
        name = "the Kubo sum" + f" broadened by {width:g} eV" * (width != self.keys.broadening_eV)
        found = self.system.progress(name, tried[-1]).once(
            partial(self._sum, tried[-1], width * EV)
        )
        gap, error = float(found["gap"]), float(found["error"])
        return Independent(found["sigma"], gap, error, width, tried, self.symmetries)

    def _sum(self, cell: Supercell, broadening: float) -> Arrays:
        """The Kubo sum, and the supercell's error as a share of the peak.

        The error comes from pairs that cross the supercell before they decay. Moving the k grid by
        a third of its spacing turns their phase by 120 degrees, which changes sigma by 3/2 of the
        error. An exciton that is bound by more than the broadening is smaller than their range.
        """
        model, occupation, threads = self.system.model, self.system.occupation, self.system.threads
        pause = self.system.progress("the Kubo sum", cell).pause
        sample = model.energies(k_grid(cell.shape)[:: max(1, cell.size // 100)])
        # Excitons feel the grid as the absorption edge does, even if they lie far below it.
        edge = min(occupation.direct_gap(sample) + 5 * broadening, _MOST_LINE_WIDTHS * broadening)
        highest = max(self.keys.max_energy_eV * EV, edge)

        def on_grid(thirds: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
            part = wedge(model, self.symmetries, cell.shape, thirds)
            found = kubo(
                model, occupation, part.k, broadening, highest, threads, pause, part.weights
            )
            return part.unfolded(found[0]), found[1]

        sigma, energies = on_grid(0)
        occupation.check(energies)
        if occupation.is_cold_metal(energies):
            raise InputError(
                "the chemical potential cuts through a band, and at 0 K a grid of k points misses "
                "the Fermi surface and with it the Drude term. "
                "Give model.temperature_K, such as 300"
            )
        axes = _crystal_axes(model) @ wanted_directions(model, self.keys)
        moved = on_grid(cell.twist)[0]
        change, peak = (abs(axes @ x @ axes.T).max() for x in (moved - sigma, sigma))
        error = change / 1.5 / max(peak, 1e-30)
        return {"sigma": sigma, "gap": np.array(occupation.direct_gap(energies)), "error": error}


def _crystal_axes(model: Model) -> np.ndarray:
    """Orthonormal rows that turn with the crystal, so that an error along them does not depend on
    how it lies. Three equal edges single out none, and leave x, y and z."""
    vectors = model.shortest_vectors
    lengths = np.linalg.norm(vectors, axis=1).round(3)
    if model.dimensions == 3 and np.ptp(lengths) < 0.01:
        return np.eye(3)
    return np.linalg.qr(vectors[lengths.argsort(kind="stable")].T, "complete")[0].T


def _leap(tried: list[Supercell], excess: list[float], dimensions: int, most: int) -> float:
    """By what factor to lengthen the edges, for an error that falls exponentially with them."""
    least, needed = _GROWTH ** (1 / dimensions), 1.0
    if len(tried) > 1 and excess[-1] < excess[-2]:
        step = 1 - (tried[-2].size / tried[-1].size) ** (1 / dimensions)
        needed += step * math.log(excess[-1] / _AIM) / math.log(excess[-2] / excess[-1])
    needed = min(needed, (most / tried[-1].size) ** (1 / dimensions))
    # A far aim is uncertain, so it is taken again from a supercell that is nearer to it.
    return needed if needed < least**2 else min(needed / least, least**2)
