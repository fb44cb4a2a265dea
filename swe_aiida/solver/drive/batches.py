"""Gathers the runs of several pieces of work, such as the points of a scan, into batches.

Each piece is plain code that asks for one run after another, and chooses the next by what the last
gave. It goes on in a greenlet, which is a call that can wait. When enough of them wait for a run,
those whose runs can share a stepper are served at once. Only one thing happens at a time.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from contextvars import copy_context
from fractions import Fraction
from typing import Any, NamedTuple, TypeVar

from greenlet import getcurrent, greenlet

from ...common.errors import InputError, SolverError
from ..engines.interface import Arrays
from .driver import Driver, run_together
from .fingerprints import fingerprint_of
from .progress import Progress

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
_MOST_LONGER = 2  # than another run of its batch, which idles once it has ended


class _Request(NamedTuple):
    driver: Driver
    progress: Progress
    kind: tuple[Any, ...]  # runs of one kind differ only in their pulses and clocks


class _Piece(greenlet):
    """Its parent is the call of `side_by_side` that made it."""


def in_a_batch(driver: Driver, progress: Progress) -> Arrays:
    """The arrays of the run's trajectory; none if it has diverged."""
    if not isinstance(piece := getcurrent(), _Piece):
        return side_by_side(lambda _: in_a_batch(driver, progress), [None])[0]
    crystal, parent = driver.crystal, piece.parent
    electrons = fingerprint_of(crystal.model), crystal.cell.shape, bool(crystal.interaction)
    kind = *electrons, driver.decoherence, bool(driver.operators)
    assert parent
    return parent.switch(_Request(driver, progress, kind))


def side_by_side(work: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
    """The work's outcome for each item. Items must differ in nothing but their pulses.

    No further item is begun while a full batch waits, which bounds the memory.
    """
    outcomes: dict[int, Outcome] = {}
    fresh = deque(enumerate(items))
    waiting: dict[_Piece, _Request] = {}
    served: deque[tuple[_Piece, Arrays | Exception]] = deque()

    def do(number: int, item: Item) -> None:
        outcomes[number] = work(item)

    try:
        while fresh or waiting or served:
            load = sum(Fraction(1, each.driver.crystal.largest_batch) for each in waiting.values())
            if load >= 1 or not (served or fresh):
                served += _serve_one_batch(waiting)
                continue
            if served:
                piece, answer = served.popleft()
                asked = (
                    piece.throw(answer) if isinstance(answer, Exception) else piece.switch(answer)
                )
            else:
                piece = _Piece(do)
                piece.gr_context = copy_context()  # which knows the files that we have locked
                asked = piece.switch(*fresh.popleft())
            if not piece.dead:
                waiting[piece] = asked
    finally:
        # A greenlet that is left waiting would keep its arrays for good.
        for piece in *waiting, *(piece for piece, _ in served):
            piece.throw()
    return [outcomes[number] for number in sorted(outcomes)]


def _serve_one_batch(waiting: dict[_Piece, _Request]) -> list[tuple[_Piece, Arrays | Exception]]:
    """Takes the largest that there is out of `waiting`."""
    by_kind = defaultdict(list)
    for piece, request in waiting.items():
        by_kind[request.kind].append(piece)
    alike = max(by_kind.values(), key=len)
    longest = max(waiting[piece].driver.clock.steps for piece in alike)
    batch = [x for x in alike if _MOST_LONGER * waiting[x].driver.clock.steps >= longest]
    answers: list[Any]
    try:
        answers = run_together([waiting[piece][:2] for piece in batch])
    except (InputError, SolverError) as error:
        if len(batch) > 1:  # alone, each may fit into the memory that all of them lacked
            waiting.update({piece: waiting[piece]._replace(kind=(piece,)) for piece in batch})
            return []
        answers = [error.with_traceback(None)]
    for piece in batch:
        del waiting[piece]
    return list(zip(batch, answers, strict=True))
