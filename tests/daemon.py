"""Waits for, finds and stops the AiiDA daemon of a test's own folder."""

import contextlib
import time
from pathlib import Path

import psutil


def wait_for(condition, seconds, pause=0.3):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(pause)
    return found


def daemons(home):
    files = Path(home).glob(".aiida/daemon/circus-*.pid")
    return [psutil.Process(int(file.read_text())) for file in files]


def is_worker(process):
    with contextlib.suppress(psutil.Error):  # the daemon's other children come and go
        return "worker" in process.cmdline()


def stop_daemon(home):
    """On a busy machine `verdi daemon stop` may time out, or report a stop that did not happen."""
    for daemon in daemons(home):
        daemon.terminate()
        psutil.wait_procs([daemon], timeout=30)
