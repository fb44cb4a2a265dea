"""A team of threads that runs one kernel together."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from .native import Kernel
from .structs import SIGNALS_PER_THREAD, Member, Propagation, Recursion, Struct, zeros


class Team:
    def __init__(self, threads: int, shared: Propagation | Recursion, precision: str) -> None:
        mesh, blocks = shared.mesh, shared.blocks
        size = max(1, min(threads, mesh.k_strips))
        self._signals = np.zeros(SIGNALS_PER_THREAD * (size + 1), np.int64)
        self._pool = ThreadPoolExecutor(max(size - 1, 1))
        strips = 4 * (mesh.rows + 1) + max(mesh.rows, mesh.columns)
        room = 2 * blocks.planes * mesh.pitch if shared.copies.count > 1 else 0
        self.members = [
            Member(
                rank=rank,
                size=size,
                signals=self._signals,
                strips=zeros(strips, 2),
                matrices=zeros(4 * (blocks.sizes[0] + 1) ** 2, 2),
                folded=zeros(blocks.fold.size, 2),
                plane_count=blocks.planes,
                planes=zeros(room, 2),
            ).in_precision(precision)
            for rank in range(size)
        ]

    def run(self, kernel: Kernel, views: Sequence[Struct], first: int, last: int) -> None:
        """Each member runs the kernel on its own view."""
        for view in views:
            view.record(kernel.precision)  # here, so that no two threads build a shared one
        try:
            others = [self._pool.submit(kernel, view, first, last) for view in views[1:]]
            kernel(views[0], first, last)
            for other in others:
                other.result()
        except BaseException:
            self._signals[1] = 1  # after Ctrl-C, nobody must wait for this thread
            self._pool.shutdown()
            raise
