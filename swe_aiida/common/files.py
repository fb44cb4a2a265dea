"""Reads users' files within limits."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from .errors import InputError
from .output import note_input

MEGABYTE = 1 << 20

# Each compression's name and reader, by the bytes that its files start with.
_COMPRESSIONS: dict[bytes, tuple[str, Callable[[BinaryIO], io.BufferedIOBase]]] = {
    b"\x1f\x8b": ("gzip", lambda file: gzip.GzipFile(fileobj=file)),
    b"BZh": ("bzip2", bz2.BZ2File),
    b"\xfd7zXZ": ("xz", lzma.LZMAFile),
}
_UNICODE = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]


def _as_latin_1(error: Any) -> tuple[str, int]:
    """Windows' Latin-1 gets the signs for angstrom and micro right; other letters do not matter."""
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("as_latin_1", _as_latin_1)


@contextmanager
def naming(path: Path | str) -> Iterator[None]:
    """Puts the file's name before the message of an `InputError`, unless it stands there."""
    try:
        yield
    except InputError as error:
        cause = str(error).removeprefix(f"{path}: ").removeprefix(f"{path}, ")
        raise InputError(f"{path}{',' if cause.startswith('line') else ':'} {cause}") from None


def read_text(path: Path, most_bytes: int) -> str:
    """The text of a user's file: compressed or not, in any encoding that `decode` knows."""
    with naming(path):
        if (text := decode(read_bytes(path, most_bytes))) is None:
            raise InputError("this is not text; save it as plain text, in UTF-8")
    return text


def read_bytes(path: Path, most_bytes: int) -> bytearray:
    """The content, unpacked if it is compressed. The caller adds the file's name to an error."""
    try:
        with path.open("rb") as file:
            note_input(file)
            content = _up_to(file, most_bytes)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}") from None
    for start, (name, reader) in _COMPRESSIONS.items():
        if content.startswith(start) and len(content) <= most_bytes:
            try:
                content = _up_to(reader(io.BytesIO(content)), most_bytes)
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise InputError(f"cannot be read: the {name} data is damaged: {error}") from None
    if len(content) > most_bytes:
        raise InputError(f"holds more than the limit of {most_bytes // MEGABYTE} MB")
    return content


def decode(content: bytes | bytearray) -> str | None:
    """UTF-8, UTF-16, UTF-32 or Latin-1, with plain line ends. None for a binary file."""
    if b"\0" in content:
        from charset_normalizer import from_bytes

        if (match := from_bytes(content, threshold=1, cp_isolation=_UNICODE).best()) is None:
            return None
        text = str(match)
    else:
        # The library would take Å and µ for Japanese. And byte by byte, for a file in UTF-8 may
        # have got one comment from an older editor.
        text = content.decode("utf-8-sig", errors="as_latin_1")
    return re.sub(r"\r\r?\n|\r", "\n", text) if "\r" in text else text


def _up_to(file: io.BufferedIOBase, most_bytes: int) -> bytearray:
    """Stops just past the limit: a small compressed file can unpack to any size."""
    content = bytearray()
    while len(content) <= most_bytes and (more := file.read(MEGABYTE)):
        content += more
    return content


def as_text(words: str) -> str:
    """With an escape for each byte of a file's name that is no UTF-8, so that it can be stored."""
    return words.encode(errors="backslashreplace").decode()


def located(path: Path, folder: Path) -> Path:
    try:
        return folder / path.expanduser()
    except (RuntimeError, ValueError):  # no such user
        return folder / path
