"""Settings that shorten the start of `swe solve`.

They hold for the whole process, so they belong to the command and not to the solver.
"""

import ctypes
import os

# Of glibc's allocator, by their numbers in malloc.h.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


def prepare_process() -> None:
    """Before NumPy is imported."""
    # The solver has threads of its own. Those of BLAS would start, spin and never be used.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Looking for pydantic's plugins among AiiDA's many packages takes as long as a small job.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")
    _reuse_freed_memory()


def _reuse_freed_memory() -> None:
    """glibc hands NumPy's temporaries back at once, and the next ones fault each page in again."""
    import numpy as np

    from ..common.files import MEGABYTE

    if not (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        return
    mallopt(_M_MMAP_THRESHOLD, 32 * MEGABYTE)
    mallopt(_M_TRIM_THRESHOLD, 128 * MEGABYTE)
    mallopt(_M_ARENA_MAX, 1)  # or each thread would hold on to as much
    # NumPy asks for huge pages under large arrays. Small ones that take their room inherit them.
    untouched = [np.empty(28 * MEGABYTE, np.uint8) for _ in range(4)]
    del untouched
