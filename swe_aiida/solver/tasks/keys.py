"""The keys that several tasks have."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from ...common.inputs import Section
from ...common.key_types import Count, Shape, Tolerance, naming_one_fault
from ..pulses.keys import PulseKeys
from ..terms.decoherence import DecoherenceKeys

Broadening = Annotated[float, Field(ge=1e-3, le=10)]
_MOST_LINE_WIDTHS = 20_000  # in one spectrum


class OnSupercell(Section):
    supercell: Shape | Literal["auto"] = "auto"
    max_cells: Count | None = None

    _supercell_fault = naming_one_fault("supercell", "auto, or three counts such as [60, 60, 1]")

    @model_validator(mode="after")
    def _has_a_use_for_its_budget(self) -> Self:
        if self.max_cells and self.supercell != "auto":
            raise ValueError("max_cells limits supercell: auto; leave it out, or the supercell")
        return self


class DrivenKeys(Section):
    """Of a task with pulses. Without `decoherence`, the job's defaults give it one."""

    pulses: Annotated[list[PulseKeys], Field(min_length=1, max_length=100)]
    decoherence: DecoherenceKeys | None = None

    @field_validator("decoherence", mode="before")
    @classmethod
    def _null_means_none(cls, given: Any) -> Any:
        return {} if given is None else given


class SpectrumKeys(OnSupercell):
    broadening_eV: Broadening = 0.1
    max_energy_eV: Annotated[float, Field(ge=1e-3, le=1000)] = 10.0
    tolerance: Tolerance = 0.02

    @model_validator(mode="after")
    def _has_few_enough_energies(self) -> Self:
        if self.max_energy_eV > _MOST_LINE_WIDTHS * self.broadening_eV:
            raise ValueError(
                f"max_energy_eV may be at most {_MOST_LINE_WIDTHS} times broadening_eV"
            )
        return self
