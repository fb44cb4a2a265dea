"""The cores and the memory that this process may use, and a map of work over those cores."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import chain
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
    """The scheduler's allocation, or else every core that this process may keep busy.

    Not by joblib, whose import would add a tenth to the time of a small job.
    """
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = (os.environ.get(name, "").partition(",")[0].strip() for name in _ALLOCATIONS)
    counts = [int(count) for count in asked if count.isdecimal() and int(count) > 0]
    # Rounded down: threads that wait for each other suffer from throttling.
    quotas = chain(
        _limits("cpu", "cpu.max"), _limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")
    )
    return min([*counts[:1], *(max(quota // period, 1) for quota, period in quotas), usable or 1])


def memory_bytes() -> int:
    """The machine's memory, or less where a container or a scheduler sets a limit."""
    limits = chain(_limits("memory", "memory.max"), _limits("memory", "memory.limit_in_bytes"))
    return min([os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *chain(*limits)])


def _limits(controller: str, *files: str) -> Iterator[list[int]]:
    """The numbers in these files, for each group that has them. "max" and -1 are no limit."""
    for folder in _control_groups(controller):
        with suppress(OSError):
            words = " ".join((folder / name).read_text() for name in files).split()
            if words and all(map(str.isdecimal, words)):
                yield [*map(int, words)]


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
    with ThreadPoolExecutor(threads) as pool:
        yield from pool.map(function, items)


def in_parallel(function: Callable[[Item], None], items: Iterable[Item], threads: int) -> None:
    list(as_they_come(function, items, threads))
