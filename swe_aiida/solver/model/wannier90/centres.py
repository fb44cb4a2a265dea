"""Holds the centres of any source against the hoppings: mends what is certain, warns of the rest.

Programs wrap centres into the home cell, list them in another spin order or leave them out, while
the hoppings stay as they were. The bands do not notice, but every optical matrix element does.
"""

from enum import Enum

import numpy as np

from ...units import ANGSTROM
from ..spin import has_kramers_pairs
from .hoppings import Hoppings

# Ratios of the squared lengths of hops. A step by a lattice vector adds its square to each, which
# doubles or triples those between nearest neighbours; centres left out add half or more.
_SHORTER, _CLEARLY_SHORTER, _MUCH_SLACK = 1.1, 1.3, 1.4
_MANY_DETOURS = 0.2  # a share of the hops' weight
_SAME_LENGTH = 0.05 * ANGSTROM
# Localisation parts the two spins of an orbital by far less than atoms lie apart.
_APART, _FAR_CLOSER = 0.3 * ANGSTROM, 4
# For `SpinOrder.misfit`: above the first, orbitals cannot be partners; below the second they can.
_NO_PARTNERS, _LIKE_PARTNERS, _FAR_MORE_ALIKE = 0.2, 1e-3, 4

_AT_STAKE = "The bands do not depend on the centres, but the response may be several times off"


