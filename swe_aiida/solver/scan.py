"""A scan over one key of a job: the jobs that it needs, and their results side by side."""

import copy
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from . import spectrum
from .defaults import pulses_of
from .errors import InputError
from .inputs import validate
from .job import TASKS, Tasks
from .model import Model
from .point_group import point_group
from .pulse import Pulse, span, total_field
from .result import Harmonics, Result, Scan
from .units import EV

_SAME_FIELD = 1e-5


@dataclass(frozen=True)
class Plan:
    key: str
    values: list[Any]
    jobs: list[dict[str, Any]]  # those that symmetry leaves
    point: list[int]  # for each value, the job that stands for it
    handedness: list[int]  # -1 where it does so through a mirror
    rest: dict[str, Any] | None  # the tasks that the key does not touch


def scanned_jobs(job: Tasks) -> tuple[list[Tasks], dict[str, Any] | None]:
    """A checked job for each value, and one for the tasks that the key does not touch."""
    assert job.scan
    whole, path = job.model_dump(mode="json", exclude_defaults=True), _path(job.scan.key)
    del whole["scan"]
    if path[0] in ("scan", "bands") or (path[0] in TASKS and path[0] not in whole):
        raise InputError(f"scan.key is {job.scan.key!r}, but the job has no such task to scan")
    touched = {path[0]} if path[0] in TASKS else set(TASKS) - {"bands"}
    base = {key: value for key, value in whole.items() if key in touched or key not in TASKS}
    rest = {key: value for key, value in whole.items() if key not in touched}
    jobs = [
        validate(type(job), _with(base, path, value, job.scan.key), f"scan, at {value!r:.40}")
        for value in job.scan.values
    ]
    return jobs, rest if set(rest) & set(TASKS) else None


def _path(key: str) -> list[str | int]:
    words = re.findall(r"[^.\[\]]+", key) or [key]
    return [int(word) if word.isdecimal() else word for word in words]


def _with(job: dict[str, Any], path: list[str | int], value: Any, key: str) -> dict[str, Any]:
    place: Any = (job := copy.deepcopy(job))
    try:
        for word in path[:-1]:
            place = place.setdefault(word, {}) if isinstance(place, dict) else place[word]
        place[path[-1]] = value
    except (IndexError, TypeError):
        raise InputError(
            f"scan.key {key!r} is no key of this job; one is written as hhg.pulses[0].angle_deg"
        ) from None
    return job


def plan(job: Tasks, model: Model) -> Plan:
    assert job.scan
    jobs, rest = scanned_jobs(job)
    point, handedness, needed = list(range(len(jobs))), [1] * len(jobs), list(range(len(jobs)))
    if _path(job.scan.key)[:2] == ["hhg", "pulses"]:
        group, needed = point_group(model), []
        drives = [pulses_of(each.hhg, model) for each in jobs]
        for i, drive in enumerate(drives):
            signs = [_equivalent(drives[j], drive, group) for j in needed]
            if not any(signs):
                needed.append(i)
                signs.append(1)
            point[i], handedness[i] = next((n, sign) for n, sign in enumerate(signs) if sign)
    mappings = [jobs[i].model_dump(mode="json", exclude_defaults=True) for i in needed]
    return Plan(job.scan.key, list(job.scan.values), mappings, point, handedness, rest)


def _equivalent(first: list[Pulse], second: list[Pulse], group: list[np.ndarray]) -> int:
    """1 or -1 if a symmetry takes the first drive to the second, keeping or reversing helicity."""
    a, b = first[0], second[0]
    if span(first) != span(second) or (a.frequency, a.delay) != (b.frequency, b.delay):
        return 0
    t = np.random.default_rng(0).uniform(*span(first), 64 * len(first))
    t = np.r_[t, [pulse.delay + pulse.fwhm / 7 for pulse in first + second]]
    before, after = total_field(first, t), total_field(second, t)
    for S in group:
        if abs(before @ S.T - after).max() <= _SAME_FIELD * abs(after).max():
            sign = (b.direction @ S @ a.direction) * (b.across @ S @ a.across)
            if abs(abs(sign) - 1) < 1e-4:
                return round(sign)
    return 0


