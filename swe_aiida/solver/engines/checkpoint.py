"""Lets a run be stopped and continued.

A run is a series of stages, each with a name that says all that sets it apart within its job. A
checkpoint holds what the finished stages gave, and the state of the one under way. A resumed run
starts from the top, and skips what it finds there.
"""

import hashlib
import json
import logging
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ...common.errors import InputError, Interrupted
from ...common.output import is_of_kind, remove_partials, replacing
from ..model import Model
from ..model.archives import DAMAGE, archive_kind
from ..version import NUMERICS_VERSION, check_format, format_header

FORMAT = "swe-aiida checkpoint"
FORMAT_VERSION = 2  # 1 laid a run under way out otherwise: compiled/format_1.py
_CHECKPOINT_FILE = archive_kind("checkpoint", FORMAT)

Arrays = dict[str, np.ndarray]
_log = logging.getLogger(__name__)
_WORK_PER_WRITE = 20  # a slow disk takes at most one part in this many of the time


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

    def stop(self) -> None:
        """May be called from a signal handler, or from another thread."""
        self._stopping = True

    def remove(self) -> None:
        """A file that is no checkpoint stays."""
        remove_partials(self.path)
        if is_of_kind(self.path, _CHECKPOINT_FILE):
            self.path.unlink()

    def _begin(self, job: dict[str, Any], model: Model) -> None:
        if self._identity:  # the stages of an earlier job may have the names of this one's
            self._start_afresh()
        self._identity = {"job": job, "model": _fingerprint(model), "numerics": NUMERICS_VERSION}
        if not self.path.exists():
            if self._resume:
                _log.info("There is no checkpoint %s; starting from the beginning", self.path)
        elif not is_of_kind(self.path, _CHECKPOINT_FILE):
            raise InputError(
                f"{self.path} is not a whole checkpoint; move it, or choose another output file"
            )
        elif self._resume:
            self._read()
            _log.info("Continuing from %s", self.path)
        else:
            raise InputError(
                f"{self.path} holds an unfinished run: continue it with --resume, or delete it"
            )

    def _once(self, stage: str, compute: Callable[[], Arrays]) -> Arrays:
        if stage not in self._finished:
            self._offer(stage, "0 %", None, worked=False)
            self._finished[stage], self._worked = compute(), True
        elif self._stopping:
            self._offer(stage, "100 %", None, worked=False)
        return self._finished[stage]

    def _state_of(self, stage: str) -> Arrays | None:
        return self._under_way.pop(stage, None)

    def _offer(
        self, stage: str, share: str, state: Callable[[], Arrays] | None, worked: bool
    ) -> None:
        """Called wherever the run could stop. A time limit waits until something was gained."""
        self._worked |= worked
        now = time.monotonic()
        stopping = self._stopping or (self._worked and now >= self._deadline)
        if self._worked and (stopping or now >= self._due):
            try:
                self._write({stage: state()} if state else self._under_way)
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
        header = format_header(FORMAT, FORMAT_VERSION) | self._identity
        arrays: dict[str, Any] = {}
        for kind, stages in ("finished", self._finished), ("under_way", under_way):
            header[kind] = {stage: list(held) for stage, held in stages.items()}
            for i, held in enumerate(stages.values()):
                arrays |= {f"{kind}.{i}.{name}": x for name, x in held.items()}
        # A link leads to the checkpoint of an earlier job, which stays in case this one fails.
        with replacing(self.path, _CHECKPOINT_FILE, through_link=False) as file:
            np.savez(file, header=json.dumps(header), **arrays)

    def _read(self) -> None:
        try:
            with self.path.open("rb") as file, np.lib.npyio.NpzFile(file) as arrays:
                header = json.loads(str(arrays["header"]))
                check_format(header, FORMAT, FORMAT_VERSION)
                self._check_identity(header)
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

    def _check_identity(self, header: dict[str, Any]) -> None:
        changed = _differences(header["job"], self._identity["job"])
        if header["model"] != self._identity["model"]:
            changed.append("the model")
        if changed:
            raise InputError(
                f"it is the checkpoint of another job, which differs in {', '.join(changed[:5])}. "
                "Delete it, or choose another output file"
            )
        if header["numerics"] != NUMERICS_VERSION:
            _log.warning(
                "warning: %s is from swe-aiida %s, whose numerics differ; "
                "delete it to have the whole run computed by this version",
                self.path,
                header["program_version"],
            )


def _fingerprint(model: Model) -> str:
    digest = hashlib.sha256(bytes(model.periodic))
    for array in model.lattice, model.cells, model.hamiltonian, model.position, model.centres:
        # Rounded, for a model that is unfolded or symmetrised anew on another processor.
        digest.update((np.round(array, 9) + 0).tobytes())
    return digest.hexdigest()


def _differences(first: Any, second: Any, key: str = "") -> list[str]:
    if isinstance(first, list) and isinstance(second, list) and len(first) == len(second):
        pairs = [(f"{key}[{i}]", x, y) for i, (x, y) in enumerate(zip(first, second, strict=True))]
    elif isinstance(first, dict) and isinstance(second, dict):
        pairs = [(f"{key}.{n}", first.get(n), second.get(n)) for n in first | second]
    else:
        return [] if first == second else [key.lstrip(".")]
    return [found for name, x, y in pairs for found in _differences(x, y, name)]
