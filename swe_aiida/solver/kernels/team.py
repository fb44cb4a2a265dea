"""A team of threads that runs one kernel together, or maps NumPy work over its members."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from .native import Kernel
from .structs import SIGNALS_PER_THREAD, Blocks, Member, Mesh, Struct, zeros

# What the user, SLURM, PBS, Torque, Grid Engine and LSF call the cores of a job.
_ALLOCATIONS = (
    "OMP_NUM_THREADS",
    "SLURM_CPUS_PER_TASK",
    "SLURM_CPUS_ON_NODE",
    "NCPUS",
    "PBS_NUM_PPN",
    "NSLOTS",
    "LSB_DJOB_NUMPROC",
)

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def allocated_threads() -> int:
    """The scheduler's allocation, or else every core that this process may use."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = (os.environ.get(name, "").partition(",")[0].strip() for name in _ALLOCATIONS)
    counts = [int(count) for count in asked if count.isdecimal() and int(count) > 0]
    return min([*counts[:1], usable or 1])


def as_they_come(
    function: Callable[[Item], Outcome], items: Iterable[Item], threads: int
) -> Iterator[Outcome]:
    """In the order of the items."""
    pool = ThreadPoolExecutor(threads)
    try:
        yield from pool.map(function, items)
    finally:
        pool.shutdown(cancel_futures=True)


def in_parallel(function: Callable[[Item], None], items: Iterable[Item], threads: int) -> None:
    list(as_they_come(function, items, threads))


class Team:
    def __init__(self, threads: int, mesh: Mesh, blocks: Blocks) -> None:
        size = max(1, min(threads, mesh.k_strips))
        self._signals = np.zeros(SIGNALS_PER_THREAD * (size + 1), np.int64)
        self._pool = ThreadPoolExecutor(max(size - 1, 1))
        strips = 4 * (mesh.rows + 1) + max(mesh.rows, mesh.columns)
        self.members = [
            Member(
                rank=rank,
                size=size,
                signals=self._signals,
                strips=zeros(strips, 2),
                matrices=zeros(4 * (blocks.sizes[0] + 1) ** 2, 2),
                folded=zeros(blocks.fold.size, 2),
            )
            for rank in range(size)
        ]

    def run(self, kernel: Kernel, views: Sequence[Struct], first: int, last: int) -> None:
        """Each member runs the kernel on its own view."""
        for view in views:
            view.record  # noqa: B018  (built here, so that no two threads build a shared one)
        try:
            others = [self._pool.submit(kernel, view, first, last) for view in views[1:]]
            kernel(views[0], first, last)
            for other in others:
                other.result()
        except BaseException:
            self._signals[1] = 1  # after Ctrl-C, nobody must wait for this thread
            self._pool.shutdown()
            raise
