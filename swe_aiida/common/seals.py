"""Figures and pages end in a seal, which says that we wrote them, and from what.

It holds a checksum, so a file that someone has since edited is theirs.
"""

import os
import re
import zlib
from typing import BinaryIO

from .output import Kind

_SEAL = re.compile(rb"swe-aiida (?P<tag>[0-9a-f]{8}) (?P<checksum>[0-9a-f]{8})")
_FROM_THE_END = 64  # bytes, within which the seal lies
_PNG_END = 12  # bytes, of the chunk IEND


def sealed(content: bytes, tag: str) -> bytes:
    """A PNG, PDF, SVG or HTML file, with the seal as a comment. `tag` is from `output.tag_of`."""
    if content.startswith(b"\x89PNG"):
        start = b"tEXtSoftware\0"
        size = len(start) - len(b"tEXt") + len(_seal(b"", tag))
        before = content[:-_PNG_END] + size.to_bytes(4)
        chunk = start + _seal(before + start, tag)
        return before + chunk + zlib.crc32(chunk).to_bytes(4) + content[-_PNG_END:]
    opening, closing = (b"% ", b"\n") if content.startswith(b"%PDF") else (b"\n<!-- ", b" -->\n")
    return content + opening + _seal(content + opening, tag) + closing


def _seal(before: bytes, tag: str) -> bytes:
    return f"swe-aiida {tag} {zlib.crc32(before):08x}".encode()


def tag_in(file: BinaryIO) -> str | None:
    """That of its seal, if it has one that is unbroken."""
    start = file.seek(max(file.seek(0, os.SEEK_END) - _FROM_THE_END, 0))
    if not (seal := _SEAL.search(file.read())):
        return None
    file.seek(0)
    tag = seal["tag"].decode()
    return tag if seal[0] == _seal(file.read(start + seal.start()), tag) else None


def sealed_kind(name: str, tag: str | None = None) -> Kind:
    """The files with a seal; or only those that were made from the source with this tag."""
    if tag:
        return Kind(f"{name} that swe-aiida made from the same source", lambda f: tag_in(f) == tag)
    return Kind(f"{name} as swe-aiida wrote it", lambda file: tag_in(file) is not None)
