"""Reads a measured file. In a table, the headings name the light and what was measured."""

import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from ...common.errors import InputError
from ...common.files import naming, read_text
from ...common.inputs import read_yaml
from ...common.tables.columns import (
    ARBITRARY,
    ATOMIC,
    Column,
    Layout,
    Meanings,
    Quantity,
    named_columns,
)
from ...common.tables.rows import MOST_BYTES, Rows, read_rows
from ..pulses.keys import HC_EV_UM
from ..units import SIEMENS
from .refractiveindex import Curve, record_curves

HARMONIC_QUANTITIES = "efficiency", "intensity"
OF_ONE_CELL = "intensity_au"  # the heading of an intensity that we wrote, which is also given by it

_LENGTHS_UM = {"nm|nanomet(?:er|re)s?": 1e-3, "[μu]m|microns?|micromet(?:er|re)s?": 1}
_LENGTHS_UM |= {"å|a|angstroms?": 1e-4, "m": 1e6}
_PER = r"(?:1 ?/ ?|/|per ){0}|{0} ?\^?-1"
_SHARE = {"": 1, "%|percent|pct": 0.01}, "as a fraction, or in %"
_NUMBER = {"": 1}, "with no unit"
_EPSILON, _SIGMA = "(?:eps|epsilon|ε|e|permittivity)", "(?:conserving sigma|sigma|σ|conductivity)"
_SIEMENS = {"s": 1, "ms": 1e-3, "[μu]s": 1e-6, r"e\^?2/4(?:ħ|hbar)": 1 / (4 * SIEMENS)}
_CONDUCTANCE = _SIEMENS, "in S, mS, µS or e²/4ħ"

# The light, in eV or in micrometres. Only refractiveindex.info's `wl` implies its unit.
_LIGHT = {
    "energy": Quantity(
        "(?:photon )?energy|e|hν|hv|ħω|hw", {"": 1, "e ?v": 1, "me ?v": 1e-3}, "in eV or meV"
    ),
    "wl": Quantity("wl", {"": 1} | _LENGTHS_UM, "in nm, µm or Å"),
    "wavelength": Quantity("wave ?length|lambda|λ", _LENGTHS_UM, "in nm, µm or Å"),
    "wavenumber": Quantity("wave ?number", {_PER.format("cm"): HC_EV_UM / 1e4}, "in cm^-1"),
    "frequency": Quantity("frequency|freq", {"thz": HC_EV_UM / 299.792458}, "in THz"),
    "order": Quantity("(?:harmonic )?order|harmonic", *_NUMBER),
}
_MEASURED = {
    "n": Quantity("(?:refractive index )?n|refractive index|re n", *_NUMBER),
    "k": Quantity(
        "(?:extinction coefficient )?(?:k|κ|kappa)|extinction coefficient|im n", *_NUMBER
    ),
    "re_epsilon": Quantity(f"re(?:al)? {_EPSILON}|{_EPSILON} ?(?:1|'|re|real)", *_NUMBER),
    "im_epsilon": Quantity(f"im(?:ag)? {_EPSILON}|{_EPSILON} ?(?:2|''|i|im|imag)", *_NUMBER),
    "re_sigma_S": Quantity(f"re(?:al)? {_SIGMA}|{_SIGMA} ?(?:1|re|real)", *_CONDUCTANCE),
    "im_sigma_S": Quantity(f"im(?:ag)? {_SIGMA}|{_SIGMA} ?(?:2|im|imag)", *_CONDUCTANCE),
    "reflectance_contrast": Quantity(
        "(?:reflect(?:ance|ion|ivity) )?contrast|differential reflect(?:ance|ivity)"
        "|(?:d|δ|delta ?)r ?/ ?r0?",
        *_SHARE,
    ),
    "reflectance": Quantity("reflect(?:ance|ivity|ion)|r", *_SHARE),
    "transmittance": Quantity("transmi(?:ttance|ssion)|t", *_SHARE),
    "absorbance": Quantity("absorbance|absorptance|a", *_SHARE),
    "absorption_per_cm": Quantity(
        "absorption(?: coefficient)?|alpha|α",
        {_PER.format("cm"): 1, _PER.format("[μu]m"): 1e4, _PER.format("m"): 0.01},
        "in cm^-1, µm^-1 or m^-1; a share of the light is headed absorbance",
    ),
    "efficiency": Quantity("(?:conversion )?efficiency", *_SHARE),
    "intensity": Quantity("intensity|counts|signal|yield", {"": 1, f"{ARBITRARY}|{ATOMIC}|cps": 1}),
}
_AT_MOST_ONE = "reflectance", "transmittance", "absorbance", "efficiency"
_TABLE = Layout(
    _LIGHT | _MEASURED,
    list(_LIGHT),
    # A temperature, and what `verdi data` exports beside the curves.
    r"(?:t|temp|temperature) (?:k|°c)|temperature|(?:re|im) (?:conserving )?sigma [xyz]{2}.*"
    r"|(?:parallel|perpendicular) intensity au|.*spectral fluence.*",
    [],
    "--column {0}='reflectance (%)' or --column {0}=ignore",
)
# refractiveindex.info's export has a second table, for k, below that for n.
_NEXT_TABLE = re.compile(r'(?im)^(?=[ \t,;"]*(?:wl|wavelength)\b.*[\s,;"]k[\s,;"]*$)')


