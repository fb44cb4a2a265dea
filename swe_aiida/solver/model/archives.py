"""Model files and checkpoints are NumPy archives, with a header that names their format."""

import json
import lzma
import zipfile
import zlib
from typing import BinaryIO

import numpy as np

from ...common.output import Kind

# What a damaged archive, or another program's, raises when it is read.
DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    KeyError,
    TypeError,
    ValueError,
    RuntimeError,
)


def archive_kind(name: str, format_name: str) -> Kind:
    def recognises(file: BinaryIO) -> bool:
        try:
            with np.lib.npyio.NpzFile(file) as arrays:
                return bool(json.loads(str(arrays["header"]))["format"] == format_name)
        except DAMAGE:
            return False

    return Kind(f"{name} of swe-aiida", recognises)
