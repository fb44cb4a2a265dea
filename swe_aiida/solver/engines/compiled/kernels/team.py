"""A team of threads that runs one kernel together."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, Generic, TypeVar

import numpy as np

from .native import Kernel
from .structs import SIGNALS_PER_THREAD, Work, zeros

Own = TypeVar("Own", bound=Work)


class Team(Generic[Own]):
    """Each thread has the `work` with room of its own, and with the fields that `more` makes."""

    def __init__(
        self, kernel: Kernel, work: Own, threads: int, more: Callable[[], dict[str, Any]] = dict
    ) -> None:
        mesh, threads = work.mesh, max(1, min(threads, work.mesh.k_strips))
        self.kernel, self._pool = kernel, ThreadPoolExecutor(max(threads - 1, 1))
        self._signals = np.zeros(SIGNALS_PER_THREAD * (threads + 1), int)
        shared = work.in_precision(kernel.precision)
        self._of_threads = [
            replace(
                shared,
                rank=rank,
                threads=threads,
                signals=self._signals,
                room=zeros(4, mesh.rows + 1, 2),
                butterfly=zeros(max(mesh.rows, mesh.columns), 2),
                matrices=zeros(6, (work.sizes[0] + 1) ** 2, 2),
                at_k=zeros(2 * work.star.combined, work.elements, mesh.stride, 2),
                **more(),
            ).in_precision(kernel.precision)
            for rank in range(threads)
        ]

    def views(self, **rest: Any) -> list[Own]:
        """What `run` takes: each thread's work, completed by these fields."""
        return [replace(x, **rest).in_precision(self.kernel.precision) for x in self._of_threads]

    def run(self, views: list[Own], first: int, last: int) -> None:
        try:
            others = [self._pool.submit(self.kernel, view, first, last) for view in views[1:]]
            self.kernel(views[0], first, last)
            for other in others:
                other.result()
        except BaseException:
            self._signals[1] = 1  # after Ctrl-C, nobody must wait for this thread
            self._pool.shutdown()
            raise