def read_curves(path: Path, columns: Meanings = ()) -> dict[str, Curve]:
    """By the names of `Conductivity.optics`, or of `HARMONIC_QUANTITIES`."""
    content = read_text(path, MOST_BYTES)
    is_record = path.suffix.lower() in (".yml", ".yaml") or re.search(r"(?m)^DATA:\s*$", content)
    record = read_yaml(path, MOST_BYTES) if is_record else None
    with naming(path):
        if re.match(r"(?i)\s*<(!doctype|html)", content):
            raise InputError("is a web page. Save the page's CSV file, or its database record")
        return record_curves(record) if record else _table_curves(content, columns)


def epsilon_of(curves: dict[str, Curve]) -> Curve | None:
    if index := complex_curve(curves, "n", "k"):
        return Curve(index.at, index.values**2)
    return complex_curve(curves, "re_epsilon", "im_epsilon")


def complex_curve(curves: dict[str, Curve], real: str, imaginary: str) -> Curve | None:
    """Where both parts are known; each may have energies of its own."""
    if not (real in curves and imaginary in curves):
        return None
    first, second = curves[real], curves[imaginary]
    at = np.union1d(first.at, second.at)
    at = at[(at >= max(first.at[0], second.at[0])) & (at <= min(first.at[-1], second.at[-1]))]
    re, im = (np.interp(at, x.at, x.values) for x in (first, second))
    return Curve(at, re + 1j * im) if at.size else None


def optical_constants(path: Path) -> np.ndarray:
    """Rows of photon energy in eV, n and k. A medium with no k is clear."""
    curves = read_curves(path)
    if n := curves.get("n"):
        k = curves.get("k") or Curve(n.at, 0 * n.at)
        at = np.union1d(n.at, k.at.clip(n.at[0], n.at[-1]))
        return np.c_[at, np.interp(at, n.at, n.values), np.interp(at, k.at, k.values)]
    if not (epsilon := epsilon_of(curves)):
        raise InputError(
            f"{path} holds {', '.join(curves)}, but a medium needs n, or eps1 and eps2"
        )
    index = np.sqrt(epsilon.values)
    return np.c_[epsilon.at, index.real, index.imag]


def _table_curves(content: str, meanings: Meanings) -> dict[str, Curve]:
    curves: dict[str, Curve] = {}
    for table in _tables(content):
        for column, curve in _curves(read_rows(table), meanings):
            # Of the polarisations in our own files, the first is taken.
            if column.quantity in curves and "_along_" not in column.label:
                raise InputError(
                    f"two columns hold {column.quantity}. Give each sample a file of its own, or "
                    "leave one out by its number, as in --column 3=ignore"
                )
            curves.setdefault(column.quantity, curve)
            if column.label == OF_ONE_CELL:
                curves[OF_ONE_CELL] = curve
    return curves


def _tables(content: str) -> list[str]:
    """Each with its lines at the numbers that they have in the file."""
    for match in _NEXT_TABLE.finditer(content):
        before = content[: match.start()]
        if len(re.findall(r'(?m)^[ \t,;"]*[\d.,]+(?:[eE][-+]?\d+)?[ \t,;"]+[\d.]', before)) > 1:
            return [before, "\n" * before.count("\n") + content[match.start() :]]
    return [content]


def _curves(rows: Rows, meanings: Meanings) -> Iterator[tuple[Column, Curve]]:
    columns = named_columns(rows, _TABLE, meanings)
    lights = [column for column in columns if column.quantity in _LIGHT]
    if not 0 < len(lights) < len(columns):
        raise InputError(
            f"its columns are headed {', '.join(x.label for x in columns)!r:.100}. Name the light "
            "and what was measured, as in 'energy (eV), n, k' or 'wavelength (nm), reflectance (%)'"
        )
    light = lights[0]
    for before, column in pairwise([light, *columns]):
        if column.quantity not in _LIGHT:
            yield column, _curve(rows, light, column)
        elif before.quantity not in _LIGHT:  # spectra side by side have a light each
            light = column


def _curve(rows: Rows, light: Column, measured: Column) -> Curve:
    name, filled = measured.quantity, ~np.isnan(measured.values)
    rows.refuse(filled & np.isnan(light.values), "should hold a number in its empty cell")
    at, values = light.size * light.values[filled], measured.values[filled]
    by_wavelength = light.quantity in ("wl", "wavelength")
    if at.min() < 0 or (at.min() == 0 and by_wavelength):
        raise InputError(f"its {light.quantity} should be above 0; got {at.min():g}")
    at = HC_EV_UM / at if by_wavelength else at
    if name != "intensity":
        values = measured.size * values
    elif by_wavelength:
        values = values / at**2  # from each nm to each eV
    if light.quantity == "order" and name not in HARMONIC_QUANTITIES:
        raise InputError(f"{name} needs an energy or a wavelength, not a harmonic order")
    if name in _AT_MOST_ONE and values.max() > 1.2:
        raise InputError(
            f"its {name} reaches {values.max():g}, but is a share of the light. If it is in "
            f"per cent, head the column '{name} (%)'"
        )
    rising = at.argsort(kind="stable")
    return Curve(at[rising], values[rising], light.quantity == "order")
