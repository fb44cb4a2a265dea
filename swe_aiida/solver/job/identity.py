"""Whether a checkpoint is that of this job. Jobs are compared with their defaults filled in."""

import json
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ...common.errors import InputError
from ..drive.checkpoint import another_job
from ..drive.fingerprints import fingerprint_of
from ..model import Model
from ..version import NUMERICS_VERSION
from . import former_defaults as former
from .additions import Additions
from .defaults import with_defaults
from .keys import Job, with_value

Keys = dict[str, Any]
# Files may move, and a former preset be given as a file. The fingerprint says what these keys gave.
_SOURCES = {"preset", "wannier90", "npz", "symmetrise"}
_BESIDE_THE_KEYS = "terms", "operators", "screening"


@dataclass(frozen=True)
class Identity:
    job: Job
    model: Model
    model_of: Callable[[Job], Model]  # a point of a scan may have another
    own: Additions
    pause: Callable[[], None]  # may end a long comparison by raising

    @cached_property
    def header(self) -> Keys:
        job = self.job.model_copy(update={"model": self.job.model.with_own_filling()})
        keys = job.model_dump(mode="json", exclude_defaults=True, exclude={"model": _SOURCES})
        keys |= self.own.identity(self.model, job.model.occupation())
        if self.model.screening:
            keys["screening"] = self.model.screening.model_dump(mode="json")
        return {"job": keys, "model": fingerprint_of(self.model), "numerics": NUMERICS_VERSION}

    def of_point(self, point: Job, model: Model) -> str:
        """All that a point takes from its model's file, which in a scan need not be the job's."""
        fingerprint = self.header["model"] if model is self.model else fingerprint_of(model)
        filling = point.model.with_own_filling().occupation()
        screening = model.screening and model.screening.model_dump_json()
        return f"{fingerprint} {model.spinors} {filling} {screening}"

    def former_stages(self, point: Job, model: Model, stages: list[str]) -> list[str]:
        """Those of 0.1.0 that hold. It recorded neither what a term did nor a scan's files."""
        files = [(keys.model.wannier90, keys.model.npz) for keys in (point, self.job)]
        is_checked = files[0] == files[1] and fingerprint_of(model) == self.header["model"]
        is_known = (point.model.preset or is_checked) and not self.own.terms
        return former.unchanged_stages(point, model, stages) if is_known else []

    def check(self, stored: Keys) -> None:
        """Raises an `InputError` unless the checkpoint with this header may be continued."""
        is_former = stored["numerics"] in former.RELEASED_NUMERICS
        if not is_former and stored["numerics"] != NUMERICS_VERSION:
            raise InputError(
                f"it is from swe-aiida {stored['program_version']}, whose numerics "
                f"({stored['numerics']}) are not this version's ({NUMERICS_VERSION}). Finish it "
                "with that version, or delete it"
            )
        if self.header.items() <= stored.items():
            return
        begun, asked = dict(stored["job"]), dict(self.header["job"])
        if is_former and "screening" not in begun:  # which it held only where it was used
            asked.pop("screening", None)
        changed = [key for key in _BESIDE_THE_KEYS if begun.pop(key, None) != asked.pop(key, None)]
        to_add: Keys = {}
        model = self.model
        if stored["model"] != self.header["model"]:
            if not (reading := is_former and former.reading(self.job.model, stored["model"])):
                raise another_job([*_differences(begun, asked), *changed, "the model"])
            to_add, model = reading
        try:
            for first, second in zip(_points(begun), _points(asked), strict=True):
                self.pause()
                differing, defaults = self._compare(first, second, model, is_former)
                for key in differing:
                    cause = {k: x for k, x in defaults.items() if f"{key}.".startswith(f"{k}.")}
                    to_add |= cause
                    changed += [] if cause else [key]
        except ValueError:  # other points, or keys that do not suit this model
            changed += _differences(begun, asked) or ["its keys"]
        if _scanned_key(begun) != _scanned_key(asked):
            changed.append("scan.key")
        if changed:
            raise another_job(changed)
        if to_add:
            keys = "; ".join(f"{key}: {_as_yaml(value)}" for key, value in to_add.items())
            raise InputError(
                f"it was begun by swe-aiida {stored['program_version']}, whose defaults were "
                f"others. Delete it to start anew, or finish it as begun by giving the job {keys}"
            )

    def _compare(
        self, begun: Keys, asked: Keys, model: Model, is_former: bool
    ) -> tuple[list[str], Keys]:
        """The keys in which two points differ, and the former defaults that went into the first."""
        scanned = _scanned_key(self.header["job"])
        files = {} if scanned == "model" else self.job.model.model_dump(include=_SOURCES)
        files |= {key: x for key, x in asked["model"].items() if key in _SOURCES}

        def point(keys: Keys) -> Job:
            rest = {key: x for key, x in keys["model"].items() if key not in _SOURCES}
            return Job.model_validate(keys | {"model": rest | files})

        if scanned.startswith("model"):
            model = self.model_of(point(asked))
        begun, defaults = former.as_meant(begun, asked, model) if is_former else (begun, {})
        first, second = (
            with_defaults(point(keys), model).model_dump(mode="json", exclude={"model": _SOURCES})
            for keys in (begun, asked)
        )
        return _differences(first, second), defaults


def _scanned_key(keys: Keys) -> str:
    return str((keys.get("scan") or {}).get("key", ""))


def _points(keys: Keys) -> Iterator[Keys]:
    base: Keys = {"model": {}} | {key: value for key, value in keys.items() if key != "scan"}
    if "scan" not in keys:
        return iter([base])
    return (with_value(base, _scanned_key(keys), value) for value in keys["scan"]["values"])


def _as_yaml(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def _differences(first: Any, second: Any, key: str = "") -> list[str]:
    if isinstance(first, list) and isinstance(second, list) and len(first) == len(second):
        pairs = [(f"{key}[{i}]", x, y) for i, (x, y) in enumerate(zip(first, second, strict=True))]
    elif isinstance(first, dict) and isinstance(second, dict):
        pairs = [(f"{key}.{n}", first.get(n), second.get(n)) for n in first | second]
    elif isinstance(first, float) and isinstance(second, float):  # a table's units were converted
        return [] if math.isclose(first, second, rel_tol=1e-12) else [key.lstrip(".")]
    else:
        return [] if first == second else [key.lstrip(".")]
    return [found for name, x, y in pairs for found in _differences(x, y, name)]