def gather(found: Plan, results: Sequence[Result], prefix: str = "") -> Scan | None:
    """`results` are those of the plan's jobs; `prefix` picks the independent particles."""
    parts = {
        name: [getattr(results[i], prefix + name) for i in found.point]
        for name in TASKS
        if name != "bands" and all(getattr(result, prefix + name, None) for result in results)
    }
    if not parts:
        return None
    arrays: dict[str, Any] = _harmonics(parts["hhg"], found.handedness) if "hhg" in parts else {}
    if spectra := parts.get("conductivity"):
        energy = min((s.energy_eV for s in spectra), key=lambda e: e[-1])
        traces = (
            np.interp(energy, s.energy_eV, np.einsum("iaa->i", s.sigma).real) for s in spectra
        )
        arrays |= {"energy_eV": energy, "absorption": np.array(list(traces))}
    if states := parts.get("excitons"):
        arrays["exciton_energy_eV"] = _stacked([s.energy_eV for s in states])
    for name in ("chi2", "chi3", "shift_conductivity") if "susceptibility" in parts else ():
        arrays[name] = _stacked([getattr(s, name) for s in parts["susceptibility"]])
    holds = np.all([[part.converged for part in series] for series in parts.values()], axis=0)
    labels = tuple(_label(value, i) for i, value in enumerate(found.values))
    numeric = all(type(value) in (int, float) for value in found.values)
    failed = [label for label, held in zip(labels, holds, strict=True) if not held]
    return Scan(
        key=found.key,
        values=np.array(found.values if numeric else range(len(labels)), float),
        labels=labels,
        point=np.array(found.point),
        point_converged=holds,
        excitons=next(iter(parts.values()))[0].excitons,
        converged=not failed,
        warnings=(f"the scan is NOT CONVERGED at {found.key} = {', '.join(failed)}",)
        * bool(failed),
        **arrays,
    )


def _label(value: Any, index: int) -> str:
    text = f"{value:g}" if isinstance(value, float) else str(value)
    return text if len(text) <= 100 else f"value {index + 1}"


def _harmonics(runs: list[Harmonics], handedness: list[int]) -> dict[str, np.ndarray]:
    last = min(
        max(run.required_order for run in runs) + 2, *(len(r.harmonic_yield_au) for r in runs)
    )
    order = np.arange(0, last + 0.5, 0.05)

    def yields(name: str) -> np.ndarray:
        by_order = [spectrum.yields(run.order, getattr(run, name), 1.0)[:last] for run in runs]
        return np.array(by_order) * [[run.photon_energy_eV * EV] for run in runs]

    helicity = np.array([run.harmonic_helicity[:last] for run in runs])
    return {
        "harmonic_yield_au": yields("intensity_au"),
        "parallel_yield_au": yields("parallel_intensity_au"),
        "perpendicular_yield_au": yields("perpendicular_intensity_au"),
        "harmonic_helicity": helicity * np.array(handedness)[:, None],
        "cutoff_order": np.array([run.cutoff_order for run in runs]),
        "order": order,
        "intensity_au": np.array([np.interp(order, run.order, run.intensity_au) for run in runs]),
    }


def _stacked(arrays: list[np.ndarray]) -> np.ndarray:
    return np.array([array[: min(map(len, arrays))] for array in arrays])


def assemble(found: Plan, points: Sequence[Result], rest: Result) -> Result:
    """The result of the whole scan: that of the other tasks, with the points and their summary."""
    scans: dict[str, Any] = {p + "scan": gather(found, points, p) for p in ("", "independent_")}
    parts = rest, *points, *filter(None, scans.values())
    warnings = dict.fromkeys(warning for part in parts for warning in part.warnings)
    return replace(rest, points=tuple(points), warnings=tuple(warnings), **scans)
