"""What a run gives. Each field stands in the result file (docs/reference/results.md)."""

from collections.abc import Mapping
from dataclasses import dataclass, field, make_dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..observables.harmonic_lines import peaks
from ..system import level
from ..tasks.catalogue import TASK_PARTS, TASKS
from ..tasks.task import Columns, Part, components, no_array
from .conditions import conditions

if TYPE_CHECKING:
    from ..tasks.bands import Bands
    from ..tasks.conductivity import Conductivity
    from ..tasks.excitons import Excitons
    from ..tasks.hhg_part import Harmonics
    from ..tasks.susceptibility import Susceptibility
    from ..tasks.transient_absorption import TransientAbsorption

_BY_HARMONIC = "harmonic_yield_au", "parallel_yield_au", "perpendicular_yield_au"
_SCANNED = [name for task in TASKS.values() for name in task.scanned]


# The fields that the tasks declare, to inherit from.
_record = partial(make_dataclass, frozen=True, eq=False, repr=False, kw_only=True)
_arrays = [(name, np.ndarray, field(default_factory=no_array)) for name in _SCANNED]
_Scanned: Any = _record("_Scanned", _arrays, bases=(Part,))
_Parts: Any = _record("_Parts", [(name, kind | None, None) for name, kind in TASK_PARTS.items()])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Scan(_Scanned):
    """The points of a scan side by side, one row for each of its v values.

    It also has the arrays that each task declares as `scanned`, such as `exciton_energy_eV`, of
    shape (v, n), and `chi2`, `chi3` and `shift_conductivity`, of shape (v, m, 3).
    """

    key: str
    values: np.ndarray  #: (v,); their indices, where they are no numbers
    labels: tuple[str, ...]
    point: np.ndarray  #: (v,): which of the result's points stands for each value
    point_converged: np.ndarray  #: (v,)
    harmonic_yield_au: np.ndarray = field(default_factory=no_array)  #: (v, h), and the next three
    parallel_yield_au: np.ndarray = field(default_factory=no_array)
    perpendicular_yield_au: np.ndarray = field(default_factory=no_array)
    harmonic_helicity: np.ndarray = field(default_factory=no_array)
    cutoff_order: np.ndarray = field(default_factory=no_array)  #: (v,)
    order: np.ndarray = field(default_factory=no_array)
    intensity_au: np.ndarray = field(default_factory=no_array)  #: (v, orders)
    energy_eV: np.ndarray = field(default_factory=no_array)
    absorption: np.ndarray = field(default_factory=no_array)  #: (v, energies): Re tr sigma
    excitons: bool
    converged: bool
    warnings: tuple[str, ...]

    @property
    def is_numeric(self) -> bool:
        """Whether `values` are the scanned key's own, and not their indices."""
        return all(label.strip("-+.e0123456789") == "" for label in self.labels)

    def completed(self, job: Mapping[str, Any]) -> Self:
        if self.harmonic_is_line.size or not self.intensity_au.size:
            return self
        count = self.harmonic_yield_au.shape[1]
        lines = [peaks(self.order, intensity, count) for intensity in self.intensity_au]
        found: dict[str, Any] = {"harmonic_is_line": np.array(lines)}
        return replace(self, **found)

    def columns(self) -> Columns:
        columns = {"value": self.values, "converged": self.point_converged}
        for name in "cutoff_order", *_BY_HARMONIC, "harmonic_helicity":
            columns |= _numbered(name, getattr(self, name))
        for energy, column in zip(self.energy_eV, self.absorption.T, strict=True):
            columns[f"absorption_at_{energy:.8g}_eV"] = column
        for name in _SCANNED:
            columns |= _numbered(name, getattr(self, name))
        return columns

    def highlights(self) -> dict[str, Any]:
        return {"value_count": len(self.values), "point_count": int(self.point.max()) + 1}

    def __repr__(self) -> str:
        return (
            f"response {level(self.excitons)}, scanned over {self.key}: {len(self.values)} values "
            f"from {self.point.max() + 1} runs{', NOT CONVERGED' * (not self.converged)}"
        )


def _numbered(name: str, rows: np.ndarray) -> Columns:
    """Of rows that each hold a number, or a series of numbers, vectors or tensors."""
    if rows.ndim == 1:
        return components(name, rows) if rows.size else {}
    columns: Columns = {}
    for n in range(rows.shape[1]):
        columns |= components(f"{name}_{n + 1}", rows[:, n])
    return columns


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(_Parts):
    """All that one job gave. The `independent_` parts come from `compare_independent`."""

    job: dict[str, Any]  #: with every default filled in
    if TYPE_CHECKING:  # only for editors: every task's part is a field, named here or not
        bands: Bands | None = None
        conductivity: Conductivity | None = None
        excitons: Excitons | None = None
        susceptibility: Susceptibility | None = None
        hhg: Harmonics | None = None
        transient_absorption: TransientAbsorption | None = None
    scan: Scan | None = None
    independent_scan: Scan | None = None
    terms: tuple[str, ...] = ()  #: the user's own, which the job does not show
    points: tuple["Result", ...] = ()  #: of a scan
    warnings: tuple[str, ...] = ()  #: the model's, and those of every part

    @property
    def parts(self) -> dict[str, Part]:
        """Those that it has, by their names."""
        return {name: part for name in PARTS if (part := getattr(self, name))}

    @property
    def preview(self) -> bool:
        return bool(self.job.get("preview"))

    @property
    def conditions(self) -> dict[str, str]:
        """The gap, the pulses' widths and the decoherence that were used, in words."""
        return conditions([(result.job, result.parts) for result in (self, *self.points)])

    def __repr__(self) -> str:
        lines = []
        for name, part in self.parts.items():
            lines += [repr(part), *([] if name.startswith("independent_") else part.remarks())]
        return "\n".join(lines + [f"{name}: {text}" for name, text in self.conditions.items()])


# The class of each part of a result, by its name.
PARTS = TASK_PARTS | {"scan": Scan, "independent_scan": Scan}
