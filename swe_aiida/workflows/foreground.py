"""The runner of a run in the foreground: it waits cheaply, and works in a notebook."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Hashable, Iterator
from typing import Any

from aiida.engine.processes.calcjobs.manager import JobManager, JobsList
from aiida.engine.runners import Runner
from aiida.manage import get_manager
from plumpy.greenback_bridge import has_portal

# Only for a child that this runner did not start.
_POLL_SECONDS = 5
# A look at the scheduler costs about 50 ms, so a job is asked after less often as it gets older.
_SHARE_OF_AGE, _LONGEST_PAUSE_SECONDS = 0.05, 10


class _PatientJobs(JobsList):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._started: dict[Hashable, float] = {}

    def request_job_info_update(self, authinfo: Any, job_id: Hashable) -> Any:
        self._started.setdefault(job_id, time.monotonic())
        return super().request_job_info_update(authinfo, job_id)

    def get_minimum_update_interval(self) -> float:
        age = time.monotonic() - max(self._started.values())
        pause = min(_SHARE_OF_AGE * age, _LONGEST_PAUSE_SECONDS)
        return max(super().get_minimum_update_interval(), pause)


class _PatientManager(JobManager):
    def get_jobs_list(self, authinfo: Any) -> JobsList:
        if authinfo.pk not in self._job_lists:
            self._job_lists[authinfo.pk] = _PatientJobs(authinfo, self._transport_queue)
        return self._job_lists[authinfo.pk]


class _ForegroundRunner(Runner):
    """With no broker AiiDA asks the database whether a child has ended. Ours live right here."""

    def __init__(self) -> None:
        super().__init__(poll_interval=_POLL_SECONDS, persister=get_manager().get_persister())
        self._unfinished: dict[int, Any] = {}
        self._job_manager = _PatientManager(self.transport)

    def instantiate_process(self, process: Any, **inputs: Any) -> Any:
        made = super().instantiate_process(process, **inputs)
        self._unfinished[made.pid] = ending = made.future()
        ending.add_done_callback(lambda _: self._unfinished.pop(made.pid))
        return made

    def call_on_process_finish(self, pk: int, callback: Callable[[], Any]) -> None:
        if pk in self._unfinished:
            poll = super().call_on_process_finish
            self._unfinished[pk].add_done_callback(lambda _: poll(pk, callback))
        else:
            super().call_on_process_finish(pk, callback)


def _as_default(runner: Runner) -> Iterator[Runner]:
    """An SSH transport asks for AiiDA's default runner, whose making would need a live broker."""
    manager = get_manager()
    # Not `set_runner`, which closes the one that a script or a notebook may have.
    previous, manager._runner = manager._runner, runner
    try:
        yield runner
    finally:
        manager._runner = previous


@contextlib.contextmanager
def foreground_runner() -> Iterator[Runner]:
    """A notebook's event loop is running already, and AiiDA can enter it only from the cell after
    the one that loaded the profile. Until then that loop is set aside for one of our own.
    """
    outer = asyncio._get_running_loop()
    if outer is None or has_portal():
        yield from _as_default(_ForegroundRunner())
        return
    asyncio._set_running_loop(None)
    try:
        with contextlib.closing(asyncio.new_event_loop()) as loop:
            asyncio.set_event_loop(loop)
            yield from _as_default(_ForegroundRunner())
    finally:
        asyncio.set_event_loop(outer)
        asyncio._set_running_loop(outer)
