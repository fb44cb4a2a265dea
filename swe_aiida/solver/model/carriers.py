"""The key `carriers`: electrons and holes of a given density, from doping or from a pump."""

from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from ...common.errors import InputError
from ...common.inputs import Section
from ...common.key_types import NonNegative, Shape
from ..symmetry.irreducible import Wedge
from ..units import EV, KELVIN, METRE
from .bands import default_energies, default_grid
from .grid_sums import grid_energies
from .model_group import model_group
from .occupation import Occupation
from .tight_binding import Model

_UNITS = {"per_cm3": 3, "per_cm2": 2, "per_cell": 0}  # and the dimensions that they are for
_FAR = 80  # in kT: a level so far outside the bands leaves them empty, or full
_MOST_PER_STATE = 0.5  # of one band


class CarrierKeys(Section):
    electrons_per_cm3: NonNegative | None = None
    holes_per_cm3: NonNegative | None = None
    electrons_per_cm2: NonNegative | None = None
    holes_per_cm2: NonNegative | None = None
    electrons_per_cell: NonNegative | None = None
    holes_per_cell: NonNegative | None = None
    temperature_K: Annotated[float, Field(ge=1, le=1e5)] = 300.0

    def _given(self, kind: str) -> dict[str, float]:
        found = {unit: getattr(self, f"{kind}_{unit}") for unit in _UNITS}
        return {unit: x for unit, x in found.items() if x is not None}

    @model_validator(mode="after")
    def _gives_each_density_once(self) -> Self:
        counts = [len(self._given(kind)) for kind in ("electrons", "holes")]
        if max(counts) != 1:
            raise ValueError(
                "give the electrons, the holes or both, each in one unit: electrons_per_cm3: 1e19"
            )
        return self

    def check_units(self, dimensions: int) -> None:
        for kind in "electrons", "holes":
            for unit in self._given(kind):
                if _UNITS[unit] not in (0, dimensions):
                    own = next((x for x, n in _UNITS.items() if n == dimensions), "per_cell")
                    raise InputError(
                        f"carriers.{kind}_{unit} does not suit a crystal that is periodic in "
                        f"{dimensions} dimensions; give {kind}_{own}"
                    )

    def per_cell(self, kind: str, model: Model) -> float | None:
        for unit, density in self._given(kind).items():
            return density * (model.cell_size / (METRE / 100) ** n if (n := _UNITS[unit]) else 1)
        return None


@dataclass(frozen=True)
class Carriers(Occupation):
    """The `filled_bands` follow Fermi and Dirac at `hole_level`, the others at `electron_level`.

    `electrons` and `holes` are per cell. If one is None, the crystal is doped, and has one level.
    """

    electrons: float | None = None
    holes: float | None = None
    electron_level: float = 0.0
    hole_level: float = 0.0

    def __call__(self, energies: np.ndarray) -> np.ndarray:
        # Where the two kinds of band touch, a level takes the mean of their fillings.
        lower = Occupation.__call__(self, energies)
        electrons, holes = (
            self._fermi(energies - x) for x in (self.electron_level, self.hole_level)
        )
        return lower * holes + (1 - lower) * electrons

    def _fermi(self, above: np.ndarray) -> np.ndarray:
        return np.exp(-np.logaddexp(0, above / self.temperature))

    def fermi_level(self, energies: np.ndarray) -> float:
        return self.hole_level if self.electrons is None else self.electron_level

    def direct_gap(self, energies: np.ndarray) -> float:
        """Between the bands, whatever the carriers block."""
        return Occupation(self.spin_degeneracy, self.filled_bands).direct_gap(energies)

    def on_mesh(self, model: Model, shape: Shape, thirds: np.ndarray | int = 0) -> Self:
        """With the levels that give its densities on this mesh. Those of a finer one would give a
        small pocket of carriers many times too few, or too many."""
        from scipy.optimize import brentq  # slow to import

        wedge = Wedge(model_group(model), shape, thirds)
        energies, weights = grid_energies(model, wedge.k), wedge.weights
        lower = Occupation.__call__(self, energies)
        states = self.spin_degeneracy * weights[:, None] / weights.sum()

        def electrons(level: float) -> float:
            return float((states * (1 - lower) * self._fermi(energies - level)).sum())

        def holes(level: float) -> float:
            return float((states * lower * self._fermi(level - energies)).sum())

        ends = energies.min() - _FAR * self.temperature, energies.max() + _FAR * self.temperature
        if self.electrons is None or self.holes is None:
            excess = (self.electrons or 0.0) - (self.holes or 0.0)
            first = second = brentq(lambda x: electrons(x) - holes(x) - excess, *ends)
        else:
            wanted = max(self.electrons, 1e-30), max(self.holes, 1e-30)
            first = brentq(lambda x: electrons(x) - wanted[0], *ends)
            second = brentq(lambda x: holes(x) - wanted[1], *ends)
        return replace(self, electron_level=first, hole_level=second)

    def gain_range(self, energies: np.ndarray) -> float:
        return self.electron_level - self.hole_level - self.direct_gap(energies)


def with_carriers(occupation: Occupation, keys: CarrierKeys | None, model: Model) -> Occupation:
    """Added to a filling of whole bands, with the levels of the default mesh."""
    if not keys:
        return occupation
    occupation.check(energies := default_energies(model))
    spin, count = occupation.spin_degeneracy, occupation(energies).sum(axis=1).mean()
    filled = round(count)
    is_whole = abs(count - filled) < 1e-3 and 0 < filled < model.orbitals
    if not is_whole or energies[:, filled - 1].max() - energies[:, filled].min() > 1e-3 * EV:
        raise InputError(
            "carriers are added to full and empty bands, but the model is a metal, or is doped "
            "already by its chemical_potential_eV. Leave out the one or the other"
        )
    densities = {kind: keys.per_cell(kind, model) for kind in ("electrons", "holes")}
    for kind, density in densities.items():
        if (density or 0) >= _MOST_PER_STATE * spin:
            raise InputError(
                f"carriers: these are {density:.3g} {kind} in each cell, which would half fill a "
                "band or more. Check the unit"
            )
    temperature = keys.temperature_K * KELVIN
    found = Carriers(spin, filled, 0.0, temperature, densities["electrons"], densities["holes"])
    return found.on_mesh(model, default_grid(model))
