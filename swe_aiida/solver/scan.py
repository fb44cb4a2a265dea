"""A scan over one key of a job: the jobs that it needs, and their results side by side."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..common.errors import InputError
from ..common.files import as_text
from ..common.inputs import validate
from .job.defaults import pulses_of
from .job.keys import Job, Tasks, path_of, with_value
from .model import Model
from .model.model_group import model_group
from .observables import spectrum
from .pulses.pulse import Pulse, span, total_field
from .results.result import Result, Scan
from .tasks.catalogue import RESPONSES, TASKS
from .tasks.conductivity import Conductivity
from .tasks.hhg_part import Harmonics
from .units import EV

REST = "rest"  # beside point_0, point_1, ...: the job for the tasks that the key does not touch
_SAME_FIELD = 1e-5
_LONGEST_LABEL = 100
T = TypeVar("T", bound=Tasks)


@dataclass(frozen=True)
class Plan:
    key: str
    values: list[Any]
    point: list[int]  # for each value, the number of the job that stands for it
    handedness: list[int]  # -1 where it does so through a mirror

    @cached_property
    def labels(self) -> list[str]:
        """A short text for each value. Files are named without the folder that they share."""
        texts = [f"{x:g}" if isinstance(x, float) else as_text(str(x)) for x in self.values]
        if all(isinstance(value, str) for value in self.values):
            folders = (f"{folder}/" for folder in Path(texts[0]).parents)
            shared = next((x for x in folders if all(text.startswith(x) for text in texts)), "")
            texts = [text.removeprefix(shared) for text in texts]
        return [x if len(x) <= _LONGEST_LABEL else f"value {n}" for n, x in enumerate(texts, 1)]

    def in_words(self, job: str) -> str:
        """The key, with all the values that the job of this name stands for."""
        if job == REST:
            return "the tasks that the scan leaves alone"
        served = [x for x, n in zip(self.labels, self.point, strict=True) if job == f"point_{n}"]
        return f"{self.key} = {', '.join(served)}"


def is_over_pulses(key: str) -> bool:
    """Whether the points of a scan over this key are one crystal, which JAX steps as a batch."""
    return path_of(key)[1:2] == ["pulses"]


def scanned_jobs(job: T, pause: Callable[[], None] = lambda: None) -> tuple[list[T], T | None]:
    """A checked job for each value, and one for the tasks that the key does not touch."""
    assert job.scan
    whole, section = job.model_dump(mode="json", exclude_defaults=True), path_of(job.scan.key)[0]
    del whole["scan"]
    if section == "scan" or (section in TASKS and section not in set(RESPONSES) & set(whole)):
        raise InputError(f"scan.key is {job.scan.key!r}, but the job has no such task to scan")
    touched = {section} if section in TASKS else set(RESPONSES)
    base = {key: value for key, value in whole.items() if key in touched or key not in TASKS}
    rest = {key: value for key, value in whole.items() if key not in touched}
    jobs = []
    for value in job.scan.values:
        pause()
        keys = with_value(base, job.scan.key, value)
        jobs.append(validate(type(job), keys, f"scan, at {value!r:.40}"))
    return jobs, job.model_validate(rest) if set(rest) & set(TASKS) else None


def plan(
    job: Job, model: Model, symmetric: bool = True, pause: Callable[[], None] = lambda: None
) -> tuple[Plan, dict[str, Job]]:
    """And by their names, the jobs that symmetry leaves.

    Without `symmetric`, no point stands for another: a term or operator may tell them apart.
    `pause` is called for each value, and may end the planning by raising.
    """
    assert job.scan
    jobs, rest = scanned_jobs(job, pause)
    point, handedness = list(range(len(jobs))), [1] * len(jobs)
    symmetric &= all(term.keeps_symmetry for term in job.array_terms("hhg").values())
    if symmetric and path_of(job.scan.key)[:2] == ["hhg", "pulses"] and not job.hhg.resolved_by:
        drives = _DistinctDrives(model_group(model).without_time_reversal().rotations)
        for i, each in enumerate(jobs):
            pause()
            point[i], handedness[i] = drives.stand_in(pulses_of(each.hhg, model))
    needed = {f"point_{n}": jobs[point.index(n)] for n in range(max(point) + 1)}
    found = Plan(job.scan.key, list(job.scan.values), point, handedness)
    return found, needed | ({REST: rest} if rest else {})


class _DistinctDrives:
    """Those that no symmetry relates. They are filed by what every symmetry keeps, so that a new
    one is compared with a few of them only."""

    def __init__(self, group: np.ndarray) -> None:
        self.group, self.count = group, 0
        self.filed: dict[Any, list[tuple[int, list[Pulse]]]] = defaultdict(list)

    def stand_in(self, drive: list[Pulse]) -> tuple[int, int]:
        """Its number and handedness. A drive for which none stands in is added."""
        timing = span(drive), *sorted((p.delay, p.frequency, p.index or 0) for p in drive)
        shelf = round(self._invariant(drive) / (3 * _SAME_FIELD))
        for number, other in (x for step in (-1, 0, 1) for x in self.filed[timing, shelf + step]):
            if sign := _equivalent(other, drive, self.group):
                return number, sign
        self.filed[timing, shelf].append((self.count, drive))
        self.count += 1
        return self.count - 1, 1

    def _invariant(self, drive: list[Pulse]) -> float:
        """The field's size, plus the largest overlap of its images with one arbitrary field."""
        E = total_field(drive, _moments(drive))
        if not (size := np.linalg.norm(E)):
            return 0.0
        other = np.random.default_rng(1).normal(size=E.shape)
        overlaps = np.tensordot(self.group, other.T @ E) / (size * np.linalg.norm(other))
        return float(np.log(size) + overlaps.max())


