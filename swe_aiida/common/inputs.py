"""Reads YAML that people wrote, and turns its faults into messages that name the key."""

import difflib
import re
from itertools import chain, islice
from pathlib import Path
from typing import Any, TypeVar

import pydantic
from ruamel import yaml
from ruamel.yaml.composer import MaxDepthExceededError
from ruamel.yaml.error import MarkedYAMLError

from .errors import InputError
from .files import MEGABYTE, naming, read_text

_DEEPEST, _MOST_VALUES = 20, 200_000
_TOO_DEEP = f"it is nested more than {_DEEPEST} deep, or an alias stands inside what it names"
_TOO_MANY = f"with its aliases unfolded it has more than {_MOST_VALUES} values"


class Section(pydantic.BaseModel):
    """One mapping of an input file. It is immutable, and refuses keys that it does not know."""

    model_config = pydantic.ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True
    )

    @pydantic.model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        for key, value in given.items():
            if key not in cls.model_fields:
                raise ValueError(_unknown_key(str(key), list(cls.model_fields)))
            # YAML reads yes, no, on and off as booleans, which pydantic would take for 1 and 0.
            kind = str(cls.model_fields[key].annotation)
            items = value if isinstance(value, list) else [value]
            if any(isinstance(item, bool) for item in items) and not re.search(
                r"\b(bool|Any)\b", kind
            ):
                raise ValueError(f"{key} takes no yes-or-no value; got {value!r:.60}")
        return given


def _unknown_key(key: str, known: list[str]) -> str:
    if key.isdecimal():
        return f"the {key} after a comma stands alone: write numbers with a decimal point, as 3.5"
    close = difflib.get_close_matches(key, known, n=1, cutoff=0.5)
    hint = f"did you mean '{close[0]}'? " if close else ""
    return f"unknown key '{key}': {hint}The keys here are {', '.join(known)}"


S = TypeVar("S", bound=pydantic.BaseModel)


def validate(section: type[S], mapping: Any, source: str) -> S:
    """Checks `mapping` against `section`; `source` names its origin in the error."""
    try:
        return section.model_validate(mapping)
    except pydantic.ValidationError as error:
        faults = error.errors()
        # A list that is short only because its items were refused is no fault of its own.
        faults = [f for f in faults if f["type"] != "too_short" or not f["input"]] or faults
        raise InputError(f"{source}: " + "; ".join(map(_describe, faults[:5]))) from None


def _describe(fault: Any) -> str:
    key = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in fault["loc"]).lstrip(".")
    if fault["type"] == "missing":
        return f"{key} is missing"
    if fault["type"] == "value_error":
        text = str(fault["ctx"]["error"])
    elif isinstance(fault["input"], str) and re.fullmatch(r"[-+]?\d+,\d+", fault["input"]):
        text = f"write {fault['input']} with a decimal point, as {fault['input'].replace(',', '.')}"
    elif fault["type"] == "model_type":
        text = f"should be a mapping of keys to values; got {fault['input']!r:.60}"
    else:
        demand = fault["msg"].removeprefix("Input ").replace("tuple", "list")
        text = f"{demand}; got {fault['input']!r:.60}"
    return f"{key}: {text}" if key else text


class _Resolver(yaml.VersionedResolver):
    """YAML 1.2, in which 1e-4 is a number and 010 is ten, with these exceptions."""

    processing_version, _values = (1, 2), 0
    _EXCEPTIONS = (
        ("bool", r"(?i)yes|no|on|off"),
        ("float", r"[-+]?\.[0-9]+[eE][0-9]+"),
        ("str", r"\d{4}-.*|[-+.\d]*_.*|[-+]?0[box].*|="),  # names such as 2024-01-02 or 800_30
    )

    def resolve(self, kind: Any, value: Any, implicit: Any) -> Any:
        self._values += 1
        if self._values > _MOST_VALUES:  # before a long file has filled the memory
            raise InputError(_TOO_MANY)
        for name, form in self._EXCEPTIONS:
            if kind is yaml.ScalarNode and implicit[0] and re.fullmatch(form, value):
                return yaml.Tag(suffix=f"tag:yaml.org,2002:{name}")
        return super().resolve(kind, value, implicit)


def _check_size(root: yaml.Node) -> None:
    """A few aliases can stand for billions of values, so they are counted before any is made."""
    level, room = [root], _MOST_VALUES - 1
    for _ in range(_DEEPEST):
        level = list(islice(chain.from_iterable(map(_children, level)), room + 1))
        if (room := room - len(level)) < 0:
            raise InputError(_TOO_MANY)
    if level:
        raise InputError(_TOO_DEEP)


def _children(node: yaml.Node) -> list[yaml.Node]:
    if not isinstance(node, yaml.MappingNode):
        return node.value if isinstance(node, yaml.SequenceNode) else []
    # Beside a merge key, <<, ruamel.yaml lets a key that is given twice pass.
    seen = set()
    for key in (key for key, _ in node.value if isinstance(key, yaml.ScalarNode)):
        if key.value in seen:
            raise MarkedYAMLError(
                None, None, f"the key '{key.value}' is given twice", key.start_mark
            )
        seen.add(key.value)
    return [child for pair in node.value for child in pair]


def _load(text: str) -> Any:
    reader = yaml.YAML(typ="safe", pure=True)
    reader.Resolver, reader.max_depth = _Resolver, _DEEPEST
    try:
        _check_size(root := reader.compose(text))
        return root and reader.constructor.construct_document(root)
    except InputError:
        raise
    except MaxDepthExceededError:
        raise InputError(_TOO_DEEP) from None
    except MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        hint = " (YAML is indented with spaces, not tabs)" if "\\t" in str(error.problem) else ""
        raise InputError(f"{line}{error.problem}{hint}") from None
    except Exception as error:  # of any kind, for a value that does not suit its !!tag
        raise InputError(f"not valid YAML: {str(error).partition(chr(10))[0]}") from None


def read_yaml(path: str | Path, most_bytes: int = MEGABYTE) -> dict[str, Any]:
    # YAML takes neither a no-break space, as web pages have them, nor a tab for a blank. Only at
    # the start of a line is a tab's meaning in doubt.
    text = read_text(Path(path), most_bytes).replace("\N{NO-BREAK SPACE}", " ")
    text = re.sub(r"(?<=\S)[ \t]+", lambda gap: gap[0].replace("\t", " "), text)
    with naming(Path(path)):
        if not isinstance(mapping := _load(re.sub(r"(?m)^[ \t]+(?=#|$)", "", text)), dict):
            found = "nothing" if mapping is None else f"a {type(mapping).__name__}"
            raise InputError(f"should hold lines of the form 'key: value', but holds {found}")
    return mapping
