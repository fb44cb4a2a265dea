"""Reads users' files within limits."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from .errors import InputError
from .output import note_input

MEGABYTE = 1 << 20

# Each compression's name and reader, by the bytes that its files start with.
_COMPRESSIONS: dict[bytes, tuple[str, Callable[[BinaryIO], io.BufferedIOBase]]] = {
    b"\x1f\x8b": ("gzip", lambda file: gzip.GzipFile(fileobj=file)),
    b"BZh": ("bzip2", bz2.BZ2File),
    b"\xfd7zXZ": ("xz", lzma.LZMAFile),
}
# The mark of UTF-32 begins with that of UTF-16, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# "surrogateescape" turns a byte that is no UTF-8 into the character 0xDC00 + byte.
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)
}


def read_text(path: Path, most_bytes: int) -> str:
    """The text of a user's file: compressed or not, in any encoding that `decode` knows."""
    try:
        text = decode(read_bytes(path, most_bytes))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if text is None:
        raise InputError(f"{path}: this is not text; save it as plain text, in UTF-8")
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
    try:
        text = content.decode(_encoding(content))
    except UnicodeDecodeError:
        if b"\0" in content:
            return None
        # Byte by byte, for a UTF-8 file may have got one comment from an older editor. Windows'
        # Latin-1 gets the signs for angstrom and micro right; other letters matter to nobody here.
        text = content.decode("utf-8-sig", errors="surrogateescape").translate(_STRAY_BYTES)
    return re.sub(r"\r\r?\n|\r", "\n", text) if "\r" in text else text


def _encoding(content: bytes | bytearray) -> str:
    for mark, name in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return name
    # In UTF-16 with no mark, every other byte of plain letters is zero.
    even, odd = content[0:32:2], content[1:32:2]
    if odd == bytes(16) and all(even):
        return "utf-16-le"
    if even == bytes(16) and all(odd):
        return "utf-16-be"
    return "utf-8-sig"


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
