"""How the threads of a team share a loop and wait for one another."""

from .lanes import atomic_increment, atomic_read, inline, kernel, yield_core
from .structs import Member


@inline
def share(member: Member, tasks: int) -> tuple[int, int]:
    """Always the same tasks, so that their data stays in this core's cache."""
    return tasks * member.rank // member.size, tasks * (member.rank + 1) // member.size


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
