"""The search for the best values, and their uncertainties.

Yields rise and fall with the field, so the sum of squares has many minima. The whole range is
sampled first, and least squares start from the best samples.
"""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from operator import getitem
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, stats

from ..common.inputs import validate
from ..measured import Measurement
from ..solver import InputError, Model, Result, SolverError, solve
from ..solver.job import TASKS, Job, path_of, read_job, with_tables, with_value
from .outcome import Fit, Fitted
from .targets import Side, Target, targets, task_for

FIT_LOG = logging.getLogger(__name__)
Keys = dict[str, Any]
_MOST_KEYS = 6
_SPAN, _SCISSOR_EV = 2.0, 1.0  # a key with no range goes so many times, or so far, either way
_SAMPLES_PER_KEY, _STARTS = 8, 3
_DIFFERENCE = 0.005  # of a range: far above what the time step does to a derivative
_MOST_STEPS = 25
_CONFIDENCE = 0.95


class _Range(NamedTuple):
    """It is searched from 0 to 1; in the logarithm, if it is positive."""

    low: float
    high: float

    def value(self, x: float) -> float:
        if self.low > 0:
            return float(self.low * (self.high / self.low) ** x)
        return float(self.low + (self.high - self.low) * x)

    def place(self, value: float) -> float:
        value = min(max(value, self.low), self.high)
        if self.low > 0:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    def slope(self, x: float) -> float:
        return (
            self.value(x) * math.log(self.high / self.low) if self.low > 0 else self.high - self.low
        )


def fit(
    job: str | Path | Mapping[str, Any],
    measured: Measurement,
    vary: Sequence[str] | Mapping[str, tuple[float, float] | None],
    *,
    within: tuple[float, float] | None = None,
    side: Side | None = None,
    along: str | None = None,
    model: Model | None = None,
    threads: int | None = None,
) -> Fit:
    """Finds the values of some keys at which a job comes nearest to a measurement.

    Args:
        job: As for `solve`, which also has `model` and `threads`. Its values are the first guess.
        measured: A harmonic spectrum, or optical curves, from `read_measured`.
        vary: The keys, named as in a scan, each with its lowest and highest value or else None.
        within: The part of the measurement to use: in eV, or in orders if its file has those.
        side: Which harmonics were measured. By default the transmitted ones if the job has a
            sample, and else the reflected ones.
        along: The polarisation of optical curves; by default the first of `Conductivity.optics`.

    Raises:
        InputError: The job, a key or its range is faulty, or too little was measured.
        SolverError: As for `solve`.
    """
    task = task_for(measured)
    given = dict(vary) if isinstance(vary, Mapping) else dict.fromkeys(vary)
    keys = _first_guess(_job_for(job, task, measured.name), given)
    run = partial(solve, model=model, threads=threads)
    result = run(keys)
    if not (wanted := targets(measured, result, within, side, along)):
        raise InputError(f"{measured.name} holds nothing that the job's {task} predicts")
    ranges = {
        key: _Range(*(x or _default_range(key, keys, result, task))) for key, x in given.items()
    }
    search = _Search(run, keys, task, ranges, wanted)
    best = np.array([x.place(_value(key, keys, result, task)) for key, x in ranges.items()])
    search.hold_supercell(result)
    minima = sorted(map(search.descend, search.starts(best)), key=lambda found: found.cost)
    result = run(search.job_at(keys, minima[0].x))
    if search.hold_supercell(result):  # the best values need more cells than the first guess
        minima = [search.descend(minima[0].x)]
        result = run(search.job_at(keys, minima[0].x))
    values, warnings = search.judge(minima)
    residuals = np.concatenate([x.residuals(result) for x in wanted])
    residual = float(np.sqrt(np.mean(residuals**2)))
    return Fit(
        values,
        result,
        residual,
        search.runs + 2,
        (*warnings, *result.warnings),
        measured.name,
        wanted,
    )


