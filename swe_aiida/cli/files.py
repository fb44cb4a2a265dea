"""Writing a command's output."""

import contextlib
import os
from pathlib import Path

from ..solver import InputError


def write_whole(path: Path, content: bytes) -> None:
    """All or nothing: an earlier file at `path` survives a full disk."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(content)
        partial.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
