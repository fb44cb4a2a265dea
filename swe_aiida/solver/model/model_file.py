"""Our own model file: NumPy's .npz, in atomic units. Unlike a _tb.dat it holds the whole `Model`.

A preset is stored as its distinct bonds and the operations that copy them: scripts/preset_file.py.
"""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ...common.errors import InputError
from ...common.inputs import validate
from ...common.output import note_input, replacing
from ..symmetry.group import Operation
from ..version import check_format, format_header
from .archives import DAMAGE, archive_kind
from .group_average import Operators, average, even_in_time
from .larger_model import LargerModel
from .screening import Screening
from .tight_binding import Model, Symmetry

FORMAT = "swe-aiida model"
FORMAT_VERSION = 1
_MODEL_FILE = archive_kind("model file", FORMAT)

_OPERATION = "rotation", "cell_map", "orbital_map", "shifts"
_MOST_BYTES = 2 << 30


def write_model(model: Model, path: str | Path, about: dict[str, Any] | None = None) -> None:
    """`about` says how the model was made."""
    header = format_header(FORMAT, FORMAT_VERSION) | {
        "periodic": [bool(axis) for axis in model.periodic],
        "warnings": model.warnings,
        "symmetry": model.symmetry and asdict(model.symmetry),
        "spinors": model.spinors,
        "photon_reach": model.photon_reach,
        "screening": model.screening and model.screening.model_dump(),
        "about": about or {},
    }
    arrays: dict[str, Any] = {"header": json.dumps(header), "lattice": model.lattice}
    arrays |= {"cells": model.cells, "hamiltonian": model.hamiltonian, "position": model.position}
    if model.sites is not None:
        arrays["sites"] = model.sites
    if model.larger:
        arrays |= model.larger.arrays()
    with replacing(Path(path), _MODEL_FILE) as file:
        np.savez_compressed(file, **arrays)


def read_model(path: str | Path) -> Model:
    with _opened(Path(path)) as (header, arrays):
        screening = header.get("screening")
        return Model(
            arrays["lattice"],
            *_matrices(arrays),
            tuple(header["periodic"]),
            tuple(header["warnings"]),
            sites=arrays.get("sites"),
            symmetry=header["symmetry"] and Symmetry(**header["symmetry"]),
            spinors=header.get("spinors"),
            photon_reach=header.get("photon_reach"),
            screening=screening and validate(Screening, screening, "screening"),
            larger=_larger(arrays),
        )


def read_about(path: str | Path) -> dict[str, Any]:
    with _opened(Path(path)) as (header, _):
        return dict(header["about"])


def _larger(arrays: np.lib.npyio.NpzFile) -> LargerModel | None:
    if "larger_wedge" not in arrays:
        return LargerModel.among(arrays)
    own = {x.removeprefix("larger_"): arrays[x] for x in arrays if x.startswith("larger_")}
    cells, h, r = _matrices(own)
    blocks = np.concatenate([h[None], r], dtype=np.complex64)
    facts = int(own["filled_bands"]), float(own["photon_reach"])
    return LargerModel(cells @ arrays["lattice"], blocks, *facts)


def _matrices(arrays: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if "wedge" not in arrays:
        return arrays["cells"], arrays["hamiltonian"], arrays["position"]
    operations = [Operation(*g) for g in zip(*(arrays[x] for x in _OPERATION), strict=True)]
    wedge = Operators(arrays["cells"], arrays["wedge"].astype(complex))
    kept = even_in_time(wedge, bool(arrays["spinors"]))
    cells, blocks = average(kept, operations).displaced(arrays["places"])
    return cells, blocks[0], blocks[1:]


@contextmanager
def _opened(path: Path) -> Iterator[tuple[dict[str, Any], np.lib.npyio.NpzFile]]:
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file) as arrays:
            note_input(file)
            header = json.loads(str(arrays["header"]))
            check_format(header, FORMAT, FORMAT_VERSION)
            members = arrays.zip.infolist()  # type: ignore[union-attr]
            if sum(item.file_size for item in members) > _MOST_BYTES:
                raise InputError(f"it holds more than the limit of {_MOST_BYTES >> 20} MB")
            yield header, arrays
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except DAMAGE:
        raise InputError(
            f"{path}: not a whole model file of swe-aiida (a _tb.dat file goes under wannier90). "
            "Another program's archive is not read: have that program write a _tb.dat"
        ) from None
