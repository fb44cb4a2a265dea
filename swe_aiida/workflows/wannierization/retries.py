"""What `swe.material` tries next when a model misses the DFT bands."""

from typing import Annotated, Any, Self

from aiida import orm
from pydantic import Field, model_validator

from ...calculations.quality import Limits, needs_only_a_denser_grid
from ...common.inputs import Section
from ...common.key_types import Count, Shape
from . import dft, grids
from .windows import Windows


class Retry(Section):
    """Inputs of `swe.wannierize` to replace. They stay replaced in later attempts."""

    kpoints: Shape | None = None
    exchange_grid: Shape | None = None
    projections: list[str] | None = None
    excluded_bands: Annotated[int, Field(ge=0)] | None = None
    bands: Count | None = None
    windows: Windows | None = None

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if not self.model_dump(exclude_none=True):
            raise ValueError("should change an input")
        return self

    def __str__(self) -> str:
        words = [
            self.kpoints and " x ".join(map(str, self.kpoints)) + " k points",
            self.projections and "the orbitals " + ", ".join(self.projections),
            self.bands and f"{self.bands} bands",
        ]
        windows = self.windows.model_dump(exclude_none=True) if self.windows else {}
        words += [f"{key} = {value:g}" for key, value in windows.items()]
        return ", ".join(str(word) for word in words if word)

    def apply(self, inputs: dict[str, Any]) -> dict[str, Any]:
        changes: dict[str, Any] = {}
        if self.kpoints:
            changes["kpoints"] = grids.mesh(self.kpoints)
            changes["off_grid_kpoints"] = grids.off_grid_points(inputs["structure"], self.kpoints)
        if self.projections:
            changes["projections"] = orm.List(self.projections)
        if self.excluded_bands is not None:
            changes["excluded_bands"] = orm.Int(self.excluded_bands)
        if self.windows:
            changes["windows"] = orm.Dict(self.windows.model_dump(exclude_none=True))
        system = dft.exchange_keys(self.exchange_grid) if self.exchange_grid else {}
        system |= {"nbnd": self.bands} if self.bands else {}
        run = dft.changed(dft.namelists(inputs["scf"]), SYSTEM=system)
        pw = {**inputs["scf"]["pw"], "parameters": orm.Dict(run)}
        return {**inputs, **changes, "scf": {**inputs["scf"], "pw": pw}}


def next_retry(left: dict[int, Retry], quality: dict[str, Any], limits: Limits) -> int | None:
    """A denser grid cures only a model that is right on its grid; other orbitals may cure any."""
    order = [index for index, retry in left.items() if not retry.kpoints]
    if needs_only_a_denser_grid(quality, limits):
        order = [index for index, retry in left.items() if retry.kpoints] + order
    return order[0] if order else None
