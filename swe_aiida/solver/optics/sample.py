"""The key `sample`: the crystal as it lies in the beam, with what is above and below it."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, field_validator

from ...common.inputs import Section
from ..units import NANOMETRE
from .media import Tabulated
from .stack import Cladding, Slab
from .surroundings import THICKEST_NM

# A sheet is a film of this thickness, across which light gains no phase to speak of.
_SHEET = 1e-3


class SampleKeys(Section):
    thickness_nm: Annotated[float, Field(ge=0.01, le=THICKEST_NM)] | None = None
    method: Literal["auto", "film", "plate"] = "auto"
    max_layers: Annotated[int, Field(ge=3, le=256)] = 64
    incidence_deg: float = 0.0

    @field_validator("incidence_deg")
    @classmethod
    def _is_normal(cls, angle: Any) -> Any:
        if angle:
            raise ValueError(
                f"oblique incidence is not supported, so it should be 0; got {angle:g}"
            )
        return angle


@dataclass(frozen=True)
class Sample:
    keys: SampleKeys
    above: Cladding
    below: Cladding

    @property
    def is_sheet(self) -> bool:
        return self.keys.thickness_nm is None

    @property
    def thickness(self) -> float:
        return self.keys.thickness_nm * NANOMETRE if self.keys.thickness_nm else _SHEET

    @property
    def per_volume(self) -> float:
        """Turns what a sheet has for each area, or bulk for each volume, into the latter."""
        return 1 / self.thickness if self.is_sheet else 1.0

    @property
    def tables(self) -> list[Tabulated]:
        return [x for x in (*self.above.media, *self.below.media) if isinstance(x, Tabulated)]

    def beyond_the_tables(self, lowest_eV: float, highest_eV: float) -> list[str]:
        """Warnings, for a spectrum over this range."""
        return [
            f"{x.name} gives n and k only from {x.rows[0, 0]:.3g} to {x.rows[-1, 0]:.3g} eV; light "
            "beyond that meets the values at those ends"
            for x in self.tables
            if x.rows[0, 0] > lowest_eV or x.rows[-1, 0] < highest_eV
        ]

    def slab(self, frequency: np.ndarray, epsilon: np.ndarray) -> Slab:
        loads = self.above.at(frequency), self.below.at(frequency)
        return Slab(frequency, epsilon, self.thickness, *loads)

    def optical_thickness(self, frequency: np.ndarray, index: np.ndarray | float) -> np.ndarray:
        """Of all layers, with a crystal of this index."""
        above, below = (side.optical_thickness(frequency) for side in (self.above, self.below))
        return above + below + index * self.thickness
