"""The position operator of a model, from whichever of its files give it, with what that implies."""

from functools import cached_property

import numpy as np

from ...units import ANGSTROM
from ..tight_binding import Model
from ..vacuum import Incomplete, across_vacuum
from .centres import listed, mended, seem_reduced
from .companions import Facts
from .hoppings import Hoppings

# Wannier90 takes r_aa(R) from a logarithm. Where that jumps to another branch, r_aa(0) leaves the
# centre, and r_aa(R) grows far beyond its usual hundredths of an angstrom.
_OFF_CENTRE, _SCRAMBLED = 0.1 * ANGSTROM, 0.5 * ANGSTROM
_DIAGONAL = "the centres in the position matrix"


class Position:
    """Makes r(R), in bohr, for a model as it was read and the `files` beside it, by their names.

    What it had to assume or to mend is added to `warnings`.
    """

    def __init__(self, model: Model, files: dict[str, Facts], warnings: list[str]) -> None:
        self.model, self.warnings = model, warnings
        self._along = model.axes.T @ model.axes  # projects on the periodic directions
        self._across = np.eye(3) - self._along
        # Lists of centres, the best first: true ones, then the atoms that orbitals were put on.
        stated = {f"the centres in {name}": f.centres for name, f in files.items()}
        on_atoms = {f"the atoms' places in {name}": f.on_atoms for name, f in files.items()}
        self._stated = [(source, x) for source, x in stated.items() if x is not None]
        self._sources = self._stated + [(s, x) for s, x in on_atoms.items() if x is not None]

    def of_given_centres(self, centres: np.ndarray) -> np.ndarray:
        if seem_reduced(centres, self._hoppings):
            self.warnings.append(
                "centres_angstrom seems to hold reduced coordinates, which would suit the hoppings "
                "better. They were taken as Cartesian, so the response may be several times off"
            )
            return self._with_centres(centres)
        return self._checked(centres, "the places in centres_angstrom")

    def without_matrix(self) -> np.ndarray:
        if not self._sources:
            raise Incomplete(
                "it has no position matrix, and nothing says where its orbitals lie. The optical "
                "response depends on their centres: put the _r.dat, _centres.xyz or .wout of the "
                "run beside it, or give model.centres_angstrom"
            )
        source, centres = self._sources[0]
        self.warnings.append(
            f"there is no position matrix (_tb.dat or _r.dat), so r holds only {source}. Dipoles "
            "between orbitals are lost: peaks keep their energies, but may change in height "
            "by a third"
        )
        return self._checked(centres, source)

    def from_matrix(self, from_wannier90: bool) -> np.ndarray:
        model, r = self.model, self.model.position
        # A converter that has no position matrix may fill its place with zeros.
        if not r.any() and self._sources and self._sources[0][1].any():
            return self.without_matrix()
        diagonal = np.diagonal(r, axis1=2, axis2=3).real.transpose(1, 2, 0)
        elsewhere = np.delete(diagonal, model.home, axis=0).reshape(-1, 3)
        own = self._in_one_piece(model.centres)
        source, stated = self._stated[0] if self._stated else ("", own)
        off = stated - own
        off -= np.rint(off @ np.linalg.inv(model.lattice)) @ model.lattice
        if abs(off @ self._along).max() > _OFF_CENTRE:
            if (better := self._better_centres(own, stated, source)) is not None:
                return self._with_centres(better)
        elif abs(np.vstack([5 * off, elsewhere]) @ self._across).max() > _SCRAMBLED:
            return self._checked(self._unscrambled(own), _DIAGONAL, np.tensordot(self._along, r, 1))
        if abs(elsewhere @ self._along).max(initial=0) > 2 * _SCRAMBLED:
            self.warnings.append(
                "the position matrix looks scrambled: a diagonal element between cells exceeds "
                "1 A. Run Wannier90 on a denser grid, or with the atoms nearer to the origin"
            )
        self._in_one_piece(model.centres, tell=True)
        if not from_wannier90:
            return self._with_centres(own, r)
        self._check_height(own)
        return self._checked(own, _DIAGONAL, r)

    @cached_property
    def _hoppings(self) -> Hoppings:
        return Hoppings(self.model)

    def _with_centres(self, centres: np.ndarray, r: np.ndarray | None = None) -> np.ndarray:
        """`r` with these centres on its diagonal; with no `r`, the centres alone."""
        r, each = np.zeros_like(self.model.position) if r is None else r.copy(), range(len(centres))
        r[:, self.model.home, each, each] = centres.T
        return r

    def _checked(self, centres: np.ndarray, source: str, r: np.ndarray | None = None) -> np.ndarray:
        """The same, after the centres were held against the hoppings."""
        centres, spinors = self._in_one_piece(centres, tell=True), bool(self.model.spinors)
        centres, order = mended(centres, self._hoppings, spinors, source, self.warnings)
        return self._with_centres(centres, None if r is None else r[..., order[:, None], order])

    def _in_one_piece(self, centres: np.ndarray, tell: bool = False) -> np.ndarray:
        steps = across_vacuum(centres, self.model.lattice, self.model.periodic)
        if steps.any() and tell:
            self.warnings.append(
                f"the centres of orbitals {listed(steps)} lay across the vacuum from the others, "
                "and were moved back by a lattice vector"
            )
        return centres + steps @ self.model.lattice

    def _better_centres(self, own: np.ndarray, stated: np.ndarray, name: str) -> np.ndarray | None:
        own, stated = (
            mended(self._in_one_piece(x), self._hoppings, False, name, [])[0] for x in (own, stated)
        )
        if self._hoppings.lengths(own).sum() <= 1.01 * self._hoppings.lengths(stated).sum():
            self.warnings.append(f"{name} are not those of the position matrix, and are ignored")
            return None
        self.warnings.append(
            f"the position matrix is scrambled: its diagonal does not match {name}, which suit the "
            "hoppings better. So r holds only those centres, and dipoles between orbitals are lost"
        )
        return stated

    def _unscrambled(self, own: np.ndarray) -> np.ndarray:
        """Along the crystal r is sound; across the vacuum, only the centres can be saved."""
        # Without guiding centres, Wannier90's list of centres is as wrong as r's diagonal.
        sound = (s for s in self._sources if abs((s[1] - own) @ self._across).max() > _OFF_CENTRE)
        source, heights = next(sound, ("one height for all orbitals", np.zeros_like(own)))
        self.warnings.append(
            "the position matrix is scrambled across the vacuum, as Wannier90 leaves it for atoms "
            f"in the middle of the cell. That part of it holds only {source}, so the response to a "
            "field that way is not to be trusted. Run Wannier90 with the atoms at the origin"
        )
        return own @ self._along + self._in_one_piece(heights) @ self._across

    def _check_height(self, centres: np.ndarray) -> None:
        """Finite differences across the vacuum scale each dipole by cos(2 pi height / cell)."""
        model = self.model
        height = centres.mean(axis=0) @ np.linalg.inv(model.lattice) * ~np.array(model.periodic)
        dipoles = np.tensordot(self._across, model.position, 1) * (1 - np.eye(len(centres)))
        if np.cos(2 * np.pi * height).min() < 0.9 and abs(dipoles).max() > 1e-3:
            self.warnings.append(
                "the atoms lie far from the origin across the vacuum, where Wannier90's dipoles in "
                "that direction are wrong: the response to a field that way is not to be trusted"
            )
