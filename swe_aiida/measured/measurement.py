"""What a file holds, and the other spectra that follow from it."""

from dataclasses import dataclass

import numpy as np

from ..solver import Conductivity, InputError
from ..solver.optics import Curve, Load, complex_curve, epsilon_of
from ..solver.results import EPS0_S_PER_M_EV, SHARES, bulk_optics, sheet_optics


@dataclass(frozen=True, eq=False)
class Measurement:
    """The curves of one file, by the names of `Conductivity.optics`."""

    name: str
    curves: dict[str, Curve]
    thickness_angstrom: float | None = None  #: of the film that stands for a sheet
    is_of_one_cell: bool = False  #: its intensity is a result's `intensity_au`, not light outside

    def _beside(self, part: Conductivity) -> dict[str, Curve]:
        """With all that follows for a crystal of this kind, in the same surroundings."""
        derived = self._of_sheet(*part.surroundings) if part.surroundings else self._of_bulk()
        if part.in_sample:  # whose shares of the light depend on more than the crystal
            derived = {name: x for name, x in derived.items() if name not in SHARES}
        return derived | self.curves

    def _of_bulk(self) -> dict[str, Curve]:
        if not (epsilon := epsilon_of(self.curves)):
            return {}
        found = bulk_optics(epsilon.at, epsilon.values[:, None])
        index = found.pop("refractive_index")
        found |= {"n": index.real, "k": index.imag}
        found |= {"re_epsilon": epsilon.values.real, "im_epsilon": epsilon.values.imag}
        return {name: Curve(epsilon.at, values.ravel()) for name, values in found.items()}

    def _of_sheet(self, above: float, below: float) -> dict[str, Curve]:
        if not (
            sigma := complex_curve(self.curves, "re_sigma_S", "im_sigma_S") or self._sigma_of_film()
        ):
            return {}
        found = sheet_optics(
            sigma.values[:, None, None], *map(Load.half_space, np.sqrt([above, below]))
        )
        found |= {"re_sigma_S": sigma.values.real, "im_sigma_S": sigma.values.imag}
        return {name: Curve(sigma.at, values.ravel()) for name, values in found.items()}

    def _sigma_of_film(self) -> Curve | None:
        if not (epsilon := epsilon_of(self.curves)):
            return None
        if not self.thickness_angstrom:
            raise InputError(
                f"{self.name} holds the optical constants of a film, but the result is a sheet's. "
                "Give the thickness that they assume with --thickness, in angstrom: for a "
                "monolayer, that is usually the spacing of the layers in bulk"
            )
        susceptibility = (epsilon.values - 1) * self.thickness_angstrom * 1e-10
        return Curve(epsilon.at, -1j * EPS0_S_PER_M_EV * epsilon.at * susceptibility)
