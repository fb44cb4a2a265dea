"""Lets a run be stopped and continued.

A run is a series of stages, each with a name that says all that sets it apart within its job. A
checkpoint holds what the finished stages gave, and the state of those under way. A resumed run
starts from the top, and skips what it finds there.
"""

import json
import logging
import re
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...common.errors import InputError, Interrupted
from ...common.output import is_of_kind, locked, remove_partials, replacing
from ..engines.interface import Arrays
from ..model.archives import DAMAGE, archive_kind
from ..version import check_format, format_header

FORMAT = "swe-aiida checkpoint"
# 1 and 2 held a run under way otherwise (`Crystal.migrated`), and lacked the points' models.
FORMAT_VERSION = 3
_CHECKPOINT_FILE = archive_kind("checkpoint", FORMAT)

_log = logging.getLogger(__name__)
_WORK_PER_WRITE = 20  # a slow disk takes at most one part in this many of the time
_POINT = re.compile(r"^point \d+ of \d+: ")  # how the names of a scan's stages begin
_SAME_EFFECT = 1e-9  # another processor rounds otherwise


class AnotherJob(InputError):
    """The checkpoint is not this job's. It ends a whole scan, and not only one of its points."""


def another_job(changed: list[str]) -> AnotherJob:
    return AnotherJob(
        "it is the checkpoint of another job, which differs in "
        f"{', '.join([*dict.fromkeys(changed)][:5])}. Delete it, or choose another output file"
    )


