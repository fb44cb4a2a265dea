"""The node `swe.scan`: the points of a scan side by side."""

from ..solver import Scan
from .part import PartData


class ScanData(PartData):
    """One row for each value of the scanned key, also for those that symmetry gave."""

    PART, NAME = Scan, "scan"

    def get_description(self) -> str:
        key, count = (self.base.attributes.get(name) for name in ("key", "value_count"))
        return f"{count} values of {key}, {super().get_description()}"