class SpinOrder(Enum):
    """The two ways of listing spinors."""

    ALTERNATING = "up and down in turn, as Quantum ESPRESSO and VASP 6 do"
    BLOCKS = "all up spins first, as VASP 5 does"

    @property
    def other(self) -> "SpinOrder":
        return SpinOrder.BLOCKS if self is SpinOrder.ALTERNATING else SpinOrder.ALTERNATING

    def partners(self, orbitals: int) -> np.ndarray:
        """For each orbital, the one with the other spin."""
        each = np.arange(orbitals)
        return each ^ 1 if self is SpinOrder.ALTERNATING else np.roll(each, orbitals // 2)

    def from_other(self, orbitals: int) -> np.ndarray:
        """The indices that bring a list from the other order into this one."""
        shape = (2, -1) if self is SpinOrder.ALTERNATING else (-1, 2)
        return np.arange(orbitals).reshape(shape).T.ravel()

    def misfit(self, hoppings: Hoppings) -> float:
        """How far the hoppings are from having this order, from 0 to 2.

        Time reversal gives a hopping and that between the two partners the same size, and a magnet
        hardly changes this. It does split the on-site energies, which are left out.
        """
        size, partner = hoppings.sizes, self.partners(hoppings.model.orbitals)
        difference = size - size[:, partner[:, None], partner]
        return float((difference**2).sum() / max((size**2).sum(), np.finfo(float).tiny))


def order_of(centres: np.ndarray, lattice: np.ndarray) -> SpinOrder | None:
    """The one order in which both spins of each orbital share a place, in whichever cell."""
    if len(centres) % 2:
        return None
    apart = {}
    for order in SpinOrder:
        offsets = (centres - centres[order.partners(len(centres))]) @ np.linalg.inv(lattice)
        apart[order] = np.linalg.norm((offsets - np.rint(offsets)) @ lattice, axis=1).mean()
    return next(
        (x for x in SpinOrder if apart[x.other] > max(_APART, _FAR_CLOSER * apart[x])), None
    )


def mended(
    centres: np.ndarray, hoppings: Hoppings, spinors: bool, source: str, warnings: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The centres, and for each orbital of the Hamiltonian its place in the source's list.

    `spinors` is whether a file says so, and `source` names the centres in the `warnings`.
    """
    order, doubt = np.arange(len(centres)), ""
    if np.ptp(centres, axis=0).max() < _SAME_LENGTH:
        if hoppings.slack(centres) >= _CLEARLY_SHORTER:
            warnings.append(
                f"{source} all coincide, but the hoppings say that the orbitals lie apart. "
                f"{_AT_STAKE}: give the true ones in model.centres_angstrom"
            )
        return centres, order

    true_order, is_certain = _other_spin_order(centres, hoppings, spinors)
    if true_order and is_certain:
        order = true_order.from_other(len(centres))
        warnings.append(
            f"{source} are in the other spin order, and were reordered: the hoppings list "
            f"{true_order.value}"
        )
    steps, doubtful_steps = _lattice_steps(centres[order], hoppings)
    centres = centres[order] + steps @ hoppings.lattice
    if steps.any():
        warnings.append(
            f"{source} do not match the hoppings: those of orbitals {listed(steps)} lie a "
            "lattice vector away, as after translate_home_cell, and were moved back"
        )

    if true_order and not is_certain:
        doubt = f"may be in the other spin order: the hoppings seem to list {true_order.value}"
    elif doubtful_steps.any():
        doubt = (
            f"may lie in the wrong cells: the hops would be shorter with orbitals "
            f"{listed(doubtful_steps)} a lattice vector away"
        )
    elif hoppings.slack(centres) > _MUCH_SLACK and _detours(centres, hoppings) > _MANY_DETOURS:
        doubt = (
            "do not match the hoppings: strong hops pass over nearer orbitals, as if the centres "
            "were in another order, or not Cartesian and in angstrom"
        )
    if doubt:
        warnings.append(f"{source} {doubt}. They were left as they are. {_AT_STAKE}")
    return centres, order


def listed(steps: np.ndarray) -> str:
    """The orbitals that move, counted from 1."""
    return ", ".join(map(str, 1 + np.flatnonzero(steps.any(axis=1))))


def _detours(centres: np.ndarray, hoppings: Hoppings) -> float:
    """An image as near as the hop's own end counts too: wrong centres often give equal lengths."""
    return hoppings.detours(centres, -_SAME_LENGTH)


def _lattice_steps(centres: np.ndarray, hoppings: Hoppings) -> tuple[np.ndarray, np.ndarray]:
    """The steps that shorten the hops clearly: those that also end detours, and the others."""
    steps = hoppings.shortest_steps(centres)
    certain, doubtful = np.zeros_like(steps), np.zeros_like(steps)
    moved = centres + steps @ hoppings.lattice
    before, after = hoppings.lengths(centres), hoppings.lengths(moved)
    for members in hoppings.groups:
        changed = np.zeros(before.shape, bool)
        changed[np.ix_(members, members)] = (steps[members] != steps[members, None]).any(axis=2)
        if before[changed].sum() > _CLEARLY_SHORTER * after[changed].sum():
            ended = hoppings.detours(centres, _SAME_LENGTH, changed)
            ended -= hoppings.detours(moved, _SAME_LENGTH, changed)
            (certain if ended > _MANY_DETOURS else doubtful)[members] = steps[members]
    return certain, doubtful


def seem_reduced(centres: np.ndarray, hoppings: Hoppings) -> bool:
    """Whether the same numbers would suit the hoppings better as reduced coordinates."""
    if abs(centres).max() > ANGSTROM:
        return False
    if_reduced = _in_best_cells(centres / ANGSTROM @ hoppings.lattice, hoppings)
    return hoppings.slack(_in_best_cells(centres, hoppings)) > _SHORTER * hoppings.slack(if_reduced)


def _in_best_cells(centres: np.ndarray, hoppings: Hoppings) -> np.ndarray:
    return centres + hoppings.shortest_steps(centres) @ hoppings.lattice


def _other_spin_order(
    centres: np.ndarray, hoppings: Hoppings, spinors: bool
) -> tuple[SpinOrder | None, bool]:
    """The order of the hoppings, if it is not that of the centres; and whether that is certain.

    Certainty takes two of three witnesses: that the model has spin, that the hoppings of partners
    are alike in the other order, and that it shortens the hops. The last two can each be deceived,
    by two layers that mirror each other or by the two atoms of a dimer.
    """
    if (listed_order := order_of(centres, hoppings.lattice)) is None:
        return None, False
    other, unlike, model = listed_order.other, listed_order.misfit(hoppings), hoppings.model
    by_partners = unlike > max(_LIKE_PARTNERS, _FAR_MORE_ALIKE * other.misfit(hoppings))
    own = _in_best_cells(centres, hoppings)
    reordered = _in_best_cells(centres[other.from_other(len(centres))], hoppings)
    before, after = hoppings.lengths(own).sum(), hoppings.lengths(reordered).sum()
    if after > _SHORTER * before:
        return None, False
    shorter = before > _SHORTER * after
    ended = _detours(own, hoppings) - _detours(reordered, hoppings)
    by_lengths = shorter and ended > _MANY_DETOURS / 2
    has_spin = spinors or (
        shorter and has_kramers_pairs(model.cells, model.hamiltonian, model.periodic)
    )
    if has_spin + (by_partners and unlike > _NO_PARTNERS) + by_lengths >= 2:
        return other, True
    return (other if by_lengths or (has_spin and by_partners) else None), False
