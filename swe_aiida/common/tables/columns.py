"""Finds what each column of a table holds, and in which unit, by its name in the heading.

A column of numbers whose name is not known is refused, and the user says what it holds.
"""

import math
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from .rows import Rows, split

ATOMIC = r"a\.? ?u\.?|at\.? ?u(?:nits?)?\.?|(?:hartree )?atomic(?: units?)?"
ARBITRARY = r"arb(?:\.|itrary)?(?: ?u(?:nits?)?\.?)?|norm(?:\.|ali[sz]ed)?|counts"

# What the user says that columns hold: by their headings or numbers, or all in turn.
Meanings = Mapping[str | int, str] | Sequence[str]

_COUNTERS = {"index", "idx", "id", "no", "no.", "nr", "nr.", "row", "point", "iter", "step"}
_LEFT_OUT = r"ignore|holds|(?:.* )?(?:err|error|std|stdev|sd|unc|uncertainty)(?: .*)?|.*±.*"
_FACTOR = r"(?i)(?:[x×*] ?)?(?:1(?:\.0*)?e|10 ?(?:\^|\*\*) ?|10(?=[-+]))([-+]?\d\d?) ?[x×*]? ?"
_BRACKET = r"\([^()]*\)|\[[^][]*\]"
_COMMENT_MARK = r"[ \"]*(?:[#!]+|%(?!\w*[,;\t]))"
_PROSE = r"\b(in|and|units?)\b|[:=]"
# These units are ordinary words too: "as measured", "s polarised", "on Au".
_ALSO_WORDS = r"(?:as?|[smhbj]|au|pm|second)\b(?!\.u)|atomic (?!u)"


class Quantity(NamedTuple):
    """What a column may hold. Names and units are patterns, and "" stands for no unit."""

    names: str
    units: Mapping[str, float]  # the size of each
    advice: str = ""  # for a unit that is not known; without any, that counts as arbitrary

    def size(self, unit: str) -> float:
        factor = re.match(_FACTOR, unit)
        power, unit = (int(factor[1]), unit[factor.end() :]) if factor else (0, unit)
        sizes = (x for pattern, x in self.units.items() if re.fullmatch(f"(?i){pattern}", unit))
        return next(sizes, math.nan) * 10.0**power

    @property
    def any_unit(self) -> str:
        return "|".join(filter(None, self.units)) or "(?!)"

    def knows(self, unit: str) -> bool:
        return self.size(unit) > 0 or (not self.advice and bool(re.fullmatch(ARBITRARY, unit)))


class Column(NamedTuple):
    quantity: str
    label: str
    axis: str
    unit: str  # as the file names it
    size: float  # of that unit; NaN if it is arbitrary
    values: np.ndarray  # as in the file, with NaN for each empty cell


class Layout(NamedTuple):
    """The columns that one kind of table may have."""

    quantities: Mapping[str, Quantity]
    against: Sequence[str]  # the quantities that the others are given against
    left_out: str  # a pattern for other columns that it commonly has
    unnamed: Sequence[Sequence[str]]  # the columns of a table that names none
    remedy: str  # how to say what the column {0} holds

    def find(self, label: str) -> tuple[str, ...]:
        """The quantity that a label names, its axis and its unit. Nothing, if it is not known."""
        words = _words(label)
        if re.fullmatch(f"(?i){_LEFT_OUT}|{self.left_out}", words) or _name(label) in _COUNTERS:
            return "left out", "", ""
        if re.search(rf"{_FACTOR}(?<! ) +[(\[]", label):  # E x 10^3 (V/m) may multiply or divide
            return ()
        set_apart = [_words(x).lstrip("/ ") for x in re.findall(rf"{_BRACKET}|\bin .*|/.*", label)]
        for name, quantity in self.quantities.items():
            pattern = rf"(?i)-?(?:{quantity.names})(?: ?([xyz]))?(?: ?/ ?| |(?=%)|$)(.*)"
            named = re.fullmatch(pattern, words)
            if named and (named[2] in ("", *set_apart) or quantity.knows(named[2])):
                return name, (named[1] or "").lower(), named[2]
        return ()

    def is_unit(self, text: str) -> bool:
        return bool(text) and any(x.knows(_words(text)) for x in self.quantities.values())


