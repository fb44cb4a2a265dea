"""Finds the files that a job names: its tables, and the models of a scan."""

import glob
import logging
import re
from pathlib import Path
from typing import Any

from ...common.errors import InputError
from ...common.files import as_text, located
from ..optics.curves import optical_constants
from ..tables import with_table

_log = logging.getLogger(__name__)
_MODEL_FILE_KEY = re.compile(r"\b(wannier90|npz\b|win\b)")


def with_tables(keys: Any, folder: Path, within: str = "") -> Any:
    """With its rows in place of each table's path, so that the job is whole by itself."""
    if within == "surroundings":
        return _with_records(keys, folder)
    if isinstance(keys, list):
        return [with_tables(item, folder, within) for item in keys]
    if not isinstance(keys, dict):
        return keys
    if isinstance(keys.get("table"), str | Path):
        return with_table(keys, located(Path(keys["table"]), folder), within == "interaction")
    found: dict[Any, Any] = {}
    for key, value in keys.items():
        if key == "scan" and isinstance(value, dict) and isinstance(value.get("values"), list):
            found[key] = value | {"values": _scanned(keys, value, folder)}
        else:
            found[key] = with_tables(value, folder, key)
    return found


def _with_records(keys: Any, folder: Path) -> Any:
    """No name of a medium has a dot or a slash, so what has is a file."""
    if isinstance(keys, list):
        return [_with_records(item, folder) for item in keys]
    if isinstance(keys, dict) and "table" not in keys:
        return {key: _with_records(value, folder) for key, value in keys.items()}
    if isinstance(keys, dict) and isinstance(keys["table"], str | Path):
        return _with_records(Path(keys["table"]), folder) | {
            k: x for k, x in keys.items() if k != "table"
        }
    if isinstance(keys, Path) or (isinstance(keys, str) and re.search(r"/|\.[A-Za-z]", keys)):
        rows = optical_constants(located(Path(keys), folder))
        return {"name": as_text(Path(keys).name), "table": rows.tolist()}
    return keys


def _scanned(job: dict[str, Any], scan: dict[str, Any], folder: Path) -> Any:
    """The values of a scan, each read as it would be in its key's place."""
    key, values = str(scan.get("key")), scan["values"]
    if key.startswith("model"):
        return _scanned_models(key, values, folder)
    section, *_ = words = re.findall(r"\w+", key) or [key]
    if words[-1] != "table":
        return with_tables(values, folder, section)
    try:
        beside = dict(job[section]["pulses"][int(words[-2])] if "pulses" in words else job[section])
    except (LookupError, TypeError, ValueError):  # the key will be refused
        beside = {}
    own = with_tables(beside, folder, section)
    read = [with_tables(beside | {"table": value}, folder, section) for value in values]
    if any(each.get("columns") != own.get("columns") for each in read):
        raise InputError(
            "scan.values should be all envelopes or all fields, like the pulse's table"
        )
    return [each["table"] for each in read]


def _scanned_models(key: str, values: list[Any], folder: Path) -> Any:
    """Their files start in `folder`, unless none is there and all are in the working folder."""
    names: list[Path] = []

    def moved(key: str, value: Any) -> Any:
        if isinstance(value, list):
            return [moved(key, item) for item in value]
        if isinstance(value, dict):
            return {name: moved(f"{key}.{name}", item) for name, item in value.items()}
        if isinstance(value, str | Path) and _MODEL_FILE_KEY.search(key):
            names.append(Path(value))
            return str(located(Path(value), folder))
        return value

    def found_in(start: Path) -> list[bool]:
        # A Wannier90 seed name is only the start of its files' names.
        paths = (located(name, start) for name in names if not name.is_absolute())
        return [any(path.parent.glob(glob.escape(path.name) + "*")) for path in paths]

    beside_the_job = moved(key, values)
    if (here := found_in(Path())) and all(here) and not any(found_in(folder)):
        _log.warning("warning: scan.values are not in %s, so taken from the working folder", folder)
        return values
    return beside_the_job