def _job_for(job: str | Path | Mapping[str, Any], task: str, measured: str) -> Keys:
    """With that task alone."""
    if isinstance(job, str | Path):
        checked = read_job(job)
    else:
        checked = validate(Job, with_tables(dict(job), Path()), "the job")
    if checked.scan:
        raise InputError("a fit takes a job with no scan; name its key among those to vary")
    if not getattr(checked, task):
        raise InputError(f"{measured} is compared with the task {task}, which the job lacks")
    others = {*TASKS, "compare_independent"} - {task}
    return checked.model_dump(mode="json", exclude_unset=True, exclude=others)


def _given(key: str, keys: Keys) -> Any:
    try:
        return reduce(getitem, path_of(key), keys)  # type: ignore[arg-type]
    except (LookupError, TypeError):
        return None


def _first_guess(keys: Keys, vary: Mapping[str, tuple[float, float] | None]) -> Keys:
    """A key that the job lacks starts in the middle of its range."""
    if not 0 < len(vary) <= _MOST_KEYS:
        raise InputError(f"a fit varies 1 to {_MOST_KEYS} keys; got {len(vary)}")
    for key, limits in vary.items():
        value = _given(key, keys)
        if limits is None:
            if key != "scissor_eV" and not (isinstance(value, float) and value):
                raise InputError(
                    f"{key} should have a value in the job that is a number and not 0, or else a "
                    "range to be varied in, as KEY=2:10. A key is written as hhg.pulses[0].cep_deg"
                )
            continue
        if not -math.inf < limits[0] < limits[1] < math.inf:
            raise InputError(f"the range of {key} should rise; got {limits[0]:g} to {limits[1]:g}")
        for end in limits:
            validate(Job, with_value(keys, key, float(end)), f"the range of {key}")
        if not (isinstance(value, float) and limits[0] <= value <= limits[1]):
            keys = with_value(keys, key, _Range(*limits).value(0.5))
    return keys


def _value(key: str, keys: Keys, result: Result, task: str) -> float:
    return float(getattr(result, task).scissor_eV if key == "scissor_eV" else _given(key, keys))


def _default_range(key: str, keys: Keys, result: Result, task: str) -> tuple[float, float]:
    value = _value(key, keys, result, task)
    if key == "scissor_eV":
        return value - _SCISSOR_EV, value + _SCISSOR_EV
    return min(value / _SPAN, value * _SPAN), max(value / _SPAN, value * _SPAN)


