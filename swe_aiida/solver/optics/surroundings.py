"""The key `surroundings`: what lies above and below the crystal. Light comes from above."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ...common.inputs import Section, validate
from ...common.key_types import Table
from ..units import NANOMETRE
from .media import MEDIA, Constant, Medium, Tabulated
from .stack import Cladding

THICKEST_NM = 3e6
_MOST_LAYERS = 100


@dataclass(frozen=True)
class Surroundings:
    """The two dielectric constants that screen a sheet."""

    above: float = 1.0
    below: float = 1.0

    @classmethod
    def substrate(cls, mean: float) -> "Surroundings":
        """With vacuum above, and this mean of the two."""
        return cls(1.0, 2 * mean - 1)

    @property
    def mean(self) -> float:
        return (self.above + self.below) / 2


class RecordKeys(Section):
    """A file of optical constants, once it has been read: rows of photon energy in eV, n and k."""

    name: str
    table: Table

    @model_validator(mode="after")
    def _is_passive(self) -> Self:
        rows = np.array(self.table)
        if rows.shape[1] != 3 or rows[:, 1].min() <= 0 or rows.min() < 0:
            raise ValueError(f"{self.name} should give n above 0, and k from 0 up")
        return self


def _checked_medium(given: Any) -> Any:
    if isinstance(given, str) and given.lower() in MEDIA:
        return given.lower()
    if isinstance(given, RecordKeys) or (isinstance(given, dict) and "table" in given):
        return validate(RecordKeys, given, "the optical constants")
    if isinstance(given, bool) or not isinstance(given, int | float) or not 1 <= given <= 1e6:
        raise ValueError(
            f"should be one of {', '.join(MEDIA)}, or a dielectric constant from 1 up, or a file "
            f"of n and k such as SiO2.yml; got {given!r:.60}"
        )
    return given


_Name: Any = Literal[*MEDIA]  # type: ignore[valid-type]
_Medium: Any = _Name | Annotated[float, Field(ge=1)] | RecordKeys


class LayerKeys(Section):
    medium: Annotated[_Medium, BeforeValidator(_checked_medium)]
    thickness_nm: Annotated[float, Field(ge=0, le=THICKEST_NM)]


def _is_layer(given: Any) -> bool:
    return isinstance(given, LayerKeys) or (isinstance(given, dict) and "table" not in given)


def _checked_side(given: Any) -> Any:
    if not (_is_layer(given) or isinstance(given, list)):
        return _checked_medium(given)
    items = given if isinstance(given, list) else [given]
    if not 0 < len(items) <= _MOST_LAYERS or not all(map(_is_layer, items[:-1])):
        raise ValueError(
            f"should list up to {_MOST_LAYERS} layers from the crystal outwards, of which only the "
            "last may lack a thickness, as [{medium: silica, thickness_nm: 90}, silicon]"
        )
    return [
        validate(LayerKeys, x, f"layer {n}") if _is_layer(x) else _checked_medium(x)
        for n, x in enumerate(items, start=1)
    ]


_Side: Any = Annotated[list[LayerKeys | _Medium] | _Medium, BeforeValidator(_checked_side)]


def _medium(keys: Any) -> Medium:
    if isinstance(keys, RecordKeys):
        return Tabulated(keys.name, np.array(keys.table))
    return MEDIA[keys] if isinstance(keys, str) else Constant(keys)


def _cladding(side: Any) -> Cladding:
    items = side if isinstance(side, list) else [side]
    layers = [x for x in items if _is_layer(x) and x.thickness_nm]
    outside = Constant() if _is_layer(items[-1]) else _medium(items[-1])
    return Cladding(tuple((_medium(x.medium), x.thickness_nm * NANOMETRE) for x in layers), outside)


class SurroundingsKeys(Section):
    above: _Side = "vacuum"
    below: _Side = "vacuum"

    def claddings(self) -> tuple[Cladding, Cladding]:
        return _cladding(self.above), _cladding(self.below)

    def media(self) -> Surroundings:
        """Of the two that touch the crystal."""
        return Surroundings(*(side.media[0].dielectric for side in self.claddings()))

    @property
    def are_clear_half_spaces(self) -> bool:
        """So that two constants can stand for them."""
        return all(isinstance(x, float | str) and x != "silicon" for _, x in self)