def named_columns(rows: Rows, layout: Layout, meanings: Meanings) -> list[Column]:
    if isinstance(meanings, Sequence) and not isinstance(meanings, str):
        meanings = dict(enumerate(meanings, start=1))
    if not (isinstance(meanings, Mapping) and all(isinstance(x, str) for x in meanings.values())):
        raise InputError(
            f"columns should be such as [t (fs), E (V/nm)] or {{noise: ignore}}; "
            f"got {meanings!r:.60}"
        )
    said = {_name(str(key)): meaning for key, meaning in meanings.items()}
    names, notes = _heading(rows, layout, said)
    rows.check_width(max(names, default=0) + 1)
    absent = said.keys() - {str(i + 1) for i in names} - {*map(_name, names.values())}
    if absent and layout.unnamed:  # the flag for measured files speaks of several at once
        raise InputError(f"has no column {min(absent)!r:.60}, of which the key columns speaks")
    is_ours = [*names.values()][-2:] == ["converged", "preview"]  # as our CSV files end
    columns, unknown, numeric = {}, [], rows.numeric()
    for i, name in names.items():
        label = said.get(str(i + 1), said.get(_name(name), name))
        is_index = i == 0 and not label and any(names.values())  # a data frame's
        if not (found := layout.find(label)) and i in numeric and not (is_ours or is_index):
            unknown.append(label[:60] or i + 1)
        elif found and found[0] in layout.quantities and rows.holds(r"\d", [i]).any():
            (held, axis, unit), quantity = found, layout.quantities[found[0]]
            if not unit and rows.holds("%", i).any():
                unit = "%"
            if not unit and label != name:
                unit = _own_unit(name, quantity)
            unit = unit or _noted_unit(notes, quantity)
            if math.isnan(size := quantity.size(unit)) and quantity.advice:
                stated = f"; got the unit {unit!r:.40}" * bool(unit)
                raise InputError(f"the column {label!r:.60} should be {quantity.advice}{stated}")
            values = rows.column(i, label) * (-1 if label.startswith("-") else 1)
            columns[i] = Column(held, label, axis, unit, size, values)
    if unknown:
        raise InputError(
            f"has numbers of unknown meaning under {', '.join(map(repr, unknown)):.200}. "
            f"Say what each such column holds, as in {layout.remedy.format(repr(unknown[-1]))}"
        )
    rows.check_decimal_mark(list(columns))
    return list(columns.values())


def _heading(
    rows: Rows, layout: Layout, said: Mapping[str, str]
) -> tuple[dict[int, str], list[str]]:
    """The name of each column, with its part of a line of units; and the other lines, as notes."""
    notes = list(rows.heading)
    if listed := re.findall(r"(?i)\bcol(?:umn)? *\d+ *[:=] *([^,;\n]*)", "\n".join(notes)):
        notes.append("\t".join(listed))
    last = np.flatnonzero(np.isfinite(rows.numbers).mean(axis=0) >= 0.5).max(initial=1)
    filled = np.flatnonzero((rows.cells != "").any(axis=0)).tolist()
    parted = [_parts(line, rows.separator, filled, last, layout) for line in notes]

    def rank(n: int) -> int:
        """As the line of names: a sentence, too, may fall into one part for each column."""
        parts, is_comment = parted[n].values(), re.match(_COMMENT_MARK, notes[n])
        found = [(layout.find(part) or [""])[0] for part in parts]
        if sum(map(bool, found)) > 1 or said.keys() & map(_name, parts):
            return 2 if said or {*found} & {*layout.against} else 1
        if (
            not parts
            or any(map(layout.is_unit, parts))
            or (is_comment and re.search(_PROSE, notes[n]))
        ):
            return 0
        if found[0] in layout.against:
            return 2
        if is_comment:
            return all(re.search(_BRACKET, part) for part in parts)
        return n == len(notes) - 1 and bool(parted[n].get(last))

    if (at := max(reversed(range(len(notes))), key=rank, default=-1)) >= 0 and rank(at):
        names, notes[at], parted[at] = parted[at], "", {}
    else:
        numeric, at = [i for i in rows.numeric() if i <= last], len(notes)
        usual = next((x for x in layout.unnamed if len(x) == len(numeric)), [""] * len(numeric))
        names = dict(zip(numeric, usual, strict=True))
        line = notes[-1] if notes and not said else ""
        in_doubt = len(names) > 2 or not re.match(_COMMENT_MARK, line)
        first = _words(line.strip("#!% ")).partition(" ")[0]
        if in_doubt and layout.find(first) and not re.search(rf"{_PROSE}|^#[^,]*\),[^,]*\)$", line):
            raise InputError(f"its heading {line!r:.80} should name each of {len(names)} columns")
    for n, (line, parts) in enumerate(zip(notes, parted, strict=True)):
        units = {i: _words(x) for i, x in parts.items() if _words(x) and i in names}
        is_below = n == at + 1 and not re.match(r" *#[^[(]*$", line)
        is_marked = re.match(r"(?i)\W*units?\b(?!.*( in |=))", line)
        if is_below or is_marked or all(map(layout.is_unit, units.values())):
            names |= {i: f"{names[i]} ({unit})" for i, unit in units.items()}
    return names, notes


