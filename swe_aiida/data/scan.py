"""The node `swe.scan`: the points of a scan side by side."""

from typing import Any

import numpy as np

from ..solver import Scan
from .part import PartData, components

_BY_HARMONIC = "harmonic_yield_au", "parallel_yield_au", "perpendicular_yield_au"


class ScanData(PartData):
    """One row for each value of the scanned key, also for those that symmetry gave."""

    FORMAT_VERSION, PART, NAME = 1, Scan, "scan"

    @staticmethod
    def _summary(part: Scan) -> dict[str, Any]:
        return {"value_count": len(part.values), "point_count": int(part.point.max()) + 1}

    @staticmethod
    def _columns(part: Scan) -> dict[str, np.ndarray]:
        columns = {"value": part.values, "converged": part.point_converged}
        if part.cutoff_order.size:
            columns["cutoff_order"] = part.cutoff_order
        for name in *_BY_HARMONIC, "harmonic_helicity", "exciton_energy_eV":
            for n, column in enumerate(getattr(part, name).T, start=1):
                columns[f"{name}_{n}"] = column
        for energy, column in zip(part.energy_eV, part.absorption.T, strict=True):
            columns[f"absorption_at_{energy:.8g}_eV"] = column
        for name in "chi2", "chi3", "shift_conductivity":
            if (rows := getattr(part, name)).size:
                for n in range(rows.shape[1]):
                    columns |= components(f"{name}_{n + 1}", rows[:, n])
        return columns

    def get_description(self) -> str:
        key, count = (self.base.attributes.get(name) for name in ("key", "value_count"))
        return f"{count} values of {key}, {super().get_description()}"
