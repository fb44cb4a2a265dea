"""Finds runs by what went into them and what came out."""

import difflib
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Any

from aiida import orm

from ..data.formula import composition
from ..solver import InputError
from . import columns
from .columns import CAMPAIGN_PREFIX, STATES

Range = float | tuple[float | None, float | None]
_Test = Callable[[Any], bool]
# A lone number matches what rounds to it in a table, or was converted from another unit.
_SAME = 1e-3


@dataclass(frozen=True, kw_only=True)
class Run:
    """A `swe.material` or `swe.response` that no other run called. None means unknown."""

    pk: int
    uuid: str
    label: str
    created: datetime
    state: str
    formula: str | None = None
    elements: tuple[str, ...] = ()
    functional: str | None = None
    protocol: str | None = None
    gap_eV: float | None = None
    direct_gap_eV: float | None = None
    band_distance_eV: float | None = None
    exciton_peak_eV: float | None = None
    optical_gap_eV: float | None = None
    cutoff_order: int | None = None
    harmonic: int | None = None
    harmonic_yield_au: float | None = None
    harmonic_efficiency: float | None = None
    wavelength_um: float | None = None
    peak_field_MV_cm: float | None = None
    fwhm_fs: float | None = None
    scan: str | None = None
    excitons: bool | None = None
    converged: bool | None = None
    preview: bool | None = None
    campaigns: tuple[str, ...] = ()
    model_pk: int | None = None
    failure: str | None = None

    @property
    def caveats(self) -> list[str]:
        """Why its numbers should not be quoted, if there is a reason."""
        return ["preview"] * bool(self.preview) + ["NOT CONVERGED"] * (self.converged is False)


SORT_KEYS = tuple(f.name for f in fields(Run) if f.name not in ("uuid", "harmonic", "failure"))
_RANGE_KEYS = (
    *("gap_eV", "exciton_peak_eV", "optical_gap_eV"),
    *("cutoff_order", "harmonic_yield_au", "harmonic_efficiency"),
    *("wavelength_um", "peak_field_MV_cm", "fwhm_fs"),
)


def find_runs(
    *,
    formula: str | None = None,
    elements: Iterable[str] | None = None,
    harmonic: int | None = None,
    functional: str | None = None,
    protocol: str | None = None,
    converged: bool | None = None,
    state: str | None = None,
    campaign: str | None = None,
    pks: Iterable[int] | None = None,
    sort: str = "created",
    descending: bool = False,
    limit: int | None = None,
    **ranges: Range | None,
) -> list[Run]:
    """The runs that pass every filter. An unknown value passes none, and is sorted last.

    `ranges` filter by the gaps, the harmonics and the pulse, under the names that `Run` has for
    them, as in `gap_eV=(4, None)`. `harmonic` says whose yield and efficiency are meant.
    """
    if unknown := [key for key in ranges if key not in _RANGE_KEYS]:
        raise TypeError(f"there is no filter {unknown[0]}; ranges are for {', '.join(_RANGE_KEYS)}")
    names = {"functional": functional, "protocol": protocol, "state": state}
    tests = {key: _within(key, x) for key, x in ranges.items() if x is not None}
    tests |= {key: _named(x) for key, x in names.items() if x is not None}
    tests |= _chemistry_tests(formula, elements)
    _check_choices(sort, state, limit)
    _check_harmonic(harmonic, needed=any(key.startswith("harmonic_") for key in (sort, *tests)))
    if converged is not None:
        tests["converged"] = lambda value: value == converged
    if campaign is not None:
        name = load_campaign(campaign).label.removeprefix(CAMPAIGN_PREFIX)
        tests["campaigns"] = lambda value: name in value

    left, table = columns.run_pks(pks), columns.Table(harmonic)
    for key in (key for key in table.readers if key in tests):
        left = [pk for pk, value in table.known(key, left).items() if tests[key](value)]
    if sort != "created":  # which is the order that they come in
        known = table.known(sort, left)
        ranked = sorted(known, key=lambda pk: known[pk], reverse=descending)
        left = ranked + [pk for pk in left if pk not in known]
    elif descending:
        left.reverse()
    return [Run(**row, harmonic=harmonic) for row in table.whole_rows(left[:limit])]


def load_campaign(name: str) -> orm.Group:
    """By its name, or by its group's whole label."""
    query = orm.QueryBuilder().append(orm.Group, filters={"label": {"like": f"{CAMPAIGN_PREFIX}%"}})
    groups = {group.label.removeprefix(CAMPAIGN_PREFIX): group for group in query.all(flat=True)}
    name = name.removeprefix(CAMPAIGN_PREFIX)
    if name not in groups:
        close = difflib.get_close_matches(name, groups, n=5, cutoff=0)
        hint = f"there are {', '.join(map(repr, close))}" if close else "this profile has none"
        raise InputError(f"no campaign is called {name!r}; {hint}")
    return groups[name]


def _check_choices(sort: str, state: str | None, limit: int | None) -> None:
    if sort not in SORT_KEYS:
        raise InputError(f"sort should be one of {', '.join(SORT_KEYS)}; got {sort!r}")
    if state is not None and state not in STATES:
        raise InputError(f"state should be one of {', '.join(STATES)}; got {state!r}")
    if limit is not None and limit < 0:
        raise InputError(f"limit should not be negative; got {limit}")


def _check_harmonic(harmonic: int | None, needed: bool) -> None:
    if harmonic is None and needed:
        raise InputError("to filter or sort by a yield or an efficiency, say whose with `harmonic`")
    if harmonic is not None and not (isinstance(harmonic, int) and harmonic > 0):
        raise InputError(f"harmonic should be a whole number from 1 up; got {harmonic!r}")


def _named(name: str) -> _Test:
    return lambda value: value.lower() == name.lower()


def _within(key: str, given: Range) -> _Test:
    try:
        if isinstance(given, tuple | list):
            least, most = given
            least, most = -math.inf if least is None else least, math.inf if most is None else most
        else:
            least, most = given - _SAME * abs(given), given + _SAME * abs(given)
        low, high = float(least), float(most)
        ordered = low <= high
    except (TypeError, ValueError):
        ordered = False
    if not ordered:
        raise InputError(f"{key} should be a number, or a range from less to more; got {given!r}")
    return lambda value: low <= value <= high


def _chemistry_tests(formula: str | None, elements: Iterable[str] | None) -> dict[str, _Test]:
    tests: dict[str, _Test] = {}
    if formula is not None:
        if not (wanted := composition(formula)):
            raise InputError(f"formula should be written as BN or MoS2 is; got {formula!r}")
        tests["formula"] = lambda value: composition(value) == wanted
    if symbols := {elements} if isinstance(elements, str) else set(elements or ()):
        for symbol in symbols:
            if composition(symbol) != ((symbol, 1),):
                raise InputError(f"elements should be symbols such as Mo or S; got {symbol!r}")
        tests["elements"] = symbols.issubset
    return tests
