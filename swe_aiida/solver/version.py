"""The versions that stored data carries."""

from typing import Any

from .. import __version__
from ..common.errors import InputError

# Raise it whenever equal jobs give other numbers: it is part of AiiDA's cache key for the solver.
# tests/solver/test_numerics_version.py fails until that is done.
NUMERICS_VERSION = 8


def format_header(name: str, version: int) -> dict[str, Any]:
    return {"format": name, "format_version": version, "program_version": __version__}


def check_format(header: Any, name: str, version: int) -> None:
    if not isinstance(header, dict) or header.get("format") != name:
        raise InputError(f"it is not a {name} file")
    if not isinstance(found := header.get("format_version"), int) or found > version:
        raise InputError(
            f"it has format version {found}, from swe-aiida {header.get('program_version')}; "
            f"this one reads up to {version}. Upgrade"
        )
