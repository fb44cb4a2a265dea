"""The result file: one HDF5 group for each part of a `Result`."""

import dataclasses
import json
import os
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .. import __version__
from .errors import InputError
from .result import Bands, Conductivity, Harmonics, Result

FORMAT = "swe-aiida result"
FORMAT_VERSION = 1

_PARTS = {
    "hhg": Harmonics,
    "conductivity": Conductivity,
    "bands": Bands,
    "independent_hhg": Harmonics,
    "independent_conductivity": Conductivity,
}


def write_result(result: Result, path: str | Path) -> None:
    """Writes the whole file or nothing: an earlier file at `path` survives a failure."""
    path = Path(path)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        # HDF5 fails messily on a full disk, so the file is built in memory.
        with h5py.File(partial, "w", driver="core", backing_store=False) as file:
            _fill(file, result)
            file.flush()
            partial.write_bytes(file.id.get_file_image())
        partial.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
    finally:
        partial.unlink(missing_ok=True)


def _fill(file: h5py.File, result: Result) -> None:
    file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, program_version=__version__)
    file.attrs["preview"] = result.preview
    _put(file, "warnings", result.warnings)
    file["job"] = json.dumps(result.job, indent=1)
    for name in _PARTS:
        if part := getattr(result, name):
            group = file.create_group(name)
            for field in dataclasses.fields(part):
                _put(group, field.name, getattr(part, field.name))


def _put(group: h5py.Group, name: str, value: Any) -> None:
    if isinstance(value, np.ndarray):
        group[name] = value
    elif isinstance(value, tuple) and all(isinstance(item, str) for item in value):
        group.attrs[name] = np.array(value, dtype=h5py.string_dtype())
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
    try:
        file = h5py.File(path, "r")
    except OSError:
        cause = "is not a whole HDF5 file" if Path(path).exists() else "does not exist"
        raise InputError(f"{path} {cause}") from None
    with file:
        if _get(file, "format") != FORMAT:
            raise InputError(f"{path} is not a result of swe solve")
        if (version := _get(file, "format_version")) > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, from swe-aiida "
                f"{_get(file, 'program_version')}; this one reads up to {FORMAT_VERSION}. Upgrade"
            )
        parts = {
            name: kind(**{f.name: _get(file[name], f.name) for f in dataclasses.fields(kind)})
            for name, kind in _PARTS.items()
            if name in file
        }
        return Result(job=json.loads(file["job"][()]), warnings=_get(file, "warnings"), **parts)