class Checkpoint:
    """Give it to `solve`, and `remove()` it when the result is safe.

    After `max_seconds`, or a call of `stop()`, it is written once more and `solve` raises
    `Interrupted`. Each `solve` starts from the file alone, and has `max_seconds` anew.

    Args:
        path: The checkpoint's file.
        resume: Continue from the file, if there is one. Otherwise a file in the way is an error.
        every_seconds: How often it is written.
        max_seconds: How long a run may take.

    Example:
        >>> from swe_aiida.solver import solve
        >>> checkpoint = Checkpoint("hbn.checkpoint", resume=True, max_seconds=3600)
        >>> job = {"model": {"preset": "hbn"}, "conductivity": {"supercell": [30, 30, 1]}}
        >>> result = solve(job, checkpoint=checkpoint)
        >>> checkpoint.remove()
    """

    def __init__(
        self,
        path: str | Path,
        *,
        resume: bool = False,
        every_seconds: float = 60.0,
        max_seconds: float | None = None,
    ) -> None:
        self.path, self._resume, self._interval = Path(path), resume, every_seconds
        self._max_seconds = max_seconds or np.inf
        self._stopping = False
        self._identity: dict[str, Any] = {}
        self._start_afresh()

    def _start_afresh(self) -> None:
        now = time.monotonic()
        self._due, self._deadline = now + self._interval, now + self._max_seconds
        self._worked = False
        self._finished: dict[str, Arrays] = {}
        self._under_way: dict[str, Arrays] = {}
        self._models: dict[str, str] = {}  # by the label of a point; "" is the job itself
        self._unchecked: dict[str, list[str]] = defaultdict(list)  # the file's stages, likewise

    def stop(self) -> None:
        """May be called from a signal handler, or from another thread."""
        self._stopping = True

    def remove(self) -> None:
        """A file that is no checkpoint stays."""
        remove_partials(self.path)
        if is_of_kind(self.path, _CHECKPOINT_FILE):
            self.path.unlink()

    @contextmanager
    def _in_use(
        self, identity: dict[str, Any], check: Callable[[dict[str, Any]], None]
    ) -> Iterator[None]:
        """`identity` goes into the header, and `check` refuses the header of another job."""
        with locked(self.path):
            self._begin(identity, check)
            yield

    def _begin(self, identity: dict[str, Any], check: Callable[[dict[str, Any]], None]) -> None:
        if self._identity:  # the stages of an earlier job may have the names of this one's
            self._start_afresh()
        self._identity = identity
        if not self.path.exists():
            if self._resume:
                _log.info("There is no checkpoint %s; starting from the beginning", self.path)
        elif not is_of_kind(self.path, _CHECKPOINT_FILE):
            raise InputError(
                f"{self.path} is not a whole checkpoint; move it, or choose another output file"
            )
        elif self._resume:
            self._read(check)
            _log.info("Continuing from %s", self.path)
        else:
            raise InputError(
                f"{self.path} holds an unfinished run: continue it with --resume, or delete it"
            )

    def _enter(self, label: str, model: str, still_valid: Callable[[list[str]], list[str]]) -> None:
        """Forgets what the file holds of a point, unless that was computed for this `model`.

        Where an earlier format does not say, `still_valid` picks the stages that are kept.
        """
        stages, before = self._unchecked.pop(label, []), self._models.get(label)
        self._models[label] = model
        if not stages or before == model:
            return
        if stale := set(stages).difference(() if before else still_valid(stages)):
            _log.warning(
                "warning: %s%d of %d stages in the checkpoint are computed anew, for %s",
                *(label, len(stale), len(stages)),
                "the model has changed" if before else "this version solves them otherwise",
            )
        for stage in stale:
            self._finished.pop(stage, None)
            self._under_way.pop(stage, None)

    def _insist_on(self, stage: str, effects: Arrays) -> None:
        """Refuses a stage that was begun when the user's terms or operators did something else."""
        before = self._finished.setdefault(f"{stage}: terms and operators", effects)
        if changed := [name for name in before | effects if not _agree(before, effects, name)]:
            raise AnotherJob(f"{self.path}: {another_job(changed)}")

    def _once(self, stage: str, compute: Callable[[], Arrays]) -> Arrays:
        if stage not in self._finished:
            self._offer(stage, "0 %", None, worked=False)
            self._keep(stage, compute())
        elif self._stopping:
            self._offer(stage, "100 %", None, worked=False)
        return self._finished[stage]

    def _keep(self, stage: str, arrays: Arrays) -> None:
        self._finished[stage], self._worked = arrays, True

    def _stages(self) -> list[str]:
        return [*self._finished, *self._under_way]

    def _state_of(self, stage: str) -> Arrays | None:
        return self._under_way.pop(stage, None)

    def _offer(
        self, stage: str, share: str, states: Callable[[], dict[str, Arrays]] | None, worked: bool
    ) -> None:
        """Called wherever the run could stop. A time limit waits until something was gained."""
        self._worked |= worked
        now = time.monotonic()
        stopping = self._stopping or (self._worked and now >= self._deadline)
        if self._worked and (stopping or now >= self._due):
            try:
                self._write(self._under_way | (states() if states else {}))
            except InputError as error:
                if stopping:
                    raise
                _log.warning("warning: %s; going on without this checkpoint", error)
            took = time.monotonic() - now
            self._due = now + max(self._interval, _WORK_PER_WRITE * took)
        if stopping:
            self._stopping = False
            raise Interrupted(f"stopped at {share} of {stage}; continue with --resume")

    def _write(self, under_way: dict[str, Arrays]) -> None:
        header = format_header(FORMAT, FORMAT_VERSION) | self._identity | {"models": self._models}
        arrays: dict[str, Any] = {}
        for kind, stages in ("finished", self._finished), ("under_way", under_way):
            header[kind] = {stage: list(held) for stage, held in stages.items()}
            for i, held in enumerate(stages.values()):
                arrays |= {f"{kind}.{i}.{name}": x for name, x in held.items()}
        # A link leads to the checkpoint of an earlier job, which stays in case this one fails.
        with replacing(self.path, _CHECKPOINT_FILE, through_link=False) as file:
            np.savez(file, header=json.dumps(header), **arrays)

    def _read(self, check: Callable[[dict[str, Any]], None]) -> None:
        try:
            with self.path.open("rb") as file, np.lib.npyio.NpzFile(file) as arrays:
                header = json.loads(str(arrays["header"]))
                check_format(header, FORMAT, FORMAT_VERSION)
                check(header)
                self._models = header.get("models", {})
                self._finished, self._under_way = (
                    {
                        stage: {name: arrays[f"{kind}.{i}.{name}"] for name in names}
                        for i, (stage, names) in enumerate(header[kind].items())
                    }
                    for kind in ("finished", "under_way")
                )
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None
        except (OSError, *DAMAGE):
            raise InputError(f"{self.path} is not a whole checkpoint; delete it") from None
        for stage in *self._finished, *self._under_way:
            self._unchecked["".join(_POINT.findall(stage))].append(stage)


def _agree(first: Arrays, second: Arrays, name: str) -> bool:
    if name not in first or name not in second:
        return False
    return not abs(first[name] - second[name]).max() > _SAME_EFFECT * abs(first[name]).max()
