"""Reads users' files within limits, and writes ours whole or not at all."""

import glob
import gzip
import io
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from .errors import InputError

MEGABYTE = 1 << 20


def read_text(path: Path, most_bytes: int) -> str:
    """Gzipped or not; UTF-8, or the UTF-16 that a byte-order mark announces; any line ends."""
    try:
        with path.open("rb") as file:
            content = _up_to(file, most_bytes)
        if content[:2] == b"\x1f\x8b" and len(content) <= most_bytes:
            content = _up_to(gzip.GzipFile(fileobj=io.BytesIO(content)), most_bytes)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip data is damaged: {error}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from None
    if len(content) > most_bytes:
        raise InputError(f"{path}: holds more than the limit of {most_bytes // MEGABYTE} MB")
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not text; save it as UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _up_to(file: io.BufferedIOBase, most_bytes: int) -> bytearray:
    """Stops just past the limit: a small gzip file can unpack to any size."""
    content = bytearray()
    while len(content) <= most_bytes and (more := file.read(MEGABYTE)):
        content += more
    return content


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is all on the disk."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        remove_partials(path)
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            partial.unlink()


def remove_partials(path: Path) -> None:
    """What runs left behind that were killed while they wrote `path`."""
    for partial in path.parent.glob(f".{glob.escape(path.name)}.*.partial"):
        if partial.stem.removeprefix(f".{path.name}.").isdecimal():
            partial.unlink(missing_ok=True)
