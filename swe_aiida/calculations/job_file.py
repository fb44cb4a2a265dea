"""From a model node and `parameters` to the solver's job: its keys, its checks and its files."""

from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ..common.inputs import validate
from ..data import ModelData
from ..solver import InputError
from ..solver.job import Job, Tasks, check_geometry, with_directions
from ..solver.scan import scanned_jobs
from .dielectric import with_screening

MODEL_FILE = "model.npz"
_FILLING = "spin_degeneracy", "filled_bands", "chemical_potential_eV", "temperature_K"


def job_keys(model: ModelData, parameters: dict[str, Any]) -> dict[str, Any]:
    return parameters | {
        "model": {"npz": MODEL_FILE} | model.occupation,
        "preview": bool(parameters.get("preview")) or model.preview,
    }


def write_job(job: dict[str, Any], path: Path) -> None:
    """Each table goes into a file beside the job, for a long one is beyond the limits of YAML."""
    numbers = count(1)

    def with_paths(keys: Any) -> Any:
        if isinstance(keys, list):
            return [with_paths(item) for item in keys]
        if not isinstance(keys, dict):
            return keys
        found = {key: with_paths(value) for key, value in keys.items() if key != "table"}
        if keys.get("table"):
            found["table"] = name = f"table_{next(numbers)}.txt"
            heading = "energy n k" if "name" in keys else ""  # only a medium has a name
            np.savetxt(
                path.with_name(name), np.array(keys["table"], float), "%.15g", header=heading
            )
        return found

    path.write_text(yaml.safe_dump(with_paths(job)))


def check_tasks(
    given: dict[str, Any],
    periodic: tuple[bool, bool, bool] | None = None,
    lattice: Any = None,
    *,
    screening: dict[str, Any] | None = None,
    screens: bool = True,
    source: str = "response",
) -> None:
    """Finds now, as far as the crystal is known, what the solver would refuse after hours of DFT.

    `screening` holds the keys that `estimate_screening` is to add, unless there is an interaction.
    The model is taken to carry its screening, unless `screens` says otherwise.
    """
    if screening and given.get("interaction") is None:
        validate(Tasks, given := given | screening, source)
        if periodic and not screens:  # any polarisability will do
            given = with_screening(given, screening, 1.0, sheet=sum(periodic) == 2)
    tasks = validate(Tasks, given, source)
    try:
        for each in tasks, *_points(tasks):
            if periodic:
                check_geometry(each, periodic, screens)
            if periodic and lattice is not None:
                with_directions(each, np.array(lattice), periodic)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _points(tasks: Tasks) -> list[Tasks]:
    if not tasks.scan:
        return []
    section, _, key = tasks.scan.key.partition(".")
    if section != "model":
        return scanned_jobs(tasks)[0]
    if key not in _FILLING:
        raise InputError(
            f"scan.key is {tasks.scan.key!r}, but of a model node only the filling can be "
            f"scanned: {', '.join(f'model.{name}' for name in _FILLING)}"
        )
    # How the bands are filled is not known yet, so any filling that has this key will do.
    filling = {"filled_bands" if key == "filled_bands" else "chemical_potential_eV": 1}
    model = {"npz": MODEL_FILE, "spin_degeneracy": 2, **filling}
    return scanned_jobs(Job(**tasks.model_dump(exclude_defaults=True), model=model))[0]  # type: ignore[arg-type]
