"""The tables that a job names, a pulse's and the interaction's, in the job's order and units."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from ..common.errors import InputError
from ..common.files import naming, read_text
from ..common.tables.columns import ARBITRARY, ATOMIC, Column, Layout, Quantity, named_columns
from ..common.tables.rows import MOST_BYTES, Rows, read_rows
from .pulses.keys import ENVELOPE, STRENGTH_KEYS
from .units import ANGSTROM, EV, FS, MV_PER_CM, SPEED_OF_LIGHT

_ANGSTROM = r"å|a|aa|ang\.?|[aå]ngstr(?:o|ö|oe)ms?"
_HARTREE, _BOHR = r"h|ha|e ?h|hartrees?", r"b|bohrs?|a ?0"
_VOLTS = {"(?:G|giga) ?": 1e9, "(?-i:M ?|m(?=v))|mega ?": 1e6, "k(?:ilo)? ?": 1e3, "e?": 1}
_VOLTS |= {"(?-i:m(?=V))": 1e-3}
_METRES = {"m|met(?:er|re)": 1, "cm": 1e-2, "mm": 1e-3, "[μu]m": 1e-6, "nm": 1e-9, _ANGSTROM: 1e-10}
_TIMES = {"as|attosec(?:ond)?s?": 1e-3, "": 1, "fs|fsec|femtosec(?:ond)?s?": 1}
_TIMES |= {"ps|psec|picosec(?:ond)?s?": 1e3, "ns|nsec|nanosec(?:ond)?s?": 1e6}
_TIMES |= {"s|secs?|seconds?|SI units": 1e15, rf"{ATOMIC}|(?:hbar|ħ)/(?:{_HARTREE})": 1 / FS}
_TIMES |= {"(?:hbar|ħ)/eV": 1 / (EV * FS)}
_FIELDS = {
    f"(?:{prefix})(?:V|volts?)/(?:{length})": volts / metres / 1e8
    for prefix, volts in _VOLTS.items()
    for length, metres in _METRES.items()
}
_FIELDS |= {"SI units": 1e-8}
_FIELDS |= {"": 1, f"{ATOMIC}|(?:{_HARTREE})/(?:{_BOHR})": 1 / MV_PER_CM, ARBITRARY: math.nan}
# In fs MV/cm. Octopus gives eA in Gaussian units, as an energy, so that E = -(dA/dt) / c.
_GAUSSIAN = 1 / (SPEED_OF_LIGHT * MV_PER_CM * FS)
_POTENTIALS = {_HARTREE: _GAUSSIAN, "eV": _GAUSSIAN * EV, "(?:hbar|ħ)/bohr": 1 / (MV_PER_CM * FS)}
_POTENTIALS |= {"(?:V[ *]?fs|fs[ *]?V)/nm": 10, f"(?:V[ *]?fs|fs[ *]?V)/(?:{_ANGSTROM})": 100}
_ANY = {"": 1, f"{ARBITRARY}|{ATOMIC}": 1}
_EXAMPLES = {
    "field": "MV/cm, V/m, V/nm or V/Å",
    "vector potential": "V fs/nm or ħ/bohr (E = -dA/dt), or Octopus's H or eV (E = -dA/dt / c)",
}

_PULSE = Layout(
    {
        "time": Quantity(
            "time delay|times?|t|delay|tau|τ|zeit|temps|tiempo|tempo",
            _TIMES,
            "the time, in as, fs, ps, ns, s, ħ/eV or a.u.",
        ),
        "field": Quantity(
            "(?:e[- ]?|electric |laser |thz )?field(?: strength| amplitude)?|[ef]|amplitude|signal"
            "|feld(?:stärke)?|champ|campo",
            _FIELDS,
        ),
        "vector potential": Quantity("vector potential|ac?", _POTENTIALS),
        "intensity": Quantity("intensity|(?-i:I)|power", _ANY),
        "modulus": Quantity(r"(?:field )?envelope|env|\|E\||abs E?|abs|magnitude", _ANY | _FIELDS),
        "phase": Quantity(
            "(?:temporal )?phase|phi|φ",
            {"": 1, "rad|radians?": 1, "deg|degrees?|°": math.pi / 180, "pi|π": math.pi},
            "the phase, in rad, deg or π",
        ),
    },
    ["time"],
    r"(?-i:[nij])|(?:re|real|im|imag|imaginary|sigma|position|(?:\w+ )?current)(?: .*)?",
    [["t", "E"], ["t", "Ex", "Ey"], ["t", "Ex", "Ey", "Ez"]],
    "columns: {{{0}: E (V/nm)}} or {{{0}: ignore}}. GPAW's pulse takes columns: "
    "[t (a.u.), E (a.u.), ignore]",
)
_INTERACTION = Layout(
    {
        "distance": Quantity(
            "r|distance|radius|separation",
            {"": 1, _ANGSTROM: 1, "nm": 10, "pm": 0.01, "m|SI units": 1e10}
            | {f"{ATOMIC}|{_BOHR}": 1 / ANGSTROM},
            "the distance, in Å, nm or bohr",
        ),
        "interaction": Quantity(
            "[wvu]|energy|(?:screened )?(?:interaction|potential)",
            {"": 1, "eV": 1, "me ?V": 1e-3, "J|SI units": 6.241509074e18}
            | {"ry|ryd|rydbergs?": 0.5 / EV, f"{ATOMIC}|{_HARTREE}": 1 / EV},
            "the interaction, in eV, meV, Ry or hartree",
        ),
    },
    ["distance"],
    "(?-i:[nij])",
    [["r", "W"]],
    "columns: {{{0}: W (eV)}} or {{{0}: ignore}}",
)
# No solid bears this many atomic units. Such an "a.u." stands for arbitrary units.
_NO_ATOMIC_FIELD = 0.5


def with_table(keys: dict[str, Any], path: Path, is_interaction: bool) -> dict[str, Any]:
    """The keys of a pulse, or of the interaction, with the file's rows under `table`.

    `columns` speaks of the file, and so stays only where the rows are an envelope.
    """
    rest = {key: value for key, value in keys.items() if key != "columns"}
    meanings, content = keys.get("columns") or (), read_text(path, MOST_BYTES)
    with naming(path):
        rows = read_rows(content)
        columns = named_columns(rows, _INTERACTION if is_interaction else _PULSE, meanings)
        if is_interaction:
            r, W = _one(columns, "distance"), _one(columns, "interaction")
            return rest | {"table": _rising(rows, r, W).tolist()}
        rescaled = any(keys.get(name) is not None for name in STRENGTH_KEYS)
        return rest | _field(rows, columns, rescaled)


def _field(rows: Rows, columns: list[Column], rescaled: bool) -> dict[str, list]:
    """The time in fs, and one or three components in MV/cm or else an envelope.

    A `rescaled` field may have any unit.
    """
    time, held = _one(columns, "time"), {column.quantity: column for column in columns}
    E, A = ([x for x in columns if x.quantity == name] for name in ("field", "vector potential"))
    if "phase" in held and len(E) == 1 and np.nanmin(E[0].values) >= 0:
        held["modulus"] = E.pop()
    if not (E or A):
        return {"table": _rising(rows, time, *_envelope(held)).tolist(), "columns": ENVELOPE}
    table = _rising(rows, time, *_components(E or A, held["time"], rescaled))
    if not E:
        table = _minus_derivative(table)
    elif A and A[0].size in (_GAUSSIAN, _GAUSSIAN * EV):  # Octopus gives each laser its columns
        raise InputError(
            "has both a field and a vector potential, perhaps of two lasers. Give each a pulse, "
            f"and leave the other's columns out, as in columns: {{{A[0].label!r:.40}: ignore}}"
        )
    return {"table": table.tolist()}


def _one(columns: list[Column], quantity: str) -> np.ndarray:
    if len(found := [column for column in columns if column.quantity == quantity]) != 1:
        labels = ", ".join(column.label for column in found or columns)
        raise InputError(f"should have one column for the {quantity}, but has {labels!r:.100}")
    return found[0].size * found[0].values


def _rising(rows: Rows, against: np.ndarray, *values: np.ndarray) -> np.ndarray:
    """A row with an empty cell is left out, and so interpolated. A longer gap would be a guess."""
    whole = np.isnan(values).sum(axis=0) == 0
    rows.refuse(whole & np.isnan(against), "should hold a number in its empty cell")
    within = (whole.cumsum() > 0) & (whole[::-1].cumsum()[::-1] > 0)
    rows.refuse(within & ~whole & ~np.roll(whole, -1), "starts a gap of empty cells")
    table = np.column_stack([against, *values])[whole]
    return table[::-1] if (np.diff(table[:, 0]) < 0).all() else table


def _envelope(held: dict[str, Column]) -> tuple[np.ndarray, np.ndarray]:
    """The intensity and the phase."""
    if "phase" in held and held.keys() & {"intensity", "modulus"}:
        intensity = held["intensity"].values if "intensity" in held else held["modulus"].values ** 2
        return intensity, held["phase"].size * held["phase"].values
    raise InputError(
        "none of its columns is an electric field or a vector potential, nor are two an envelope's "
        "intensity and phase. Say what they hold, as in columns: {2: E (V/nm)}"
    )


def _minus_derivative(table: np.ndarray) -> np.ndarray:
    from scipy.interpolate import make_interp_spline  # slow to import, and seldom needed

    if len(table) < 8 or np.diff(time := table[:, 0]).min() <= 0:
        raise InputError("should have 8 rows or more, at rising times")
    return np.c_[time, -make_interp_spline(time, table[:, 1:], k=5)(time, nu=1)]


def _components(columns: list[Column], time: Column, rescaled: bool) -> list[np.ndarray]:
    """The only one, or else x, y and z. A unit that is written once holds for all."""
    first = next((column for column in columns if column.unit), columns[0])
    named = {
        x.axis: np.nan_to_num((x if x.unit else first).size, nan=1) * x.values for x in columns
    }
    if len(named.keys() - {""}) != len(columns) > 1:
        raise InputError(
            f"has {len(columns)} columns of field ({', '.join(x.label for x in columns):.100}), "
            "not one for each axis. Say what they hold, by number: columns: {2: Ex, 3: ignore}"
        )
    atomic, peak = first.size == 1 / MV_PER_CM, np.nanmax(np.abs([x.values for x in columns]))
    arbitrary = [x for x in [first, *columns] if math.isnan(x.size) and (x.unit or x is first)]
    if not rescaled and (arbitrary or (atomic and peak >= _NO_ATOMIC_FIELD)):
        raise InputError(
            f"its {first.quantity} peaks at {peak:.3g} in unknown or arbitrary units. Name one "
            f"such as {_EXAMPLES[first.quantity]}, or give peak_field_MV_cm or intensity_W_cm2"
        )
    if not rescaled and ((atomic and not time.unit) or (time.size == 1 / FS and not first.unit)):
        raise InputError(
            "its heading names atomic units for only one of the time and the field. Give each its "
            "unit, as t (fs), E (a.u.)"
        )
    zero = np.zeros(len(first.values))
    return [*named.values()] if len(named) == 1 else [named.get(axis, zero) for axis in "xyz"]
