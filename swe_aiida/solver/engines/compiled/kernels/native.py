"""Compiles a kernel once for this processor, and keeps its machine code in a cache.

Starting numba takes longer than a small job does, so the cache holds plain object files that
load without it. Their names hash the sources and the processor: a stale one is never picked up,
and the nodes of a mixed cluster can share a home folder.
"""

import ctypes
import fcntl
import hashlib
import logging
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

import llvmlite
import llvmlite.binding as llvm

from ...interface import KernelsUnavailable
from .structs import PRECISION_VARIABLE, Struct

_log = logging.getLogger(__name__)
SYMBOL = "swe_kernel"
# numba's convention: a status, from slots for the result and for an exception, and the arguments.
_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_void_p] * 3, *[ctypes.c_int64] * 2)


class Kernel:
    """A compiled function of a struct and a range of steps. It runs without Python's lock."""

    def __init__(self, code: bytes, precision: str) -> None:
        self.precision = precision
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self._function = _SIGNATURE(self._engine.get_function_address(SYMBOL))

    def __call__(self, work: Struct, first: int, last: int) -> None:
        result, exception = ctypes.c_void_p(), ctypes.c_void_p()
        slots = ctypes.addressof(result), ctypes.addressof(exception)
        if status := self._function(*slots, work.record(self.precision).ctypes.data, first, last):
            raise RuntimeError(f"a kernel stopped with status {status}")


@cache
def load(name: str, precision: str = "double") -> Kernel:
    try:
        return Kernel(_code(name, precision), precision)
    except (OSError, RuntimeError) as error:
        raise KernelsUnavailable(str(error)) from error


def _code(name: str, precision: str) -> bytes:
    file_name = f"{name}-{precision}-{_fingerprint()}.o"
    if (code := _cached(file_name)) is None:
        with _turn_to_compile(file_name):
            if (code := _cached(file_name)) is None:
                _log.info("compiling the %s kernel for this processor; this is done once", name)
                code = _compile(name, precision)
                _store(file_name, code + hashlib.sha256(code).digest())
    return code


def _cached(file_name: str) -> bytes | None:
    for folder in _cache_folders():
        with suppress(OSError):
            content = (folder / file_name).read_bytes()
            code, checksum = content[:-32], content[-32:]
            if hashlib.sha256(code).digest() == checksum:
                return code
    return None


@contextmanager
def _turn_to_compile(file_name: str) -> Iterator[None]:
    """Jobs that start together wait for the first. Where nothing can be locked, each compiles."""
    with ExitStack() as held:
        for folder in _cache_folders():
            with suppress(OSError):
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                lock = held.enter_context((folder / f"{file_name}.lock").open("a"))
                fcntl.flock(lock, fcntl.LOCK_EX)
                break
        yield


def _cache_folders() -> Iterator[Path]:
    if chosen := os.environ.get("SWE_CACHE_DIR"):
        yield Path(chosen)
    with suppress(RuntimeError):  # no home folder
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "swe-aiida"
    with suppress(OSError):
        # Code is run from here, so the folder must be ours alone.
        folder = Path(tempfile.gettempdir()) / f"swe-aiida-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        if (status := folder.lstat()).st_uid == os.getuid() and not status.st_mode & 0o022:
            yield folder


def _store(file_name: str, content: bytes) -> None:
    """Renames a finished file into place, so jobs that start together never see half of one."""
    for folder in _cache_folders():
        with suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=folder) as private:
                Path(private, file_name).write_bytes(content)
                Path(private, file_name).replace(folder / file_name)
            return
    _log.warning("no folder can keep the compiled kernels; set SWE_CACHE_DIR to a writable one")


def _processor() -> dict[str, str]:
    return {"cpu": llvm.get_host_cpu_name(), "features": llvm.get_host_cpu_features().flatten()}


def target_machine() -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(opt=3, jit=True, **_processor())


def _fingerprint() -> str:
    digest = hashlib.sha256(repr((llvmlite.__version__, _processor())).encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:20]


def _compile(name: str, precision: str) -> bytes:
    """In a process of its own, which keeps numba's settings and memory out of ours."""
    settings = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA_")}
    settings |= {"NUMBA_OPT": "0", "PYTHONPATH": os.pathsep.join(sys.path)}
    settings[PRECISION_VARIABLE] = precision
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", f"{__package__}.build", name, f"{folder}/kernel.o"]
        build = subprocess.run(command, env=settings, capture_output=True, text=True, check=False)
        if build.returncode:
            _log.debug("%s", build.stderr)
            cause = build.stderr.strip().rpartition("\n")[2] or f"status {build.returncode}"
            raise RuntimeError(f"the {name} kernel could not be compiled: {cause}")
        return Path(folder, "kernel.o").read_bytes()
