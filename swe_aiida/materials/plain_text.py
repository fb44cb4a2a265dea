"""Undoes what editors, web pages and Fortran do to the text of a structure file."""

import bz2
import codecs
import gzip
import lzma
import re
import zlib
from pathlib import Path
from typing import Any

from ..solver import InputError

MOST_BYTES = 10 * 2**20
_OPENERS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
# The mark of UTF-32 begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN = str.maketrans(
    dict.fromkeys("\t\f\u00a0\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u2212\u2013\u2011", "-")
    | dict.fromkeys("\u201c\u201d", '"')
    | dict.fromkeys("\u2018\u2019", "'")
    | dict.fromkeys("\ufeff\u200b\x1a", "")
)
_FORTRAN_EXPONENT = re.compile(r"(?<![\w.])(\d{0,20}\.\d{0,30})[dD]([-+]?\d{1,3})\b")


def unpacked(path: Path) -> tuple[str, bytes]:
    """The name and the content of a file, as they were before any compression."""
    opener = _OPENERS.get(path.suffix.lower())
    try:
        with (opener or open)(path, "rb") as file:
            content = file.read(MOST_BYTES + 1)
    except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if len(content) > MOST_BYTES:
        raise InputError(f"is larger than the {MOST_BYTES >> 20} MB that a structure file may have")
    return path.stem if opener else path.name, content


def plain_text(content: bytes) -> str | None:
    """None for a binary file."""
    text = _decode(content)
    if "\0" in text:
        return None
    lines = re.sub(r"\r*\n|\r", "\n", text).translate(_PLAIN).split("\n")
    text = "\n".join(line.rstrip() for line in lines).rstrip() + "\n"
    return _FORTRAN_EXPONENT.sub(r"\1e\2", text)


def _decode(content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    # UTF-16 with no mark: every other byte of plain letters is zero.
    for zeros, name in (content[1:32:2], "utf-16-le"), (content[:32:2], "utf-16-be"):
        if zeros == bytes(16):
            encoding = encoding or name
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        # Any code page will do: it can matter only in titles and in the names of authors.
        return content.decode("cp1252", errors="replace")
