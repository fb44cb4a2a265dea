"""Reads YAML that people wrote, and turns its faults into messages that name the key."""

import difflib
import re
from collections.abc import Hashable
from pathlib import Path
from typing import Any, TypeVar

import pydantic
import yaml

from .errors import InputError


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
            if isinstance(value, bool) and not re.search(r"\b(bool|Any)\b", kind):
                raise ValueError(f"{key} takes no yes-or-no value; got {value}")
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
    elif fault["type"] == "model_type":
        text = f"should be a mapping of keys to values; got {fault['input']!r:.60}"
    else:
        demand = fault["msg"].removeprefix("Input ").replace("tuple", "list")
        text = f"{demand}; got {fault['input']!r:.60}"
    return f"{key}: {text}" if key else text


class _Loader(yaml.SafeLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"the key '{key.value}' is given twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


# YAML 1.1 takes 1e-4 and 1.0e4 for strings.
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float",
    re.compile(r"^[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"),
    list("-+0123456789."),
)


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def decode(content: bytes, path: Path) -> str:
    """Text in UTF-8, or in the UTF-16 that a byte-order mark announces."""
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not text; save it as UTF-8") from None


def read_yaml(path: str | Path) -> dict[str, Any]:
    path = Path(path)
    text = decode(read_bytes(path), path)
    try:
        mapping = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = " (YAML is indented with spaces, not tabs)" if "\\t" in str(error.problem) else ""
        raise InputError(f"{path}{line}: {error.problem}{hint}") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid YAML: {str(error).splitlines()[0]}") from None
    if not isinstance(mapping, dict):
        found = "nothing" if mapping is None else f"a {type(mapping).__name__}"
        raise InputError(f"{path}: should hold lines of the form 'key: value', but holds {found}")
    return mapping
