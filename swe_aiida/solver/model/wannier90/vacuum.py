"""Tells which lattice vectors cross vacuum, from the hoppings and from the room between atoms.

Neither tells alone. Two k points across a sheet's vacuum leave a weak hopping there, and one
k point along a layered crystal's axis leaves none.
"""

import numpy as np

from ....common.errors import InputError
from ...units import ANGSTROM, EV
from ..tight_binding import hopping_axes
from .centres import LEAST_VACUUM, WEAK_HOPPING, Periodic, balanced

# The atoms of neighbouring layers of a van der Waals crystal are nearer than this.
_WIDEST_INTERLAYER = 4.2 * ANGSTROM
_BONDING = 0.05  # of the strongest hopping between cells; a sheet and its image have far less


class Incomplete(InputError):
    """The files give bands, but not what a response needs."""


def crossed_axes(
    lattice: np.ndarray, cells: np.ndarray, hamiltonian: np.ndarray, least: float = WEAK_HOPPING
) -> Periodic:
    """Those that hoppings above `least` cross; but not where they only join a torn slab."""
    hops = abs(hamiltonian) > least
    crossed = hopping_axes(cells, hamiltonian * hops)
    endless = _journeys(cells, hops).any(axis=0)
    short = np.linalg.norm(lattice, axis=1) < LEAST_VACUUM
    first, second, third = (crossed & (endless | short)).tolist()
    return (first, second, third) if first or second or third else crossed


def periodic_axes(
    lattice: np.ndarray,
    cells: np.ndarray,
    hamiltonian: np.ndarray,
    crossed: Periodic,
    atoms: np.ndarray | None,
    centres: np.ndarray | None,
    warnings: list[str],
) -> Periodic:
    """Those of the `crossed` axes that hold no vacuum. Places are in bohr, where they are known.

    A lesser doubt is added to the `warnings`.

    Raises:
        Incomplete: The files leave it open.
    """
    journeys = _journeys(cells, abs(hamiltonian) > WEAK_HOPPING)
    if np.linalg.matrix_rank(journeys.T @ journeys, 1e-4) < journeys.any(axis=0).sum():
        raise Incomplete(
            "its hoppings join it into sheets or chains that lie askew to the lattice vectors. "
            "Choose a cell whose other vectors alone cross the vacuum; if there is none, say so "
            "with model.periodic: [true, true, true]"
        )
    places = centres if atoms is None else atoms
    if places is None:
        return crossed
    gaps, periodic = _widest_gaps(lattice, places), np.array(crossed)
    witness = "orbitals" if atoms is None else "atoms"

    def undecided(axis: int, evidence: str) -> Incomplete:
        with_it, without = (
            str([bool(x if i == axis else p) for i, p in enumerate(periodic)]).lower()
            for x in (True, False)
        )
        return Incomplete(
            f"the files leave open whether lattice vector {axis + 1} crosses vacuum: {evidence}. "
            f"Give model.periodic: {without} if it does, as for a sheet, or {with_it} if the "
            "crystal goes on that way, as layered bulk does"
        )

    across = int(periodic.argmin())
    if periodic.sum() == 2 and gaps[across] < _WIDEST_INTERLAYER:
        apart = f"the layers of {witness} are only {gaps[across] / ANGSTROM:.3g} A apart"
        doubt = undecided(across, f"no hopping crosses it, but {apart}")
        if atoms is not None:
            raise doubt
        # A sheet's model that was written by hand may have any third vector.
        warnings.append(f"the model is taken for a sheet, but {doubt}")
    # Atoms that carry no orbital may fill what the centres leave empty.
    doubtful = periodic & (gaps > (LEAST_VACUUM if atoms is None else _WIDEST_INTERLAYER))
    if not doubtful.any():
        return crossed
    strongest = abs(hamiltonian[cells.any(axis=1)]).max(initial=0)
    bonded = np.array(crossed_axes(lattice, cells, hamiltonian, _BONDING * strongest))
    is_dense = (periodic & ~doubtful).any()
    for axis in np.flatnonzero(doubtful).tolist():
        is_empty = atoms is not None and gaps[axis] > LEAST_VACUUM
        if is_empty and bonded.any() and not bonded[axis]:
            periodic[axis] = False
        elif (is_empty and is_dense) if bonded[axis] else bonded.any():
            hopping = abs(hamiltonian[cells[:, axis] != 0]).max(initial=0) / EV
            raise undecided(
                axis,
                f"the {witness} leave {gaps[axis] / ANGSTROM:.3g} A empty, but "
                f"hoppings of up to {hopping:.2g} eV cross it",
            )
    first, second, third = periodic.tolist()
    return first, second, third


def _journeys(cells: np.ndarray, hops: np.ndarray) -> np.ndarray:
    """Vectors, in cells, that span the directions in which these hops lead on for ever."""
    x, (cell, a, b) = balanced(cells, 1.0 * hops), np.nonzero(hops)
    return (cells[cell] + x[b] - x[a]).round(6)


def _widest_gaps(lattice: np.ndarray, places: np.ndarray) -> np.ndarray:
    """For each lattice vector, the thickest empty slab that lies along the other two."""
    dual = np.linalg.inv(lattice)
    around = np.sort(places @ dual % 1, axis=0)
    shares = np.diff(around, axis=0, append=around[:1] + 1).max(axis=0)
    return np.asarray(shares / np.linalg.norm(dual, axis=0))
