"""What all our nodes share: a format version, so that old nodes open and newer ones say so."""

import errno
import json
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from aiida import orm

from .. import __version__
from ..common.output import ANY_FILE, replacing
from ..solver import InputError

# What AiiDA expects of a method `_prepare_FORMAT`: a file's content, and any further files.
Exported = tuple[bytes, dict[str, bytes]]


class VersionedData(orm.ArrayData):
    """Arrays in the repository; small values in attributes, where queries see them."""

    FORMAT_VERSION: ClassVar[int] = 1  # a subclass whose layout changes raises its own

    @classmethod
    def _create(cls, arrays: dict[str, Any], attributes: dict[str, Any]) -> Self:
        node = cls(arrays)
        versions = {"format_version": cls.FORMAT_VERSION, "program_version": __version__}
        node.base.attributes.set_many(attributes | versions)
        return node

    def _check_version(self) -> None:
        attributes = self.base.attributes
        if (version := attributes.get("format_version")) > self.FORMAT_VERSION:
            raise InputError(
                f"node {self.pk} has format version {version}, from swe-aiida "
                f"{attributes.get('program_version')}; this one reads up to "
                f"{self.FORMAT_VERSION}. Upgrade"
            )

    @property
    def preview(self) -> bool:
        """Whether it rests on settings too coarse to quote."""
        return bool(self.base.attributes.get("preview"))

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self.base.attributes.get("warnings", ()))

    def export(
        self, path: Any, fileformat: str | None = None, overwrite: bool = False, **options: Any
    ) -> list[Any]:
        """As AiiDA's own, but the file is written whole or not at all."""
        if os.path.lexists(path) and not overwrite:
            raise FileExistsError(errno.EEXIST, "it exists; overwrite=True replaces it", str(path))
        ending = Path(path).suffix.removeprefix(".")
        form = fileformat or self._export_format_replacements.get(ending, ending)
        content, _ = self._exportcontent(form, **options)  # type: ignore[no-untyped-call]
        with replacing(Path(path), ANY_FILE) as file:
            file.write(content)
        return [path]

    def _prepare_json(self, main_file_name: str = "", comments: bool = True) -> Exported:
        """AiiDA's own leaves out the attributes, and cannot write complex numbers."""
        self._check_version()
        content = {k: x for k, x in self.base.attributes.items() if not k.startswith("array|")}
        content |= {name: _as_json(self.get_array(name)) for name in self.get_arraynames()}
        return json.dumps({"uuid": self.uuid} | content, allow_nan=False).encode(), {}


def _as_json(array: np.ndarray) -> Any:
    if np.iscomplexobj(array):
        return {"real": _as_json(array.real), "imag": _as_json(array.imag)}
    if array.dtype.kind == "f":
        array = np.where(np.isfinite(array), array.astype(object), None)  # type: ignore[call-overload]
    return array.tolist()


def written(write: Callable[[Any, Path], None], content: Any, name: str) -> Exported:
    """Exports through one of the solver's writers, which take a path."""
    with tempfile.TemporaryDirectory() as folder:
        write(content, Path(folder, name))
        return Path(folder, name).read_bytes(), {}
