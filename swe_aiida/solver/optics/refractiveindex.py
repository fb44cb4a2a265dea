"""A record of the refractiveindex.info database: tables and dispersion formulas, in micrometres."""

from typing import Any, NamedTuple

import numpy as np

from ...common.errors import InputError
from ..pulses.keys import HC_EV_UM

_TABLES = {"tabulated nk": ("n", "k"), "tabulated n": ("n",), "tabulated k": ("k",)}
_FORMULAS = {f"formula {number}": number for number in range(1, 10)}
_POINTS, _COEFFICIENTS = 300, 17


class Curve(NamedTuple):
    """Values at rising photon energies in eV, or else at harmonic orders."""

    at: np.ndarray
    values: np.ndarray
    by_order: bool = False


def record_curves(record: dict[str, Any]) -> dict[str, Curve]:
    entries = record.get("DATA")
    if not (entries and isinstance(entries, list) and all(isinstance(x, dict) for x in entries)):
        raise InputError("should be a record of refractiveindex.info, with a list under DATA")
    curves: dict[str, Curve] = {}
    for entry in entries:
        kind = " ".join(str(entry.get("type")).lower().split())
        if kind in _TABLES:
            names, rows = _TABLES[kind], _rows(entry, "data", 1 + len(_TABLES[kind]))
        elif kind in _FORMULAS:
            names, rows = ("n",), _from_formula(_FORMULAS[kind], entry)
        else:
            raise InputError(
                f"its data have the type {kind!r:.40}; it should be {', '.join(_TABLES)}, or "
                "formula 1 to 9"
            )
        if not (np.isfinite(rows).all() and rows[:, 0].min() > 0):
            raise InputError(f"its {kind} should give a finite index at wavelengths above 0")
        wavelength, *columns = rows[rows[:, 0].argsort()[::-1]].T
        curves |= {n: Curve(HC_EV_UM / wavelength, x) for n, x in zip(names, columns, strict=True)}
    return curves


def _rows(entry: dict[str, Any], key: str, width: int | None = None) -> np.ndarray:
    lines = [line for line in str(entry.get(key, "")).splitlines() if line.strip()]
    if not lines:
        raise InputError(f"its {entry['type']} has no {key}")
    rows = []
    for line in lines:
        try:
            rows.append(np.array(line.split(), float).reshape(width or -1))
        except ValueError:
            raise InputError(
                f"each line of its {key} should hold {width or 'only'} numbers; got {line!r:.60}"
            ) from None
    return np.array(rows) if width else np.concatenate(rows)


def _from_formula(number: int, entry: dict[str, Any]) -> np.ndarray:
    shortest, longest = _rows(entry, "range" if "range" in entry else "wavelength_range", 2)[0]
    given = _rows(entry, "coefficients")
    C = np.pad(given, (0, max(_COEFFICIENTS - len(given), 1 - len(given) % 2)))
    with np.errstate(all="ignore"):
        wavelength = np.exp(np.linspace(np.log(shortest), np.log(longest), _POINTS))
        rows = np.c_[wavelength, _index(number, C, wavelength)]
    # A range may span a band of phonons, where the formula has no real index.
    real = np.isfinite(rows[:, 1])
    return rows[real] if real.any() else rows


def _index(number: int, C: np.ndarray, L: np.ndarray) -> np.ndarray:
    """The database's formulas at the wavelengths L, with C[0] for its C1."""
    pairs = [(size, other) for size, other in zip(C[1::2], C[2::2], strict=True) if size]
    first = np.full_like(L, C[0])
    match number:
        case 1:
            square = 1 + first + sum(a * L**2 / (L**2 - b**2) for a, b in pairs)
        case 2:
            square = 1 + first + sum(a * L**2 / (L**2 - b) for a, b in pairs)
        case 3:
            square = first + sum(a * L**b for a, b in pairs)
        case 4:
            poles = sum(a * L**b / (L**2 - c**d) for a, b, c, d in (C[1:5], C[5:9]) if a)
            square = first + poles + sum(a * L**b for a, b in C[9:].reshape(-1, 2))
        case 5:
            return first + sum(a * L**b for a, b in pairs)
        case 6:
            return 1 + first + sum(a / (b - L**-2) for a, b in pairs)
        case 7:
            pole = 1 / (L**2 - 0.028)
            return first + C[1:6] @ np.array([pole, pole**2, L**2, L**4, L**6])
        case 8:
            lorentz = first + C[1] * L**2 / (L**2 - C[2]) + C[3] * L**2
            square = (1 + 2 * lorentz) / (1 - lorentz)
        case _:
            square = first + C[1] / (L**2 - C[2]) + C[3] * (L - C[4]) / ((L - C[4]) ** 2 + C[5])
    return np.sqrt(square)
