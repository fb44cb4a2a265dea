"""A scan over one key of a job: the jobs that it needs, and their results side by side."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..common.errors import InputError
from ..common.files import as_text
from ..common.inputs import validate
from .job.defaults import pulses_of
from .job.key_paths import path_of, with_value
from .job.keys import Tasks
from .model import Model
from .model.point_group import point_group
from .observables import spectrum
from .pulses.pulse import Pulse, span, total_field
from .results.result import Result, Scan
from .tasks.catalogue import RESPONSES, TASKS
from .tasks.conductivity import Conductivity
from .tasks.hhg_part import Harmonics
from .units import EV

_SAME_FIELD = 1e-5
_LONGEST_LABEL = 100
OTHER_TASKS = "the tasks that the scan leaves alone"


@dataclass(frozen=True)
class Plan:
    key: str
    values: list[Any]
    jobs: list[dict[str, Any]]  # those that symmetry leaves
    point: list[int]  # for each value, the job that stands for it
    handedness: list[int]  # -1 where it does so through a mirror
    rest: dict[str, Any] | None  # the tasks that the key does not touch

    @cached_property
    def labels(self) -> list[str]:
        """A short text for each value. Files are named without the folder that they share."""
        texts = [f"{x:g}" if isinstance(x, float) else as_text(str(x)) for x in self.values]
        if all(isinstance(value, str) for value in self.values):
            for folder in Path(texts[0]).parents:
                if all(text.startswith(f"{folder}/") for text in texts):
                    return _short([text.removeprefix(f"{folder}/") for text in texts])
        return _short(texts)

    @cached_property
    def _served(self) -> dict[int, list[str]]:
        served = defaultdict(list)
        for label, job in zip(self.labels, self.point, strict=True):
            served[job].append(label)
        return served

    def in_words(self, job: int) -> str:
        """The key, with all the values that this job stands for."""
        return f"{self.key} = {', '.join(self._served[job])}"


def _short(labels: list[str]) -> list[str]:
    return [x if len(x) <= _LONGEST_LABEL else f"value {n}" for n, x in enumerate(labels, start=1)]


def _go_on() -> None:
    """For a caller that has no reason to stop a plan."""


def scanned_jobs(
    job: Tasks, pause: Callable[[], None] = _go_on
) -> tuple[list[Tasks], dict[str, Any] | None]:
    """A checked job for each value, and one for the tasks that the key does not touch."""
    assert job.scan
    whole, path = job.model_dump(mode="json", exclude_defaults=True), path_of(job.scan.key)
    del whole["scan"]
    if path[0] == "scan" or (path[0] in TASKS and path[0] not in set(RESPONSES) & set(whole)):
        raise InputError(f"scan.key is {job.scan.key!r}, but the job has no such task to scan")
    touched = {path[0]} if path[0] in TASKS else set(RESPONSES)
    base = {key: value for key, value in whole.items() if key in touched or key not in TASKS}
    rest = {key: value for key, value in whole.items() if key not in touched}
    jobs = []
    for value in job.scan.values:
        pause()
        keys = with_value(base, job.scan.key, value)
        jobs.append(validate(type(job), keys, f"scan, at {value!r:.40}"))
    return jobs, rest if set(rest) & set(TASKS) else None


def plan(
    job: Tasks, model: Model, symmetric: bool = True, pause: Callable[[], None] = _go_on
) -> Plan:
    """Without `symmetric`, no point stands for another: a term or operator may tell them apart.

    `pause` is called for each value, and may end the planning by raising.
    """
    assert job.scan
    jobs, rest = scanned_jobs(job, pause)
    point, handedness, needed = list(range(len(jobs))), [1] * len(jobs), list(range(len(jobs)))
    resolved = job.hhg and job.hhg.resolved_by
    if symmetric and not resolved and path_of(job.scan.key)[:2] == ["hhg", "pulses"]:
        drives, needed = _DistinctDrives(point_group(model)), []
        for i, each in enumerate(jobs):
            pause()
            point[i], handedness[i] = drives.stand_in(pulses_of(each.hhg, model))
            if point[i] == len(needed):
                needed.append(i)
    mappings = [jobs[i].model_dump(mode="json", exclude_defaults=True) for i in needed]
    return Plan(job.scan.key, list(job.scan.values), mappings, point, handedness, rest)


class _DistinctDrives:
    """Those that no symmetry relates. They are filed by a number that every symmetry keeps, so
    that a new one is compared with a few of them only."""

    def __init__(self, group: list[np.ndarray]) -> None:
        self.group = group
        self.drives: list[list[Pulse]] = []
        self.shelves: dict[tuple[Any, int], list[int]] = defaultdict(list)

    def stand_in(self, drive: list[Pulse]) -> tuple[int, int]:
        """Its index and handedness. A drive for which none stands in is added."""
        timing = span(drive), *sorted((p.delay, p.frequency, p.index or 0) for p in drive)
        shelf = round(self._invariant(drive) / (3 * _SAME_FIELD))
        for n in sorted(n for step in (-1, 0, 1) for n in self.shelves[timing, shelf + step]):
            if sign := _equivalent(self.drives[n], drive, self.group):
                return n, sign
        self.shelves[timing, shelf].append(len(self.drives))
        self.drives.append(drive)
        return len(self.drives) - 1, 1

    def _invariant(self, drive: list[Pulse]) -> float:
        """The field's size, plus the largest overlap of its images with one arbitrary field."""
        random = np.random.default_rng(0)
        within = sorted(pulse.delay + pulse.fwhm / 7 for pulse in drive)
        E = total_field(drive, np.r_[random.uniform(*span(drive), 64), within])
        if not (size := np.linalg.norm(E)):
            return 0.0
        other = random.normal(size=E.shape)
        overlaps = np.tensordot(self.group, other.T @ E) / (size * np.linalg.norm(other))
        return float(np.log(size) + overlaps.max())


