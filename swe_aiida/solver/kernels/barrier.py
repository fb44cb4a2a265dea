"""How the threads of a team share a loop and wait for one another."""

from .lanes import atomic_increment, atomic_read, inline, kernel, yield_core
from .structs import SIGNALS_PER_THREAD, Member


@inline
def share(member: Member, tasks: int) -> tuple[int, int]:
    """A fixed share of the tasks."""
    return tasks * member.rank // member.size, tasks * (member.rank + 1) // member.size


@kernel
def next_task(member: Member, sweep: int, tasks: int, taken: int) -> int:
    """The task after the `taken` that this thread has done in sweep 0 or 1; -1 if none is left.

    Two threads work towards each other through their shares. So each keeps much the same tasks,
    but a core that other work slows down does not hold up its partner.
    """
    first = member.rank & ~1
    start, stop = tasks * first // member.size, tasks * min(first + 2, member.size) // member.size
    claims = member.signals + SIGNALS_PER_THREAD * (first + 1)
    if taken == 0 and member.rank == first:
        claims[1 - sweep] = 0  # nobody is in the other sweep
    if atomic_increment(claims + sweep) >= stop - start:
        return -1
    return start + taken if member.rank == first else stop - 1 - taken


@kernel
def wait_for_team(member: Member) -> None:
    """A step of a small model takes 100 us, too short to sleep through; so this spins."""
    arrivals, abandoned = member.signals, member.signals + 1
    everyone = (atomic_increment(arrivals) // member.size + 1) * member.size
    spins = 0
    while atomic_read(arrivals) < everyone and not atomic_read(abandoned):
        spins += 1
        if spins > 4000:  # the others may be waiting for this very core
            yield_core()
