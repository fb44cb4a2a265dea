"""The cores and the memory that this process may use, and a map of work over those cores."""

import math
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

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
# Containers and schedulers set their limits through Linux's control groups.
_OWN_GROUPS, _ALL_GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def allocated_threads() -> int:
    """The scheduler's allocation, or else every core that this process may keep busy."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = (os.environ.get(name, "").partition(",")[0].strip() for name in _ALLOCATIONS)
    counts = [int(count) for count in asked if count.isdecimal() and int(count) > 0]
    return min([*counts[:1], *_cpu_quotas(), usable or 1])


def memory_bytes() -> int:
    """The machine's memory, or less where a container or a scheduler sets a limit."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for folder in _control_groups("memory"):
        for name in "memory.max", "memory.limit_in_bytes":
            with suppress(OSError, ValueError):
                limits.append(int((folder / name).read_text()))
    return min(limits)


def _cpu_quotas() -> Iterator[int]:
    """In whole cores, rounded down: threads that wait for each other suffer from throttling."""
    for folder in _control_groups("cpu"):
        for names in ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]:
            with suppress(OSError, ValueError):  # no limit is written as "max", or as -1
                words = " ".join((folder / name).read_text() for name in names).split()
                quota, period = map(int, words)
                if quota > 0:
                    yield max(1, math.floor(quota / period))


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of those above it, in versions 1 and 2."""
    with suppress(OSError, ValueError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group = Path(path.lstrip("/"))
                yield from (_ALL_GROUPS / controllers / part for part in (group, *group.parents))


def as_they_come(
    function: Callable[[Item], Outcome], items: Iterable[Item], threads: int
) -> Iterator[Outcome]:
    """The function's value for each item, in their order, computed by several threads."""
    pool = ThreadPoolExecutor(threads)
    try:
        yield from pool.map(function, items)
    finally:
        pool.shutdown(cancel_futures=True)


def in_parallel(function: Callable[[Item], None], items: Iterable[Item], threads: int) -> None:
    list(as_they_come(function, items, threads))
