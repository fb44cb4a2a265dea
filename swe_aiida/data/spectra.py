"""The nodes `swe.conductivity` and `swe.hhg`. They mirror the groups of the result file."""

import dataclasses
import math
from typing import Any, Self

import numpy as np

from ..solver import Conductivity, Harmonics
from .versioned import VersionedData


class _SpectrumData(VersionedData):
    @classmethod
    def from_result(
        cls, part: Conductivity | Harmonics, *, job: dict[str, Any], formula: str | None = None
    ) -> Self:
        """An unstored node for one part of a `Result`; `job` is that result's."""
        arrays: dict[str, Any] = {}
        attributes = {"formula": formula, "preview": bool(job.get("preview")), "job": job}
        for field in dataclasses.fields(part):
            value = getattr(part, field.name)
            if isinstance(value, np.ndarray):
                arrays[field.name] = value
            else:
                attributes[field.name] = _as_attribute(value)
        return cls._create(arrays, attributes)

    def _fields(self, kind: type) -> dict[str, Any]:
        self._check_version()
        arrays, fields = self.get_arraynames(), {}
        for name in (field.name for field in dataclasses.fields(kind)):
            if name in arrays:
                fields[name] = self.get_array(name)
            elif name in self.base.attributes.keys():  # noqa: SIM118 (it is no dict)
                fields[name] = _from_attribute(self.base.attributes.get(name))
        return fields

    @property
    def converged(self) -> bool:
        return bool(self.base.attributes.get("converged"))

    def get_description(self) -> str:
        formula, excitons = self.base.attributes.get_many(["formula", "excitons"])
        words = [formula, "with excitons" if excitons else "independent particles"]
        words += ["preview" * self.preview, "NOT CONVERGED" * (not self.converged)]
        return ", ".join(filter(None, words))


class ConductivityData(_SpectrumData):
    """The optical conductivity tensor against photon energy."""

    FORMAT_VERSION = 1

    def get_conductivity(self) -> Conductivity:
        return Conductivity(**self._fields(Conductivity))


class HhgData(_SpectrumData):
    """The current that the pulses drive, and its harmonic spectrum."""

    FORMAT_VERSION = 1

    def get_harmonics(self) -> Harmonics:
        return Harmonics(**self._fields(Harmonics))


def _as_attribute(value: Any) -> Any:
    # The database takes no NaN or infinity, which an error estimate may be.
    if isinstance(value, float) and not math.isfinite(value):
        return str(float(value))
    return list(value) if isinstance(value, tuple) else value


def _from_attribute(value: Any) -> Any:
    if value in ("nan", "inf", "-inf"):
        return float(value)
    return tuple(value) if isinstance(value, list) else value
