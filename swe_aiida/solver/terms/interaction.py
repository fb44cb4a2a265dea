"""The electron-electron interaction between point-like orbitals (the paper's appendix).

sheets:          W(r) = pi / (2 eps r0) [H0(s / r0) - Y0(s / r0)]
chains and bulk: W(r) = 1 / (eps s)
Hartree:         V(r) = 1 / s,    all with s = sqrt(r^2 + r_min^2)

or else W(r) is the user's table, as it stands. With the model's own screening, r0 or eps and r_min
are the crystal's, and own_screening.py adds the anisotropy and the short range.
"""

from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np
from numpy.polynomial import Chebyshev, legendre
from pydantic import Field, model_validator

from ...common.inputs import Section
from ...common.key_types import Table
from ..model import Model
from ..model.supercell import Supercell
from ..units import ANGSTROM, EV
from .hartree import Hartree
from .own_screening import OwnScreening
from .screened_exchange import ScreenedExchange
from .term import Term

# Keeps the cutoff from parting a shell of equivalent neighbours, in a lattice that a file rounded.
_MARGIN = 1 + 1e-4

Length = Annotated[float, Field(ge=1e-3, le=1e6)]


class InteractionKeys(Section):
    dielectric: Annotated[float, Field(ge=1)] | None = None
    r0_angstrom: Length | None = None
    table: Table | None = None
    r_min_angstrom: Length | None = None
    cutoff_angstrom: Length | None = None
    hartree: bool = True
    estimated: bool = False

    @model_validator(mode="after")
    def _has_one_screening(self) -> Self:
        if not self.table:
            return self
        if self.dielectric or self.r0_angstrom:
            raise ValueError("a table is the whole of W; leave out dielectric and r0_angstrom")
        if len(self.table[0]) != 2 or self.table[0][0] != 0:
            raise ValueError("table should have the columns r (angstrom) and W (eV), from r = 0 on")
        if not all(0 <= W < 1e3 for _, W in self.table):
            raise ValueError(
                "the table's W should be the repulsion of two electrons: positive, in eV"
            )
        return self

    def leaves_screening_to_model(self, dimensions: int) -> bool:
        """A sheet's `dielectric` is that of its surroundings, and says nothing of the sheet."""
        return not (self.table or self.r0_angstrom or (self.dielectric and dimensions != 2))


@dataclass(frozen=True, eq=False)
class Interaction:
    dielectric: float
    r0: float | None  # None: Coulomb's law over a dielectric constant
    r_min: float
    cutoff: float
    hartree: bool
    table: np.ndarray | None = None  # rows of r and W
    estimated: bool = False
    own: OwnScreening | None = None

    @classmethod
    def from_keys(cls, keys: InteractionKeys | None, model: Model, cell: Supercell) -> Self | None:
        if keys is None:
            return None
        table = np.array(keys.table) * [ANGSTROM, EV] if keys.table else None
        cutoff = keys.cutoff_angstrom * ANGSTROM if keys.cutoff_angstrom else cell.inner_radius
        dielectric, r0 = keys.dielectric or 1.0, keys.r0_angstrom and keys.r0_angstrom * ANGSTROM
        own = own_screening(keys, model)
        if own:
            dielectric, r0 = (
                (dielectric, own.mean / dielectric) if own.is_sheet else (own.mean, None)
            )
        return cls(
            dielectric,
            r0,
            (keys.r_min_angstrom or default_r_min_angstrom(keys, model)) * ANGSTROM,
            cutoff if table is None else min(cutoff, table[-1, 0]),
            keys.hartree,
            table,
            keys.estimated,
            own,
        )

    def terms(self) -> list[Term]:
        exchange = ScreenedExchange(self.on_cells)
        return [exchange, Hartree(self.r_min)] if self.hartree else [exchange]

    @property
    def strongest(self) -> float:
        return float(
            self.screened(np.zeros(1))[0] if self.table is None else self.table[:, 1].max()
        )

    def screened(self, distance: np.ndarray) -> np.ndarray:
        W, inside = np.zeros_like(distance), distance <= self.cutoff * _MARGIN
        if self.table is not None:
            from scipy.interpolate import pchip_interpolate  # slow to import, and seldom needed

            W[inside] = pchip_interpolate(*self.table.T, distance[inside])
            return W
        soft = np.hypot(distance[inside], self.r_min)
        bare = 1 / soft if self.r0 is None else keldysh(soft / self.r0) / self.r0
        W[inside] = bare / self.dielectric
        if self.own:
            W[inside] += self.own.unscreened(distance[inside], self.dielectric)
            W[inside] += self.own.contact(distance[inside])
        return W

    def on_cells(self, cell: Supercell, offsets: np.ndarray) -> np.ndarray:
        """W at R + offset, shape (offsets, N). Anisotropy makes its cutoff an ellipsoid."""
        if not self.own:
            return cell.radial(self.screened, offsets)
        stretch = self.own.stretch
        # The stretch may shorten a distance, and W must still end within the cutoff.
        stretched = replace(self, cutoff=self.cutoff * np.linalg.eigvalsh(stretch)[0])
        cell = replace(cell, lattice=cell.lattice @ stretch)
        return cell.radial(stretched.screened, offsets @ stretch)

    def warnings(self, cell: Supercell) -> list[str]:
        warnings = []
        if self.estimated:
            key, value = (
                ("r0_angstrom", self.r0 / ANGSTROM) if self.r0 else ("dielectric", self.dielectric)
            )
            warnings.append(
                f"the screening ({key} = {value:.3g}) is an estimate from the model's own "
                "polarisability"
            )
        if self.cutoff > cell.inner_radius * _MARGIN:
            warnings.append(
                f"interaction.cutoff_angstrom is {self.cutoff / ANGSTROM:.4g}, but the largest "
                f"sphere in the supercell has a radius of {cell.inner_radius / ANGSTROM:.4g}: the "
                "supercell's edge cuts off the screened interaction W. Enlarge the supercell"
            )
        return warnings


def own_screening(keys: InteractionKeys | None, model: Model) -> OwnScreening | None:
    """The model's, unless the job names its screening."""
    if keys and model.screening and keys.leaves_screening_to_model(model.dimensions):
        return OwnScreening(model.screening)
    return None


def default_r_min_angstrom(keys: InteractionKeys, model: Model) -> float:
    """From the orbitals' spreads, or else the lattice constant; the shortest, if they differ."""
    if own := own_screening(keys, model):
        return own.r_min / ANGSTROM
    return float(np.linalg.norm(model.shortest_vectors, axis=1).min() / ANGSTROM)


def keldysh(x: np.ndarray) -> np.ndarray:
    """pi / 2 [H0(x) - Y0(x)], which is the integral of exp(-x sinh t) over t > 0.

    Interpolated in log x: scipy's Struve function takes seconds for a large supercell.
    """
    nodes, weights = legendre.leggauss(48)

    def integral(log_x: np.ndarray) -> np.ndarray:
        x = np.exp(log_x)[:, None]
        half = np.arcsinh(36 / x) / 2
        return half[:, 0] * (np.exp(-x * np.sinh(half * (nodes + 1))) @ weights)

    log_x = np.log(x)
    low, high = log_x.min(initial=0), log_x.max(initial=0) + 0.1
    return Chebyshev.interpolate(integral, 16 + int(3 * (high - low)), (low, high))(log_x)
