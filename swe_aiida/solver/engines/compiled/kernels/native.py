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
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

import llvmlite
import llvmlite.binding as llvm
from platformdirs.unix import Unix

from ...interface import KernelsUnavailable
from ...multistep import HISTORY
from .structs import PRECISION_VARIABLE, Work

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

    def __call__(self, work: Work, first: int, last: int) -> None:
        result, exception = ctypes.c_void_p(), ctypes.c_void_p()
        slots = ctypes.addressof(result), ctypes.addressof(exception)
        if status := self._function(*slots, work.record.ctypes.data, first, last):
            raise RuntimeError(f"a kernel stopped with status {status}")


@cache
def load(name: str, precision: str = "double") -> Kernel:
    try:
        return Kernel(_code(name, precision), precision)
    except (OSError, RuntimeError) as error:
        raise KernelsUnavailable(str(error)) from error


def _code(name: str, precision: str) -> bytes:
    compiled = cache(partial(_compile, name, precision))
    for folder in _cache_folders():
        file = folder / f"{name}-{precision}-{_fingerprint()}.o"
        with suppress(OSError):
            return _read(file) or _fill(file, compiled)
    _log.warning("no folder can keep the compiled kernels; set SWE_CACHE_DIR to a writable one")
    return compiled()


def _read(file: Path) -> bytes | None:
    """Nothing, if the file is missing, damaged or still being written."""
    content = file.read_bytes() if file.exists() else b""
    code, checksum = content[:-32], content[-32:]
    return code if hashlib.sha256(code).digest() == checksum else None


def _fill(file: Path, compiled: Callable[[], bytes]) -> bytes:
    """Jobs that start together wait for the first. Where nothing can be locked, each compiles."""
    file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with file.with_suffix(".lock").open("a") as lock:
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
        if not (code := _read(file)):
            code = compiled()
            file.write_bytes(code + hashlib.sha256(code).digest())
    return code


def _cache_folders() -> Iterator[Path]:
    if chosen := os.environ.get("SWE_CACHE_DIR"):
        yield Path(chosen)
    with suppress(RuntimeError):  # no home folder
        yield Unix("swe-aiida").user_cache_path  # on macOS too, as the manual says
    with suppress(OSError):
        # Code is run from here, so the folder must be ours alone.
        folder = Path(tempfile.gettempdir()) / f"swe-aiida-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        if (status := folder.lstat()).st_uid == os.getuid() and not status.st_mode & 0o022:
            yield folder


def _processor() -> dict[str, str]:
    return {"cpu": llvm.get_host_cpu_name(), "features": llvm.get_host_cpu_features().flatten()}


def target_machine() -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(opt=3, jit=True, **_processor())


def _fingerprint() -> str:
    digest = hashlib.sha256(repr((llvmlite.__version__, _processor(), HISTORY)).encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:20]


def _compile(name: str, precision: str) -> bytes:
    """In a process of its own, which keeps numba's settings and memory out of ours."""
    _log.info("compiling the %s kernel for this processor; this is done once", name)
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
