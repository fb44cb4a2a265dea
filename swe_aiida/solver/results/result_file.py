"""The result file: one HDF5 group for each part of a `Result`."""

import json
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from ...common.errors import InputError
from ...common.files import as_text
from ...common.output import Kind, is_of_kind, replacing
from ..version import check_format, format_header
from .result import PARTS, Result

FORMAT = "swe-aiida result"
FORMAT_VERSION = 1
RESULT_ENDINGS = ".h5", ".hdf5"


def _attribute(file: BinaryIO | Path, name: str) -> Any:
    """None for what is no HDF5 file."""
    try:
        with h5py.File(file, "r") as top:
            return _get(top, name)
    except (OSError, KeyError, RuntimeError, TypeError, ValueError, OverflowError):
        return None


RESULT_FILE = Kind("result of swe-aiida", lambda file: _attribute(file, "format") == FORMAT)


def origin_of(path: Path) -> tuple[str, ...]:
    """What `write_result` was given; nothing for any other file."""
    return (is_of_kind(path, RESULT_FILE) and _attribute(path, "origin")) or ()


def stem_of(path: Path) -> str:
    """What the names of a result's figures and tables begin with. run_0.5 keeps its digits."""
    return path.stem if path.suffix in RESULT_ENDINGS else path.name


def write_result(result: Result, path: str | Path, *, origin: tuple[str, ...] = ()) -> None:
    """Writes the whole file or nothing: an earlier result at `path` survives a failure.

    `origin` holds the tags by which `swe run` and `swe export` know their folder and model files.

    Raises:
        InputError: The file cannot be written, or one is there that is no result, is read-only,
            or is being written by another run. `read_result` has an example.
    """
    # HDF5 fails messily on a full disk, so the file is built in memory.
    with h5py.File(f"result {id(result)}", "w", driver="core", backing_store=False) as image:
        image.attrs.update(format_header(FORMAT, FORMAT_VERSION))
        _put(image, "origin", origin or None)
        _fill(image, result)
        image.flush()
        with replacing(Path(path), RESULT_FILE) as file:
            file.write(image.id.get_file_image())


def _fill(top: h5py.Group, result: Result) -> None:
    top.attrs["preview"] = result.preview
    _put(top, "warnings", result.warnings)
    _put(top, "terms", result.terms)
    top["job"] = json.dumps(result.job, indent=1)
    for name, part in result.parts.items():
        group = top.create_group(name)
        for key, value in vars(part).items():
            _put(group, key, value)
    for i, point in enumerate(result.points):
        _fill(top.create_group(f"points/{i}"), point)


def _put(group: h5py.Group, name: str, value: Any) -> None:
    if isinstance(value, np.ndarray):
        group[name] = value
    elif isinstance(value, tuple) and all(isinstance(item, str) for item in value):
        group.attrs[name] = np.array(list(map(as_text, value)), dtype=h5py.string_dtype())
    elif value is not None:
        group.attrs[name] = value


def _get(group: h5py.Group, name: str) -> Any:
    if name in group:
        return group[name][()]
    value = group.attrs.get(name)
    if isinstance(value, np.ndarray):
        return tuple(value.tolist())
    return value.item() if isinstance(value, np.generic) else value


def read_result(path: str | Path) -> Result:
    """Opens an HDF5 file that `write_result` or `swe solve` wrote, of this or an earlier format.

    Raises:
        InputError: The file is missing, damaged, or of a newer format.

    Example:
        >>> from swe_aiida.solver import solve
        >>> write_result(solve({"model": {"preset": "hbn"}, "bands": {}}), "hbn.h5")
        >>> read_result("hbn.h5")
        2 bands along Γ-M-K-Γ
    """
    try:
        with h5py.File(path, "r") as file:
            check_format({name: _get(file, name) for name in file.attrs}, FORMAT, FORMAT_VERSION)
            return _read(file)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, KeyError, RuntimeError, TypeError, ValueError):
        cause = "is not a whole HDF5 file" if Path(path).exists() else "does not exist"
        raise InputError(f"{path} {cause}") from None


def _read(top: h5py.Group) -> Result:
    points = tuple(_read(top[f"points/{i}"]) for i in range(len(top.get("points", ()))))
    job, warnings = json.loads(top["job"][()]), _get(top, "warnings")
    parts = {n: _read_part(top[n], kind).completed(job) for n, kind in PARTS.items() if n in top}
    return Result(
        job=job, warnings=warnings, terms=_get(top, "terms") or (), points=points, **parts
    )


def _read_part(group: h5py.Group, kind: type) -> Any:
    """A field that is younger than the file keeps its default."""
    values = {}
    for field in fields(kind):
        is_required = field.default is MISSING and field.default_factory is MISSING
        if (value := _get(group, field.name)) is not None or is_required:
            values[field.name] = value
    return kind(**values)
