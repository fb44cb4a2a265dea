"""Paces a long loop in batches, and reports how far it is and how long it still needs."""

import logging
import time

_log = logging.getLogger(__name__)
_BATCH_SECONDS = 0.25  # how long Ctrl-C may have to wait


class Progress:
    """Reports go to the `swe_aiida` logger. They start after a second and grow rarer."""

    def __init__(self, task: str) -> None:
        self.task = task
        self._started = self._reported = time.monotonic()

    def batch(self, done: int, total: int) -> int:
        """How many of the remaining units to do before asking again."""
        now = time.monotonic()
        if done == 0:
            self._started = self._reported = now
            return 2
        elapsed = max(now - self._started, 1e-6)
        if now - self._reported >= min(1 + elapsed / 4, 60):
            self._reported = now
            left = duration(elapsed * (total - done) / done)
            _log.info("%s: %.0f %% done, about %s left", self.task, 100 * done / total, left)
        return max(1, min(int(_BATCH_SECONDS * done / elapsed), 16 * done))

    def finish(self) -> None:
        _log.info("%s: done in %s", self.task, duration(time.monotonic() - self._started))


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.{int(seconds < 10)}f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
