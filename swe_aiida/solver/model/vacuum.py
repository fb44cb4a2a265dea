"""Tells which lattice vectors cross vacuum, from the hoppings and from the room between atoms.

Neither tells alone. Two k points across a sheet's vacuum leave a weak hopping there, and one
k point along a layered crystal's axis leaves none.
"""

import numpy as np

from ...common.errors import InputError
from ..units import ANGSTROM, EV
from .tight_binding import Model, Periodic

WEAK_HOPPING = 1e-4 * EV
# The layers of a van der Waals crystal are up to 4 A apart, or 4.5 A once PBE has relaxed it. So
# an empty slab below the first width is surely no vacuum, and one above the second counts as one.
WIDEST_INTERLAYER_ANGSTROM, LEAST_VACUUM_ANGSTROM = 4.2, 5.0
_BONDING = 0.05  # of the strongest hopping between cells; a sheet and its image have far less


class Incomplete(InputError):
    """The files give bands, but not what a response needs."""


def empty_slabs(places: np.ndarray, duals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The width of the thickest empty slab across each of `duals`, and its reduced middle.

    Those are reciprocal lattice vectors without the 2 pi, one in each column.
    """
    around = np.sort(places @ duals % 1, axis=0)
    gaps = np.diff(around, axis=0, append=around[:1] + 1)
    widest = gaps.argmax(axis=0), np.arange(gaps.shape[1])
    return gaps[widest] / np.linalg.norm(duals, axis=0), (around + gaps / 2)[widest]


def across_vacuum(centres: np.ndarray, lattice: np.ndarray, periodic: Periodic) -> np.ndarray:
    """The whole cells by which to move each centre, so that a torn slab or chain is one piece."""
    duals = np.linalg.inv(lattice)
    widths, middles = empty_slabs(centres, duals)
    steps = -np.floor(centres @ duals - middles).astype(int)
    return fewest_moved(steps * (widths / ANGSTROM > LEAST_VACUUM_ANGSTROM) * ~np.array(periodic))


def fewest_moved(steps: np.ndarray) -> np.ndarray:
    """The same steps relative to each other, with the commonest one zero."""
    kinds, first, counts = np.unique(steps, axis=0, return_index=True, return_counts=True)
    return steps - kinds[np.lexsort((first, -counts))[0]]


def balanced(cells: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The reduced places x that minimise the sum of w_ab(R) |R + x_b - x_a|^2."""
    links, pull = weights.sum(axis=0), weights.sum(axis=2).T @ cells
    return np.linalg.lstsq(np.diag(links.sum(axis=1)) - links, pull, rcond=1e-12)[0]


def _journeys(model: Model, least: float) -> np.ndarray:
    """Vectors, in cells, that span the directions in which hops above `least` lead on for ever."""
    hops = abs(model.hamiltonian) > least
    x, (cell, a, b) = balanced(model.cells, 1.0 * hops), np.nonzero(hops)
    return (model.cells[cell] + x[b] - x[a]).round(6)


def strongest_across(model: Model) -> np.ndarray:
    """For each lattice vector, the largest hopping with a step along it."""
    return (abs(model.hamiltonian).max(axis=(1, 2)) * (model.cells.T != 0)).max(axis=1)


def crossed_axes(model: Model, least: float = WEAK_HOPPING) -> np.ndarray:
    """Those that hoppings above `least` cross; but not where they only join a torn slab."""
    crossed = strongest_across(model) > max(least, WEAK_HOPPING)
    short = np.linalg.norm(model.lattice, axis=1) / ANGSTROM < LEAST_VACUUM_ANGSTROM
    kept = crossed & (_journeys(model, least).any(axis=0) | short)
    return kept if kept.any() else crossed


def periodic_axes(
    model: Model, crossed: np.ndarray, places: np.ndarray | None, witness: str, warnings: list[str]
) -> np.ndarray:
    """Those of the `crossed` axes that hold no vacuum.

    The `places` are those of the `witness`, "atoms" or "orbitals". Where they leave it open,
    `Incomplete` is raised. A lesser doubt is added to the `warnings`.
    """
    journeys = _journeys(model, WEAK_HOPPING)
    if np.linalg.matrix_rank(journeys.T @ journeys, 1e-4) < journeys.any(axis=0).sum():
        raise Incomplete(
            "its hoppings join it into sheets or chains that lie askew to the lattice vectors. "
            "Choose a cell whose other vectors alone cross the vacuum; if there is none, say so "
            "with model.periodic: [true, true, true]"
        )
    if places is None:
        return crossed
    gaps = empty_slabs(places, np.linalg.inv(model.lattice))[0] / ANGSTROM
    periodic, of_atoms = crossed.copy(), witness == "atoms"

    def undecided(axis: int, evidence: str) -> Incomplete:
        own = np.arange(3) == axis
        without, with_it = (str(x.tolist()).lower() for x in (periodic & ~own, periodic | own))
        return Incomplete(
            f"the files leave open whether lattice vector {axis + 1} crosses vacuum: {evidence}. "
            f"Give model.periodic: {without} if it does, as for a sheet, or {with_it} if the "
            "crystal goes on that way, as layered bulk does"
        )

    if crossed.sum() == 2 and gaps[axis := int(crossed.argmin())] < WIDEST_INTERLAYER_ANGSTROM:
        apart = f"the layers of {witness} are only {gaps[axis]:.3g} A apart"
        doubt = undecided(axis, f"no hopping crosses it, but {apart}")
        if of_atoms:
            raise doubt
        # A sheet's model that was written by hand may have any third vector.
        warnings.append(f"the model is taken for a sheet, but {doubt}")
    # Atoms that carry no orbital may fill what the centres leave empty.
    doubtful = crossed & (
        gaps > (WIDEST_INTERLAYER_ANGSTROM if of_atoms else LEAST_VACUUM_ANGSTROM)
    )
    if not doubtful.any():
        return crossed
    hoppings, is_dense = strongest_across(model), (crossed & ~doubtful).any()
    bonded = crossed_axes(model, _BONDING * hoppings.max())
    for axis in np.flatnonzero(doubtful).tolist():
        is_empty = of_atoms and gaps[axis] > LEAST_VACUUM_ANGSTROM
        if is_empty and bonded.any() and not bonded[axis]:
            periodic[axis] = False
        elif (is_empty and is_dense) if bonded[axis] else bonded.any():
            crossing = f"hoppings of up to {hoppings[axis] / EV:.2g} eV cross it"
            raise undecided(axis, f"the {witness} leave {gaps[axis]:.3g} A empty, but {crossing}")
    return periodic
