"""What the nodes for the parts of a solver `Result` share."""

import dataclasses
import io
import math
from typing import Any, ClassVar, Self

import numpy as np

from ..common.wording import csv_text
from ..solver import Result, write_result
from ..solver.job import TASKS
from .versioned import Exported, VersionedData, written


class PartData(VersionedData):
    """Holds a part's array fields as arrays, and its other fields as attributes.

    A subclass names the part's dataclass and its field in `Result`.
    """

    PART: ClassVar[Any]
    NAME: ClassVar[str]

    @classmethod
    def from_result(cls, part: Any, *, job: dict[str, Any], formula: str | None = None) -> Self:
        """An unstored node for one part of a `Result`; `job` is that result's."""
        fields = {field.name: getattr(part, field.name) for field in dataclasses.fields(part)}
        arrays = {name: x for name, x in fields.items() if isinstance(x, np.ndarray)}
        attributes = {"formula": formula, "preview": bool(job.get("preview")), "job": job}
        attributes |= {name: x for name, x in fields.items() if name not in arrays}
        return cls._create(arrays, _as_attribute(attributes | part.highlights()))

    def get_part(self) -> Any:
        """As the solver gave it."""
        self._check_version()
        arrays, attributes, fields = self.get_arraynames(), self.base.attributes.all, {}
        for name in (field.name for field in dataclasses.fields(self.PART)):
            if name in arrays:
                fields[name] = self.get_array(name)
            elif name in attributes:
                fields[name] = _from_attribute(attributes[name])
        return self.PART(**fields).completed(attributes.get("job") or {})

    def _get_result(self) -> Result:
        """With this part alone, in the place where the solver had it."""
        part, job = self.get_part(), self.base.attributes.get("job")
        compared = job.get("interaction") and not getattr(part, "excitons", True)
        name = f"independent_{self.NAME}" if compared else self.NAME
        return Result(job=job, warnings=self.warnings, **{name: part})

    @property
    def converged(self) -> bool:
        return bool(self.base.attributes.get("converged", True))

    @property
    def _caveats(self) -> list[str]:
        return ["preview"] * self.preview + ["NOT CONVERGED"] * (not self.converged)

    def get_description(self) -> str:
        formula, excitons = (self.base.attributes.get(key, None) for key in ("formula", "excitons"))
        level = {True: "with excitons", False: "independent particles"}.get(excitons)
        return ", ".join(filter(None, [formula, level, *self._caveats]))

    def _prepare_csv(self, main_file_name: str = "") -> Exported:
        columns, text = self.get_part().columns(), io.BytesIO()
        text.write(csv_text([columns]).encode())
        np.savetxt(text, np.column_stack(list(columns.values())), "%.17g", ",")
        return text.getvalue(), {}

    def _prepare_h5(self, main_file_name: str = "") -> Exported:
        return written(write_result, self._get_result(), "result.h5")

    def _prepare_png(self, main_file_name: str = "") -> Exported:
        from ..plots import figures  # matplotlib is slow to import

        image, title = io.BytesIO(), self.base.attributes.get("formula") or ""
        figures(self._get_result(), title)[self.NAME].savefig(image, format="png")
        return image.getvalue(), {}


class TaskData(PartData):
    """The node `swe.task`: what a task gave that has no class of its own."""

    @classmethod
    def from_result(cls, part: Any, *, job: dict[str, Any], formula: str | None = None) -> Self:
        node = super().from_result(part, job=job, formula=formula)
        name = next(name for name, task in TASKS.items() if isinstance(part, task.part))
        node.base.attributes.set("task", name)
        return node

    @property
    def NAME(self) -> str:  # type: ignore[override]
        return self.base.attributes.get("task")

    @property
    def PART(self) -> type:  # type: ignore[override]
        return TASKS[self.NAME].part


def _as_attribute(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_attribute(item) for key, item in value.items()}
    # The database takes no NaN or infinity, which an error estimate may be.
    if isinstance(value, float) and not math.isfinite(value):
        return str(float(value))
    return list(value) if isinstance(value, tuple) else value


def _from_attribute(value: Any) -> Any:
    if value in ("nan", "inf", "-inf"):
        return float(value)
    return tuple(value) if isinstance(value, list) else value
