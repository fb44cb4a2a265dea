"""What all our nodes share: a format version, so that old nodes open and newer ones say so."""

from typing import Any, ClassVar, Self

from aiida import orm

from .. import __version__
from ..solver import InputError


class VersionedData(orm.ArrayData):
    """Arrays in the repository; small values in attributes, where queries see them."""

    FORMAT_VERSION: ClassVar[int]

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
        return tuple(self.base.attributes.get("warnings"))
