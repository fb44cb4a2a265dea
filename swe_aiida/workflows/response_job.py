"""The job that a protocol and its overrides ask of the solver.

A protocol only writes keys into the job, as a user could. Whatever is then left out, the solver
fills in (solver/job/defaults.py), so a job means under AiiDA what it means to `swe solve`.
"""

from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field, create_model
from scipy.fft import next_fast_len

from ..common.inputs import Section, validate
from ..common.key_types import Count, Positive
from ..data import ModelData
from ..solver.job import RESPONSES, TASKS, InteractionKeys, Tasks, with_tables

Periodic = tuple[bool, bool, bool]
_BULK_PREVIEW_CELLS = 6000
_PREVIEW_ANGSTROM = 90.0  # of a task for which the protocol gives no width
# A preview's budget, and the key that gives way to it. With excitons each costs about what the DFT
# of a preview does.
_BUDGETS = {
    "conductivity": (120_000, "broadening_eV"),  # cells times bands
    "hhg": (12_000_000, "decoherence"),  # and times femtoseconds
}
_SIZES = {"supercell", "max_cells", "budget"}  # the keys by which a user sizes a task

_sized = [name for name, task in TASKS.items() if "supercell" in task.keys.model_fields]
_widths: dict[str, Any] = dict.fromkeys(_sized, (Positive, _PREVIEW_ANGSTROM))
_Widths: Any = create_model("_Widths", __base__=Section, **_widths)
_keys: dict[str, Any] = {n: (dict | None if n in TASKS else Any, None) for n in Tasks.model_fields}
_JobKeys: Any = create_model("_JobKeys", __base__=Section, **_keys)


class _Propagate(Section):
    metadata: dict[str, Any] = Field(default_factory=dict)


class ResponseKeys(_JobKeys):
    """The keys of a protocol and of its overrides: a job's, which the solver checks, and these."""

    preview: bool = False
    preview_supercell_angstrom: _Widths
    if_asked_for: dict[str, dict[str, Any]] = Field(default_factory=dict)
    max_concurrent_points: Count | None = None
    clean_workdir: bool = False
    propagate: _Propagate = _Propagate()


def response_keys(given: dict[str, Any], excitons: bool) -> ResponseKeys:
    """With `excitons`, as under `swe run`, the spectra have an interaction unless it is null."""
    if excitons and _has_spectra(given):
        given = {"interaction": {}} | given
    return validate(ResponseKeys, with_tables(given, Path()), "response")


def _has_spectra(keys: dict[str, Any]) -> bool:
    return any(keys.get(name) is not None for name in RESPONSES)


def job_of(
    keys: ResponseKeys, overrides: dict[str, Any], lattice_angstrom: np.ndarray, periodic: Periodic
) -> dict[str, Any]:
    """Without its model. `overrides` are those among the `keys` that the user has chosen."""
    job = keys.model_dump(include=set(Tasks.model_fields), exclude_none=True)
    if isinstance(keys.interaction, dict):
        job["interaction"] = {key: x for key, x in keys.interaction.items() if x is not None}
    job.setdefault("compare_independent", "interaction" in job)
    scanned = str(keys.scan.get("key")).split(".") if isinstance(keys.scan, dict) else []
    for name in TASKS.keys() & job.keys():
        task = job[name] = keys.if_asked_for.get(name, {}) | job[name]
        chosen = {*(overrides.get(name) or ()), *(scanned[1:2] if name in scanned[:1] else ())}
        if name == "conductivity" and sum(periodic) == 2:
            task.setdefault("in_plane", True)
        if not keys.preview or name not in _sized or _SIZES & {*task, *chosen}:
            continue
        budget, gives_way = _BUDGETS.get(name, (None, None))
        has_width = name in overrides.get("preview_supercell_angstrom", {})
        if budget and gives_way not in chosen and not has_width:
            task["budget"] = budget
        else:
            width = getattr(keys.preview_supercell_angstrom, name)
            task["supercell"] = _supercell(lattice_angstrom, periodic, width)
    return job


def _supercell(lattice: np.ndarray, periodic: Periodic, width: float) -> list[int]:
    """About `width` along each periodic vector, in multiples of 6 that transform quickly.

    Multiples of 6 put the corners and edge centres of a hexagonal zone on the k grid.
    """
    counts = np.where(periodic, width / np.linalg.norm(lattice, axis=1), 1)
    if all(periodic):
        counts *= min(1, _BULK_PREVIEW_CELLS / counts.prod()) ** (1 / 3)
    return [
        6 * next_fast_len(max(round(count / 6), 1), real=True) if axis else 1
        for count, axis in zip(counts, periodic, strict=True)
    ]


def leaves_screening(keys: ResponseKeys, periodic: Periodic) -> bool:
    """Whether the interaction is to be the crystal's own. Nothing gives that of a chain."""
    if keys.interaction is None or not _has_spectra(dict(keys)) or sum(periodic) == 1:
        return False
    interaction = validate(InteractionKeys, keys.interaction, "response.interaction")
    return interaction.leaves_screening_to_model(sum(periodic))


def wants_own_screening(given: dict[str, Any], periodic: Periodic) -> bool:
    """For the excitons, or for the gap, which it corrects unless `scissor_eV` is a number."""
    keys = response_keys(given, excitons=True)
    return keys.scissor_eV in (None, "auto") or leaves_screening(keys, periodic)


def awaits_screening(model: ModelData) -> bool:
    """Whether ph.x has something to give it. A crystal with no gap has no dielectric constant."""
    return not model.screening and "filled_bands" in model.occupation
