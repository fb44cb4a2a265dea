"""The conductivity of independent particles, with its error and the supercell that it needs."""

import math
from functools import partial
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from ...common.errors import InputError
from ...common.key_types import Count
from ..convergence import Supercells, converge
from ..engines.interface import Arrays
from ..linear.kubo import kubo
from ..model import Model
from ..model.bands import k_grid
from ..model.model_group import model_group
from ..model.supercell import Supercell
from ..symmetry.irreducible import Wedge
from ..system import System
from ..units import EV
from .comparison import supercell_fields
from .keys import SpectrumKeys
from .task import percent

_BROADEST_EV = 1.0
_INFRARED_EV = 0.5  # a medium's table that ends below it covers all that a spectrum is read for
_MOST_LINE_WIDTHS = 20_000  # up to the gap; no crystal has more at the least broadening
_GROWTH = 3  # in cells: costly supercells grow so in the long run
_AIM = 0.7  # of the tolerance; the error falls more slowly the further it has fallen


class ConductivityKeys(SpectrumKeys):
    method: Literal["frequency", "kick"] = "frequency"
    budget: Count | None = None
    in_plane: bool = False

    @model_validator(mode="after")
    def _has_one_limit(self) -> Self:
        if self.budget and self.supercell != "auto":
            raise ValueError("budget chooses the supercell; leave out the one or the other")
        return self


class Independent(NamedTuple):
    """In atomic units."""

    sigma: np.ndarray  # (m, 3, 3), to above the gap if the job stops below it
    gap: float
    supercell_error: float
    broadening_eV: float
    tried: list[Supercell]  # the others are those of the last

    def fields(self, system: System, keys: ConductivityKeys) -> dict[str, Any]:
        """Those of `Compared`, for the conductivity of this `system`."""
        faults, doubts = [], system.beyond_the_model(keys.max_energy_eV * EV, "the conductivity")
        if system.sample:
            doubts += system.sample.beyond_the_tables(_INFRARED_EV, keys.max_energy_eV)
        if self.broadening_eV > keys.broadening_eV:
            doubts.append(
                f"the conductivity is broadened by {self.broadening_eV:g} eV in place of "
                f"{keys.broadening_eV:g}, so that it converges within conductivity.budget"
            )
        if (error := self.supercell_error) > keys.tolerance:
            limit = "max_cells" if keys.supercell == "auto" else "supercell"
            faults.append(
                f"the conductivity {system.level} is NOT CONVERGED: the supercell leaves an error "
                f"of about {percent(error)} of the peak (tolerance {100 * keys.tolerance:g} %). "
                f"Raise conductivity.{'budget' if keys.budget else limit} or broadening_eV"
            )
        return supercell_fields(system, self.tried, self.gap, error, keys.tolerance, faults, doubts)


def independent_response(system: System, keys: ConductivityKeys) -> Independent:
    if (name := f"the Kubo sums for {keys!r}") not in system.shared:
        system.shared[name] = _KuboSums(system, keys).converged()
    found: Independent = system.shared[name]
    return found


def wanted_directions(model: Model, keys: ConductivityKeys) -> np.ndarray:
    """The projector on the directions of the field and the current that the job asks for."""
    vectors = model.periodic_vectors
    return (np.linalg.pinv(vectors) @ vectors).round(12) if keys.in_plane else np.eye(3)


class _KuboSums:
    def __init__(self, system: System, keys: ConductivityKeys) -> None:
        self.system, self.keys = system, keys
        self.width, most = keys.broadening_eV, keys.max_cells
        if keys.budget:
            affordable = max(keys.budget // system.model.orbitals, 6**system.model.dimensions)
            most = min(affordable, most or affordable)
        self.cells = Supercells(system, keys.supercell, most, self._stage)

    def converged(self) -> Independent:
        found = converge(self.cells.compute, self._grow, self._broaden)
        gap, error = float(found["gap"]), float(found["error"])
        return Independent(found["sigma"], gap, error, self.width, self.cells.tried)

    def _excess(self, found: Arrays) -> float:
        return float(found["error"]) / self.keys.tolerance

    def _grow(self, found: Arrays) -> bool:
        if (excess := self._excess(found)) <= 1:
            return False
        if self.system.interaction_keys or self.keys.method == "kick":
            # These sums cost little beside what follows, so the least supercell is the aim.
            return self.cells.grow(1.5 if excess > 3 else 1.2, costly=False)
        return self.cells.grow(self._growth(excess))

    def _growth(self, excess: float) -> float:
        """By what factor to lengthen the edges, for an error that falls exponentially with them."""
        root, tried = 1 / self.system.model.dimensions, self.cells.tried
        least, needed = _GROWTH**root, 1.0
        smaller = self.cells.smaller(worth_a_run=False)
        if smaller and excess < (before := self._excess(smaller)):
            step = 1 - (tried[-2].size / tried[-1].size) ** root
            needed += step * math.log(excess / _AIM) / math.log(before / excess)
        needed = min(needed, (self.cells.max_cells / tried[-1].size) ** root)
        # A far aim is uncertain, so it is taken again from a supercell that is nearer to it.
        return needed if needed < least**2 else min(needed / least, least**2)

    def _broaden(self, found: Arrays) -> bool:
        """With enough broadening, pairs decay before they cross the supercell of a budget."""
        excess = self._excess(found)
        if excess <= 1 or not self.keys.budget or self.width >= _BROADEST_EV:
            return False
        self.width = float(f"{(1.6 if excess > 3 else 1.25) * self.width:.2g}")
        return True

    def _stage(self, cell: Supercell) -> Arrays:
        broadened = f" broadened by {self.width:g} eV" * (self.width != self.keys.broadening_eV)
        progress = self.system.progress(f"the Kubo sum{broadened}", cell)
        return progress.once(partial(self._sum, cell, self.width * EV))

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
            part = Wedge(model_group(model), cell.shape, thirds)
            filling = occupation.on_mesh(model, cell.shape, thirds)
            found = kubo(model, filling, part.k, broadening, highest, threads, pause, part.weights)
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
