"""The currents of a weak, steady wave whose second harmonic lies below every excitation.

Independent electrons are summed on a k mesh of their own, which is refined first. What excitons
add to that is the difference of two solutions on a supercell, and needs a far smaller one.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..convergence import Ladder
from ..engines.interface import Arrays
from ..engines.sizes import check_bytes, default_max_cells
from ..linear.davidson import BetheSalpeter
from ..linear.orders_at_k import ORDERS, independent_currents, keeping_axis, symmetrised
from ..model.bands import has_free_carriers, undoped_gap
from ..model.sectors import Sectors
from ..model.supercell import Supercell
from ..system import System

# Of the excitons' share, over that of a run in time.
MEMORY, _MORE_BYTES_PER_ELEMENT = 1.6, 100
# A harmonic counts as resonant from this share of the lowest excitation on.
_RESONANT = 0.9
_MESH_GROWTH = 1.4
_POINTS_PER_CELL = 64  # of the densest mesh, for each cell of the largest supercell


def unbroadened_orders(system: System, frequencies: np.ndarray) -> np.ndarray:
    """For each, the last harmonic that is not resonant: 2, 3, or 0 if it takes a run in time."""
    model, occupation = system.model, system.occupation
    if system.terms or not undoped_gap(model, occupation) or has_free_carriers(model, occupation):
        return np.zeros(len(frequencies), int)
    # A small supercell has the band edges, and binds an exciton a little too strongly.
    cell = system.supercell(Ladder(model, default_max_cells(model), 0.0, None).shape)
    crystal = system.crystal(cell, Sectors.whole(model.orbitals))
    lowest = crystal.gap
    if crystal.interaction and 2 * frequencies.min() < _RESONANT * lowest:
        progress, equation = (
            system.progress("the lowest state", cell),
            BetheSalpeter(crystal, False),
        )
        modes = partial(equation.lowest_modes, 1, progress, within=(1 - _RESONANT) / 5 * lowest)
        lowest = float(progress.once(lambda: {"frequency": modes()[0]})["frequency"][0])
    orders = np.minimum(_RESONANT * lowest // frequencies, ORDERS).astype(int)
    return np.where(orders < 2, 0, orders)


class BelowTheGap:
    """Currents are per cell and for E(w) = 1, of the shape (orders, 2, waves, 3): the paper's, and
    the conserving one. A row of `frequencies` is w, 2 w and 3 w, with i times any broadening."""

    def __init__(self, system: System, direction: np.ndarray, frequencies: np.ndarray) -> None:
        self._system, self._direction, self._frequencies = system, direction, frequencies
        self._filled, *_ = undoped_gap(system.model, system.occupation) or (0,)

    def independent(
        self, most_cells: int, change: Callable[[np.ndarray, np.ndarray], float], tolerance: float
    ) -> tuple[np.ndarray, tuple[int, ...], float]:
        """The currents, their mesh, and their `change` from the mesh before."""
        ladder = Ladder(self._system.model, _POINTS_PER_CELL * most_cells, 0.0, None)
        currents, error = self._on_mesh(ladder), np.inf
        while error > tolerance and ladder.lengthen(_MESH_GROWTH):
            coarse, currents = currents, self._on_mesh(ladder)
            error = change(coarse, currents)
        return currents, ladder.shape, error

    def on(self, cell: Supercell, independent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With what excitons add, and how much of that the supercell may have missed.

        It misses about the same share of that as it does of the `independent` currents.
        """
        system, model = self._system, self._system.model
        if not (interaction := system.interaction(cell)):
            return independent, np.zeros(independent.shape)
        from ..linear.sternheimer import Sternheimer  # SciPy is slow to import

        more = _MORE_BYTES_PER_ELEMENT * model.orbitals**2
        check_bytes(model, "susceptibility.supercell", cell.shape, more)
        progress = system.progress("the susceptibility below the gap", cell)

        def solved() -> Arrays:
            equation = Sternheimer(model, self._filled, cell, system.threads)
            kernel = equation.kernel(interaction, system.occupation.spin_degeneracy)
            currents = partial(equation.currents, self._direction, pause=progress.pause)
            bound, free = (
                np.stack([currents(w, x) for w in self._frequencies], 2) for x in (kernel, None)
            )
            progress.finish()
            return {"bound": bound, "free": free}

        # The nearest image of a cell need not be that of its atoms, so a supercell's edge breaks
        # some symmetries.
        found, group = progress.once(solved), keeping_axis(model, self._direction)
        bound, free = (
            system.occupation.spin_degeneracy * symmetrised(found[name], group, self._direction)
            for name in ("bound", "free")
        )
        missed, held = (abs(x).max(axis=-1, keepdims=True) for x in (independent - free, free))
        share = np.divide(missed, held, out=np.ones(held.shape), where=missed < held)
        return independent + bound - free, share * abs(bound - free)

    def _on_mesh(self, ladder: Ladder) -> np.ndarray:
        system, mesh = self._system, ladder.shape
        # Excitons lower the first resonance, and so may leave other waves below it.
        points, waves = " x ".join(map(str, mesh)), self._frequencies.tobytes()
        progress = system.stage(f"the susceptibility {system.level} on {points} k points")

        def summed() -> Arrays:
            job = system.model, self._filled, mesh, self._direction, self._frequencies
            if (key := f"{points} {waves!r}") not in system.shared:
                system.shared[key] = independent_currents(*job, system.threads, progress.pause)
                progress.finish()
            return {"currents": system.shared[key]}

        j = system.occupation.spin_degeneracy * progress.once(summed)["currents"]
        return np.stack([j, j], axis=1)
