"""Refuses names and values that would not stay what they are in the input of a Fortran program.

The input writers quote nothing, so a line break or an apostrophe would start a new keyword.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from aiida import orm

from ..solver import InputError

_NAME = re.compile(r"[A-Za-z]\w*(\([\d, ]+\))?", re.ASCII)
# pw.x keeps three characters of a label, and Wannier90 ignores their case.
_KIND = re.compile(r"[A-Za-z][A-Za-z0-9]{0,2}")
_MISTYPED_NUMBER = re.compile(r"[-+]?(\d+,\d+([eEdD][-+]?\d+)?|(\d+\.?\d*|\.\d+)[dD][-+]?\d+)")
# These are meant to hold lines of a script, or are quoted there.
_SHELL_OPTIONS = "prepend_text", "append_text", "custom_scheduler_commands", "environment_variables"


def as_validator(check: Callable[[Any, Any], Any]) -> Callable[[Any, Any], str | None]:
    """For a port of AiiDA, which wants a fault returned and not raised."""

    def validator(value: Any, port: Any) -> str | None:
        try:
            check(value, port)
        except InputError as error:
            return str(error)
        return None

    return validator


def check_kinds(structure: orm.StructureData) -> None:
    names = structure.get_kind_names()
    for name in names:
        if not _KIND.fullmatch(name) or [n.lower() for n in names].count(name.lower()) > 1:
            raise InputError(
                f"the structure has a kind named {name!r}; pw.x and Wannier90 need up to three "
                "letters and digits that differ in more than their case, as in B1 and B2"
            )


def check_keywords(parameters: Mapping[str, Mapping[str, Any]]) -> None:
    """The `parameters` of each step, under the step's name."""
    for step, keywords in parameters.items():
        (check_win if step == "wannier90" else _check_namelists)(keywords, f"{step}.parameters")


def _check_namelists(namelists: Mapping[str, Any], source: str) -> None:
    for name, keywords in namelists.items():
        if not _NAME.fullmatch(str(name)):
            raise InputError(f"{source}: {name!r} is no name of a namelist")
        if not isinstance(keywords, dict):
            raise InputError(f"{source}.{name} should be a namelist, a mapping of keys to values")
        for key, text in _texts(keywords, f"{source}.{name}"):
            if _MISTYPED_NUMBER.fullmatch(text.strip()):
                raise InputError(f"{key} is the text {text!r}; write numbers as 0.3 or 1e-8")
            _check_text(text, "'", key)


def check_win(keywords: Mapping[str, Any], source: str) -> None:
    for key, text in _texts(keywords, source):
        _check_text(text, "!#", key)


def check_settings(settings: Mapping[str, Any], source: str) -> None:
    """Of a job of Quantum ESPRESSO: some name namelists, and one holds another."""
    for key, value in settings.items():
        if isinstance(value, dict):
            _check_namelists({key: value}, source)
        else:
            for path, text in _texts({key: value}, source):
                _check_text(text, "'", path)


def check_options(options: Mapping[str, Any]) -> None:
    """Of a job. Schedulers write them into its script, where a line break would start a command."""
    plain = {key: x for key, x in options.items() if key not in _SHELL_OPTIONS and x is not None}
    for key, text in _texts(plain, "options"):
        _check_text(text, "", key)


def check_projections(lines: Iterable[Any]) -> None:
    for line in lines:
        _check_text(str(line), "!#", "projections")


def _texts(keywords: Mapping[Any, Any], source: str) -> Iterator[tuple[str, str]]:
    """Each string among the values, however deep, with the path of its key."""
    for key, value in keywords.items():
        if str(key).isdecimal() and value is None:
            raise InputError(f"{source}: the {key} after a comma stands alone; write 0.3, not 0,3")
        if not _NAME.fullmatch(str(key)):
            raise InputError(f"{source}: {key!r} is no name of a keyword")
        values = [value]
        while values:
            item = values.pop()
            if item is None:
                raise InputError(f"{source}.{key} has no value")
            if isinstance(item, str):
                yield f"{source}.{key}", item
            elif isinstance(item, dict | list | tuple):
                values += item.values() if isinstance(item, dict) else item


def _check_text(text: str, forbidden: str, key: str) -> None:
    for character in text:
        if character in forbidden or not character.isprintable():
            raise InputError(f"{key}: {text!r:.60} holds {character!r}, which the program misreads")
