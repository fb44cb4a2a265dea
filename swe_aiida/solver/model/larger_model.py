"""A model of the same crystal with more bands, which serves only to judge a model's harmonics."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

_PREFIX = "larger_"


@dataclass(frozen=True, eq=False)
class Hoppings:
    """An insulator, in atomic units. Its cells are Cartesian, so any lattice vectors suit it."""

    hops: np.ndarray  # (nR, 3)
    blocks: np.ndarray  # (4, nR, M, M): h, x, y and z
    filled_bands: int


@dataclass(frozen=True, eq=False)
class LargerModel(Hoppings):
    photon_reach: float  # up to which it can stand for the crystal

    def arrays(self) -> dict[str, Any]:
        """By their names in a model's file or node."""
        return {_PREFIX + name: np.asarray(value) for name, value in vars(self).items()}

    @classmethod
    def among(cls, arrays: Mapping[str, np.ndarray]) -> Self | None:
        if f"{_PREFIX}hops" not in arrays:
            return None
        hops, blocks, filled, reach = (arrays[_PREFIX + each.name] for each in fields(cls))
        return cls(hops, blocks, int(filled), float(reach))