def _equivalent(first: list[Pulse], second: list[Pulse], group: list[np.ndarray]) -> int:
    """1 or -1 if a symmetry takes the first drive to the second, keeping or reversing helicity."""
    a, b = first[0], second[0]
    if span(first) != span(second) or (a.frequency, a.delay) != (b.frequency, b.delay):
        return 0
    if [(p.incident, p.index) for p in first] != [(p.incident, p.index) for p in second]:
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


def gather(found: Plan, results: Sequence[Result | None], prefix: str = "") -> Scan | None:
    """`results` are those of the plan's jobs; `prefix` picks the independent particles.

    A job that failed has None, and its values get no row.
    """
    finished = {job: result for job, result in enumerate(results) if result is not None}
    kept = [i for i, job in enumerate(found.point) if job in finished]
    handedness = [found.handedness[i] for i in kept]
    parts = {
        name: [getattr(finished[found.point[i]], prefix + name) for i in kept]
        for name in RESPONSES
        if all(getattr(x, prefix + name, None) for x in finished.values())
    }
    if not parts:
        return None
    arrays: dict[str, Any] = _harmonics(parts["hhg"], handedness) if "hhg" in parts else {}
    if spectra := parts.get("conductivity"):
        arrays |= _absorption(spectra)
    for name, series in parts.items():
        for array, source in TASKS[name].scanned.items():
            arrays[array] = _stacked([getattr(part, source) for part in series])
    holds = np.all([[part.converged for part in series] for series in parts.values()], axis=0)
    labels = np.array(found.labels)
    numeric = all(type(value) in (int, float) for value in found.values)
    warnings = []
    if unconverged := ", ".join(labels[kept][~holds]):
        warnings.append(f"the scan is NOT CONVERGED at {found.key} = {unconverged}")
    if missing := ", ".join(np.delete(labels, kept)):
        warnings.append(f"the scan is INCOMPLETE: it has no result at {found.key} = {missing}")
    return Scan(
        key=found.key,
        values=np.array(found.values if numeric else range(len(labels)), float)[kept],
        labels=tuple(labels[kept].tolist()),
        point=np.searchsorted(list(finished), [found.point[i] for i in kept]),
        point_converged=holds,
        excitons=next(iter(parts.values()))[0].excitons,
        converged=not warnings,
        warnings=tuple(warnings),
        **arrays,
    )


def _absorption(spectra: list[Conductivity]) -> dict[str, np.ndarray]:
    """On the finest energies of any point, which resolve every line, as far as all reach."""
    finest = min((part.energy_eV for part in spectra), key=lambda e: e[1] - e[0])
    energy = finest[finest <= min(part.energy_eV[-1] for part in spectra)]
    traces = [np.interp(energy, s.energy_eV, np.einsum("iaa->i", s.sigma).real) for s in spectra]
    return {"energy_eV": energy, "absorption": np.array(traces)}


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
    """Series are cut to the shortest."""
    if np.ndim(arrays[0]) == 0:
        return np.array(arrays)
    return np.array([array[: min(map(len, arrays))] for array in arrays])


def assemble(
    found: Plan, points: Sequence[Result | None], rest: Result, failures: Sequence[str] = ()
) -> Result:
    """The result of the whole scan: that of the other tasks, with the points and their summary.

    A point that failed is None, and `failures` say why. One point at least must have finished.
    """
    scans: dict[str, Any] = {p + "scan": gather(found, points, p) for p in ("", "independent_")}
    finished = tuple(point for point in points if point is not None)
    parts = rest, *finished, *filter(None, scans.values())
    warnings = dict.fromkeys([*(warning for part in parts for warning in part.warnings), *failures])
    return replace(rest, points=finished, warnings=tuple(warnings), **scans)


def summary_of(failures: Sequence[str]) -> str:
    """The first in full, for the others mostly have the same cause."""
    others = len(failures) - 1
    return failures[0] + (f" (and {others} more of the scan's runs failed)" if others else "")
