"""Paces one stage of a run in batches: reports how far it is, and keeps its checkpoint."""

import logging
import time
from collections.abc import Callable

from ..engines.interface import Arrays
from .checkpoint import Checkpoint

_log = logging.getLogger(__name__)
_BATCH_SECONDS = 0.25  # how long a signal may have to wait


class Progress:
    """Reports go to the `swe_aiida` logger. They start after a second and grow rarer.

    `task` and `detail` together name the stage in the checkpoint.
    """

    def __init__(self, task: str, checkpoint: Checkpoint | None = None, detail: str = "") -> None:
        self.task, self.stage, self._checkpoint = task, task + detail, checkpoint
        self._started = self._reported = time.monotonic()
        self._first: int | None = None

    def once(self, compute: Callable[[], Arrays]) -> Arrays:
        """What the stage gives: from the checkpoint, if an earlier run finished it."""
        return self._checkpoint._once(self.stage, compute) if self._checkpoint else compute()

    def keep(self, arrays: Arrays) -> None:
        """What the stage gives, where that is known before `once` has returned."""
        if self._checkpoint:
            self._checkpoint._keep(self.stage, arrays)

    def beside(self, others: int) -> "Progress":
        """Of this stage and so many others, which go on at once."""
        return Progress(f"{self.task}, and {others} more", self._checkpoint) if others else self

    def insist_on(self, effects: Callable[[], Arrays]) -> None:
        """Refuses a checkpoint in which the user's terms or operators had other `effects`."""
        if self._checkpoint and (found := effects()):
            self._checkpoint._insist_on(self.stage, found)

    def saved_state(self) -> Arrays | None:
        return self._checkpoint._state_of(self.stage) if self._checkpoint else None

    def pause(self) -> None:
        """Lets the run stop here, in work that keeps no state and would start again."""
        if self._checkpoint:
            self._checkpoint._offer(self.stage, "0 %", None, worked=False)

    def batch(self, done: int, total: int, state: Callable[[], Arrays] | None = None) -> int:
        """How many of the remaining units to do before asking again."""
        return self.batch_of_stages(done, total, (lambda: {self.stage: state()}) if state else None)

    def batch_of_stages(
        self, done: int, total: int, states: Callable[[], dict[str, Arrays]] | None
    ) -> int:
        """The same, with a state for each of several stages."""
        now = time.monotonic()
        if self._first is None:
            self._first, self._started, self._reported = done, now, now
        share, gained = f"{100 * done / total:.0f} %", done - self._first
        if self._checkpoint:
            self._checkpoint._offer(self.stage, share, states, gained > 0 and states is not None)
        if not gained:
            return 2
        elapsed = max(now - self._started, 1e-6)
        if now - self._reported >= min(1 + elapsed / 4, 60):
            self._reported = now
            left = duration(elapsed * (total - done) / gained)
            _log.info("%s: %s done, about %s left", self.task, share, left)
        return max(1, min(int(_BATCH_SECONDS * gained / elapsed), 16 * gained))

    def finish(self) -> None:
        self._first = None  # the stage may start over
        _log.info("%s: done in %s", self.task, duration(time.monotonic() - self._started))


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.{int(seconds < 10)}f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
