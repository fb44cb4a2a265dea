"""Starts a work chain in this process or under the daemon, and stops it cleanly."""

import contextlib
import os
import shutil
import signal
import sysconfig
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from aiida import engine, orm
from aiida.common import AiidaException
from aiida.engine import ProcessBuilder, ProcessState
from aiida.engine.daemon import client
from aiida.manage import get_manager
from aiida.schedulers import JobState

from ..calculations.propagate import PropagateCalculation
from ..solver import InputError
from .base import refusing
from .foreground import foreground_runner
from .propagate_base import remove_checkpoint

_START_SECONDS, _ANSWER_SECONDS, _STOP_SECONDS = 120, 3, 30
_STOP_SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
_RESTART_CHAIN = "aiida.workflows:swe.propagate.base"


def run_here(builder: ProcessBuilder) -> orm.ProcessNode:
    """Returns the node however the run ends; after Ctrl-C no program of it is left running.

    Unlike `engine.run` it works in any cell of a notebook.
    """
    with foreground_runner() as runner:
        with refusing("inputs"):
            process = runner.instantiate_process(builder)
        return _run(runner, process)


def _run(runner: Any, process: Any) -> orm.ProcessNode:
    # Not `engine.run`: its signal handler may strike in the middle of a database transaction.
    # These wait for the event loop's next turn.
    stops = [
        s for s in _STOP_SIGNALS if s == signal.SIGINT or signal.getsignal(s) != signal.SIG_IGN
    ]
    for stop in stops:
        runner.loop.add_signal_handler(stop, process.kill, "Interrupted")
    try:
        process.execute()
    except Exception:
        if not process.node.is_terminated:
            raise
    finally:
        _kill_descendants(process.node)
        for stop in stops:
            runner.loop.remove_signal_handler(stop)
    return process.node


def _kill_descendants(workflow: orm.ProcessNode) -> None:
    """AiiDA reaches children through the broker, which a run in the foreground does not have."""
    unfinished = [node for node in workflow.called_descendants if not node.is_terminated]
    for node in unfinished:
        if isinstance(node, orm.CalcJobNode) and (job := node.get_job_id()):
            scheduler = node.computer.get_scheduler()  # type: ignore[union-attr]
            # The job may have ended by itself just now.
            with contextlib.suppress(Exception), node.get_transport() as transport:
                scheduler.set_transport(transport)
                scheduler.kill_job(job)
                if node.process_class is PropagateCalculation:
                    _wait_until(partial(_has_ended, scheduler, job), _STOP_SECONDS)
        node.set_process_state(ProcessState.KILLED)
        node.set_process_status("Killed with the work chain that called it")
        node.delete_checkpoint()
        node.seal()
    # The solver answers SIGTERM with a checkpoint, which nothing will continue.
    for chain in unfinished:
        if chain.process_type == _RESTART_CHAIN:
            for solver in chain.called:
                remove_checkpoint(solver)  # type: ignore[arg-type]


def _has_ended(scheduler: Any, job: str) -> bool:
    return all(info.job_state == JobState.DONE for info in scheduler.get_jobs(jobs=[job]))


def _wait_until(condition: Callable[[], bool], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.2)


def submit(builder: ProcessBuilder, say: Callable[[str], Any]) -> orm.ProcessNode:
    """Hands the work to the daemon, which is started if need be."""
    manager = get_manager()
    broker: Any = manager.get_broker()
    if broker is None:
        raise InputError(
            "--submit needs the daemon, but this AiiDA profile has no broker. Add one with "
            "`verdi profile configure-broker core.zeromq`, or run without --submit"
        )
    # AiiDA looks for verdi on the PATH alone, but our environment need not be activated. The
    # variable reaches the daemon, which starts its workers in the same way.
    scripts = sysconfig.get_path("scripts")
    if verdi := shutil.which("verdi", path=scripts):
        os.environ["PATH"] = os.pathsep.join([scripts, os.environ.get("PATH", os.defpath)])
        client.VERDI_BIN = verdi
    daemon = manager.get_daemon_client()
    try:
        if not _is_running(daemon):
            say("Starting the AiiDA daemon; `verdi daemon stop` stops it")
            daemon.start_daemon(timeout=_START_SECONDS)
            # The built-in broker starts with it, on a busy machine more slowly than AiiDA allows.
            _wait_until(broker.check_service_reachable, _START_SECONDS)
        with refusing("inputs"):
            return engine.submit(builder)
    except (AiidaException, ConnectionError) as error:
        raise InputError(f"the AiiDA daemon cannot take the work: {error}") from None


def _is_running(daemon: client.DaemonClient) -> bool:
    """AiiDA notices that no daemon is there only once a call to it has timed out."""
    if not daemon.is_daemon_running:
        return False
    try:
        daemon.get_status(timeout=_ANSWER_SECONDS)
    except (client.DaemonNotRunningException, client.DaemonStalePidException):
        return False
    except client.DaemonTimeoutException:
        pass  # alive, but busy
    return True
