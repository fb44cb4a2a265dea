"""Servers that a test starts for itself, on this machine's loopback interface."""

import contextlib
import socket
import subprocess
import time

import psutil


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextlib.contextmanager
def server(command, log, is_ready, **keywords):
    with log.open("w") as output:
        process = psutil.Popen(
            list(map(str, command)), stdout=output, stderr=subprocess.STDOUT, **keywords
        )
    try:
        deadline = time.monotonic() + 180
        while not is_ready():
            assert process.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.2)
        yield
    finally:
        family = [process, *process.children(recursive=True)] if process.poll() is None else []
        for stop in psutil.Process.terminate, psutil.Process.kill:
            for member in family:
                with contextlib.suppress(psutil.NoSuchProcess):
                    stop(member)
            family = psutil.wait_procs(family, timeout=10)[1]