def _parts(
    line: str, separator: str, filled: list[int], last: int, layout: Layout
) -> dict[int, str]:
    """By their columns. None, unless the line has one for each, up to the `last` of numbers."""
    text = re.sub(rf'(?i)^("?)(?:{_COMMENT_MARK})? *(?:(?:columns?|units?) *[:=] *)?', r"\1", line)
    if separator != " " and len(cells := split([text], separator)[1]) > last:
        return dict(enumerate(cells))
    names = "|".join(x.names for x in layout.quantities.values())
    units = "|".join(x.any_unit for x in layout.quantities.values())
    word, unit = rf"(?:{_BRACKET}|\S)+", rf"\s+(?:{_BRACKET}|(?:in|/)\s+\S+)"
    patterns = [rf'(?:{_BRACKET}|"[^"]*"|[^{gap}])+' for gap in ";\t,"] + [r"\S+(?: \S+)*"]
    patterns += [rf"(?:(?:{names})(?!\S)|{word})(?:{unit}|\s+(?:{units})(?!\S))*"]
    for pattern in [*patterns, rf'"[^"]*"|{word}(?:{unit})*', word]:
        parts = [x.strip(' \t"') for x in re.findall(f"(?i){pattern}", text) if x.strip(" \t,;")]
        if 1 < len(parts) <= len(filled) and filled[len(parts) - 1] >= last:
            return dict(zip(filled, parts, strict=False))
    return {}


def _own_unit(name: str, quantity: Quantity) -> str:
    """A column that the user names anew keeps the unit in its heading."""
    known = re.search(rf"(?i) ({quantity.any_unit})$", _words(name))
    found = known or re.search(r"[(\[](\D\S+)[)\]]$", name)
    return found[1] if found else ""


def _noted_unit(notes: list[str], quantity: Quantity) -> str:
    """As in "time in ps" or "units: ps, V/nm", but not in "30 ps" or "FWHM (ps): 3"."""
    text = "\n".join(_words(re.sub(f"^{_COMMENT_MARK}", "", note)) for note in notes)
    unit = rf"(?<![\w/^.])(?<!\d )(?:{quantity.any_unit})(?![\w/^'-]|\.\w| ?=? [-.]?\d)"
    unknown = r"(?:[nμumck][msv]|min|cycles|\w+/\w+)\b(?! [-.]?\d)"
    subject = rf"\b(?:{quantity.names})s?(?: and \w+| is| are| given| axis| units?| =)*"
    of_all = " ".join(re.findall(r"(?im)^(?:all )?(?:\w+ )?(?:atomic )?units?\b.*", text))
    stated = re.findall(rf"(?i){subject} ({unit}|{unknown})", text)
    stated = stated or re.findall(f"(?i){unit}", of_all)
    mentioned = re.findall(f"(?i)(?!{_ALSO_WORDS}){unit}", text)
    if len({str(quantity.size(x)) for x in stated or ["", *mentioned]}) > 1:
        raise InputError(
            f"its comments speak of {' and '.join(stated or mentioned):.60}, which may or may not "
            "be the unit of a column. Name each column's unit in its heading"
        )
    return min(stated, default="")


def _name(label: str) -> str:
    return _words(re.sub(r"\s[(\[].*", "", label)).lower()


def _words(label: str) -> str:
    """E_x [V nm^-1] becomes E x V/nm, and Octopus's E(2) becomes E y."""
    label = re.sub(r"\\(?:mathrm|text|rm)\b|[$\"{}<>]|\([tr-]\)|^\d+:|_along_\w$", "", label)
    label = re.sub(r"\(([123])\)", lambda axis: " " + "xyz"[int(axis[1]) - 1], label)
    label = re.sub(r"(?i)\\AA\b|(?<=/)A°", "Å", label).replace("_", " ").replace("′", "'")
    label = " ".join(re.sub(r"(?i)[][():,;]|\bin\b|\bunits of\b", " ", label).split())
    label = re.sub(r"V[ .·*]?([cnμum]?m|Å|A)\^?-1", r"V/\1", label)
    label = re.sub(r"(?i)(v|volts?)( per | ?/ ?| (?=([cnμum]?m|å|a|angstrom)$))", r"\1/", label)
    return re.sub(r"^% ?(.+)", r"\1 %", label)
