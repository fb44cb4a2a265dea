"""How the threads of a team share a sweep and wait for one another.

The signals start with the arrivals at the barrier, and a flag that opens it for good. Each thread
then has the tasks that its pair has claimed in an even and in an odd sweep, and its own count.
"""

from typing import Any

from numba import types

from .simd import atomic_increment, atomic_read, inline, kernel
from .structs import SIGNALS_PER_THREAD, Ints, Work

# A waiting thread looks this often before it offers its core to others, and before it sleeps.
_LOOKS_BEFORE_YIELDING, _LOOKS_BEFORE_SLEEPING = 4000, 4500
_NAP_MICROSECONDS = 50
_sched_yield = types.ExternalFunction("sched_yield", types.int32())
_usleep: Any = types.ExternalFunction("usleep", types.int32(types.int32))


@inline
def _signals_of(work: Work, rank: int) -> Ints:
    return work.signals + SIGNALS_PER_THREAD * (rank + 1)


@kernel
def next_task(work: Work, tasks: int) -> int:
    """Which of a sweep's tasks this thread is to do next; -1 if none is left.

    Two threads work towards each other through their shares. So each keeps much the same tasks,
    but a core that other work slows down does not hold up its partner.
    """
    first, threads = work.rank & ~1, work.threads
    start, stop = tasks * first // threads, tasks * min(first + 2, threads) // threads
    claims, own = _signals_of(work, first), _signals_of(work, work.rank)
    claimed = atomic_increment(claims + (atomic_read(work.signals) // threads & 1))
    if max(claimed, own[2]) >= stop - start:  # once the barrier is open, claims may be lost
        return -1
    own[2] += 1
    return start + own[2] - 1 if work.rank == first else stop - own[2]


@kernel
def wait_for_team(work: Work) -> None:
    """Ends a sweep. One of a small model takes 50 us, too short to sleep through; so this spins.

    A longer wait means that the others lack a core, perhaps this very one, or that the process
    has used up its share of processor time. Spinning on would only prolong that.
    """
    arrivals, abandoned = work.signals, work.signals + 1
    sweep, looks = atomic_increment(arrivals) // work.threads, 0
    while atomic_read(arrivals) < (sweep + 1) * work.threads and not atomic_read(abandoned):
        looks += 1
        if looks > _LOOKS_BEFORE_SLEEPING:
            _usleep(_NAP_MICROSECONDS)
        elif looks > _LOOKS_BEFORE_YIELDING:
            _sched_yield()
    own = _signals_of(work, work.rank)
    own[sweep & 1] = own[2] = 0