class _Search:
    def __init__(
        self,
        run: Callable[[Keys], Result],
        keys: Keys,
        task: str,
        ranges: dict[str, _Range],
        wanted: list[Target],
    ) -> None:
        self.run, self.keys, self.task, self.ranges, self.wanted = run, keys, task, ranges, wanted
        self.runs, self._cells = 0, 0
        self._known: dict[bytes, np.ndarray] = {}
        self.points = sum(len(x.at) for x in wanted)
        self.freedom = self.points - len(ranges) - sum(not x.has_unit for x in wanted)
        if self.freedom < 1:
            raise InputError(
                f"the measurement has {self.points} points that the job predicts, too few for "
                f"{self.points - self.freedom} unknowns (a spectrum counts by its harmonics, and "
                "an arbitrary unit as one unknown)"
            )

    def hold_supercell(self, result: Result) -> bool:
        """If it is larger than the last. One that followed the values would make them jump."""
        if math.prod(shape := getattr(result, self.task).supercell) <= self._cells:
            return False
        own = {key: x for key, x in self.keys[self.task].items() if key != "max_cells"}
        if not own.get("budget"):
            own["supercell"] = list(shape)
        if self.task == "hhg":
            own["precision"] = "double"
        self.keys, self._cells, self._known = self.keys | {self.task: own}, math.prod(shape), {}
        return True

    def job_at(self, keys: Keys, x: np.ndarray) -> Keys:
        for (key, limits), place in zip(self.ranges.items(), x, strict=True):
            keys = with_value(keys, key, limits.value(place))
        return keys

    def residuals(self, x: np.ndarray) -> np.ndarray:
        """Infinite where the job has no answer, as when a scissor closes the gap."""
        if x.tobytes() not in self._known:
            self.runs += 1
            try:
                result = self.run(self.job_at(self.keys, x))
                found = np.concatenate([target.residuals(result) for target in self.wanted])
                verdict = f"residual {np.sqrt(np.mean(found**2)):.3g}"
            except (InputError, SolverError) as error:
                found, verdict = np.full(self.points, np.inf), str(error)
            values = (
                f"{r.value(place):.5g}" for r, place in zip(self.ranges.values(), x, strict=True)
            )
            FIT_LOG.info("run %d at %s: %s", self.runs, ", ".join(values), verdict)
            self._known[x.tobytes()] = found
        return self._known[x.tobytes()]

    def _slopes(self, x: np.ndarray) -> np.ndarray:
        def along(step: np.ndarray) -> np.ndarray:
            inwards = step if (x + step).max() <= 1 else -step
            slope = (self.residuals(x + inwards) - self.residuals(x)) / inwards.sum()
            return np.nan_to_num(slope, posinf=0, neginf=0)

        return np.column_stack([along(step) for step in _DIFFERENCE * np.eye(len(x))])

    def starts(self, guess: np.ndarray) -> list[np.ndarray]:
        spread = stats.qmc.Halton(len(guess), rng=0).random(_SAMPLES_PER_KEY * len(guess))
        samples = sorted([guess, *spread], key=lambda x: np.linalg.norm(self.residuals(x)))
        return [x for x in samples[:_STARTS] if np.isfinite(self.residuals(x)).all()] or [guess]

    def descend(self, start: np.ndarray) -> Any:
        limits = {"xtol": 1e-3, "ftol": 1e-3, "gtol": None, "max_nfev": _MOST_STEPS}
        return optimize.least_squares(self.residuals, start, self._slopes, (0, 1), **limits)

    def judge(self, minima: list[Any]) -> tuple[dict[str, Fitted], list[str]]:
        """The scatter of the residuals stands for the measurement's errors. Where neighbours miss
        alike, they count as fewer points."""
        best, *others = minima
        r, spread = best.fun, stats.t.ppf((1 + _CONFIDENCE) / 2, self.freedom)
        alike = float(np.clip(r[1:] @ r[:-1] / (r @ r or 1), 0, 1 - 1 / len(r)))
        variance = r @ r / self.freedom * (1 + alike) / (1 - alike)
        _, sizes, directions = np.linalg.svd(best.jac, full_matrices=False)
        is_free = (abs(directions[sizes <= 1e-6 * sizes[0]]) > 0.1).any(axis=0)
        inverse = (
            directions**2 / np.where(sizes > 1e-6 * sizes[0], sizes, np.inf)[:, None] ** 2
        ).sum(axis=0)
        widths = np.where(is_free, np.inf, spread * np.sqrt(variance * inverse))
        values, warnings = {}, ["the search has not settled"] * (not best.success)
        for (key, limits), x, width in zip(self.ranges.items(), best.x, widths, strict=True):
            values[key] = Fitted(limits.value(x), float(width * limits.slope(x)))
            if width > 1:
                warnings.append(f"the measurement does not determine {key} within its range")
            elif min(x, 1 - x) < _DIFFERENCE:
                warnings.append(
                    f"{key} ends at the edge of its range, and so is no fit; widen that"
                )
        for other in others:
            is_apart = (abs(other.x - best.x) > np.maximum(widths, 4 * _DIFFERENCE)).any()
            if is_apart and 2 * (other.cost - best.cost) < spread**2 * variance:
                there = zip(self.ranges.items(), other.x, strict=True)
                words = ", ".join(f"{key} = {limits.value(x):.3g}" for (key, limits), x in there)
                warnings.append(f"the measurement is met about as well at {words}")
        return values, warnings
