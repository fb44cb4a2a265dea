"""The kinds of value that the keys of input files take."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field


def _three(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 3:
        raise ValueError(f"should be a list of three values; got {value!r:.60}")
    return value


Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Tolerance = Annotated[float, Field(ge=1e-8, le=0.5)]
Count = Annotated[int, Field(ge=1)]
Shape = Annotated[tuple[Count, Count, Count], BeforeValidator(_three)]
Vector = Annotated[tuple[float, float, float], BeforeValidator(_three)]
Axes = Annotated[tuple[bool, bool, bool], BeforeValidator(_three)]