def _moments(pulses: list[Pulse]) -> np.ndarray:
    """Random ones, and one within each pulse, however short that is."""
    within = sorted(pulse.delay + pulse.fwhm / 7 for pulse in pulses)
    return np.r_[np.random.default_rng(0).uniform(*span(pulses), 64 * len(pulses)), within]


def _entry(pulse: Pulse) -> tuple[bool, float | None, bool]:
    return pulse.incident, pulse.index, pulse.pump


def _equivalent(first: list[Pulse], second: list[Pulse], group: np.ndarray) -> int:
    """1 or -1 if a symmetry takes the first drive to the second, keeping or reversing helicity."""
    a, b = (min(drive, key=lambda pulse: pulse.pump) for drive in (first, second))
    same_entry = [_entry(p) for p in first] == [_entry(p) for p in second]
    if not same_entry or (a.frequency, a.delay) != (b.frequency, b.delay):
        return 0
    t = _moments(first + second)
    before, after = total_field(first, t), total_field(second, t)
    if any(p.pump for p in first):  # which are subtracted, and so must agree by themselves
        pumps = (total_field([p for p in drive if p.pump], t) for drive in (first, second))
        before, after = (np.vstack(x) for x in zip((before, after), pumps, strict=True))
    for S in group:
        if abs(before @ S.T - after).max() <= _SAME_FIELD * abs(after).max():
            sign = (b.direction @ S @ a.direction) * (b.across @ S @ a.across)
            if abs(abs(sign) - 1) < 1e-4:
                return round(sign)
    return 0


def assemble(job: Job, found: Plan, results: Mapping[str, Result], failures: list[str]) -> Result:
    """The result of the whole scan: that of the other tasks, with the points and their summary.

    `results` lacks the jobs that failed, and `failures` say why. It has one point at least.
    """
    points = {n: results[f"point_{n}"] for n in sorted({*found.point}) if f"point_{n}" in results}
    scans: dict[str, Any] = {p + "scan": _gather(found, points, p) for p in ("", "independent_")}
    first, rest = next(iter(points.values())), results.get(REST, Result(job={}))
    keys = job.model_dump(mode="json", exclude_none=True)
    if all(point.job["engine"] == first.job["engine"] for point in points.values()):
        keys["engine"] = first.job["engine"]
    own = (x for scan in scans.values() if scan for x in scan.warnings)
    return replace(
        rest,
        job=keys,
        terms=first.terms,
        points=tuple(points.values()),
        warnings=(*dict.fromkeys([*rest.warnings, *_named(found, points), *own, *failures]),),
        **scans,
    )


def _named(found: Plan, points: dict[int, Result]) -> list[str]:
    """The points' warnings, each with the values that it is for, unless that is all of them."""
    where = defaultdict(list)
    for label, n in zip(found.labels, found.point, strict=True):
        for warning in points[n].warnings if n in points else ():
            where[warning].append(label)
    return [
        x if len(labels) == len(found.labels) else f"at {found.key} = {', '.join(labels)}: {x}"
        for x, labels in where.items()
    ]


def _gather(found: Plan, finished: dict[int, Result], prefix: str) -> Scan | None:
    """`prefix` picks the independent particles. The values of a job that failed get no row."""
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
    traces = [(s.energy_eV, np.einsum("iaa->i", s.conserving_sigma).real) for s in spectra]
    return {"energy_eV": energy, "absorption": np.array([np.interp(energy, *x) for x in traces])}


def _harmonics(runs: list[Harmonics], handedness: list[int]) -> dict[str, np.ndarray]:
    last = min(len(run.harmonic_yield_au) for run in runs)
    order = np.arange(0, min(max(run.required_order for run in runs) + 2, last) + 0.5, 0.05)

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


def summary_of(failures: Sequence[str]) -> str:
    """The first in full, for the others mostly have the same cause."""
    others = len(failures) - 1
    return failures[0] + (f" (and {others} more of the scan's runs failed)" if others else "")
