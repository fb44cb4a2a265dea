"""The kinds of value that the keys of input files take."""

from itertools import pairwise
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    field_validator,
)


def naming_one_fault(key: str, wanted: str) -> Any:
    """A validator for a key of several forms, where pydantic would name a fault for each."""

    def validator(given: Any, check: ValidatorFunctionWrapHandler) -> Any:
        try:
            return check(given)
        except ValidationError:
            raise ValueError(f"should be {wanted}; got {given!r:.60}") from None

    return field_validator(key, mode="wrap")(validator)


def _three(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 3:
        raise ValueError(f"should be a list of three values; got {value!r:.60}")
    return value


def _name_or_vector(value: Any, check: Any) -> Any:
    """Names the fault of the vector alone, not also that it is no string."""
    if isinstance(value, str):
        return value
    if type(value) is int or (isinstance(value, list) and len(value) == 1):
        raise ValueError(
            f'should be three numbers, or a name; got {value!r:.60}. Quote Miller indices: "[110]"'
        )
    try:
        vector = check(_three(value))
    except ValidationError:
        raise ValueError(f"should be three numbers; got {value!r:.60}") from None
    if not any(vector):
        raise ValueError("should not be zero; along x is [1, 0, 0]")
    return vector


def _ascending_rows(rows: list[list[float]]) -> list[list[float]]:
    if len({len(row) for row in rows}) != 1 or len(rows[0]) < 2:
        raise ValueError("every row should hold as many numbers as the first, and two at least")
    for number, (row, following) in enumerate(pairwise(rows), start=2):
        if following[0] <= row[0]:
            raise ValueError(f"the first column should rise, but does not in row {number}")
    return rows


def _spread_out(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    start, stop, count = (value.get(key) for key in ("start", "stop", "count"))
    numbers = all(type(x) in (int, float) for x in (start, stop))
    if len(value) != 3 or not numbers or type(count) is not int or not 2 <= count <= MOST_VALUES:
        raise ValueError(
            f"should be a list, or such as {{start: 0, stop: 60, count: 13}} with at most "
            f"{MOST_VALUES} values; got {value!r:.60}"
        )
    return [round(start + (stop - start) * i / (count - 1), 12) for i in range(count)]  # type: ignore[operator]


MOST_VALUES = 2000

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Time = Annotated[float, Field(ge=-1e9, le=1e9)]
Tolerance = Annotated[float, Field(ge=1e-8, le=0.5)]
Count = Annotated[int, Field(ge=1, le=10**9)]
Shape = Annotated[tuple[Count, Count, Count], BeforeValidator(_three)]
Vector = Annotated[tuple[float, float, float], BeforeValidator(_three)]
Direction = Annotated[tuple[float, float, float] | str, WrapValidator(_name_or_vector)]
Axes = Annotated[tuple[bool, bool, bool], BeforeValidator(_three)]
Table = Annotated[list[list[float]], Field(min_length=2), AfterValidator(_ascending_rows)]

# With these, a list may also be given as {start, stop, count}.
SERIES = BeforeValidator(_spread_out)
SOME = Field(min_length=1, max_length=MOST_VALUES)
