"""The `model` section of a job: where the model comes from, and how its bands are filled."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import model_validator

from .errors import InputError
from .inputs import Section
from .key_types import Axes, Count, NonNegative
from .model import Model
from .occupation import Occupation
from .presets import preset
from .units import EV, KELVIN
from .wannier90 import read_wannier90


class ModelKeys(Section):
    preset: Literal["hbn", "graphene"] | None = None
    wannier90: Path | None = None
    periodic: Axes | None = None
    spin_degeneracy: Literal[1, 2] | None = None
    filled_bands: Count | None = None
    chemical_potential_eV: float | None = None
    temperature_K: NonNegative | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        thermal = self.chemical_potential_eV is not None or self.temperature_K is not None
        if self.preset and self.wannier90:
            raise ValueError("give preset or wannier90, not both")
        if not self.model_fields_set:
            raise ValueError("give preset (hbn, graphene) or wannier90 (a _tb.dat file)")
        if self.filled_bands is not None and thermal:
            raise ValueError("give filled_bands, or chemical_potential_eV and temperature_K")
        if self.preset and self.periodic not in (None, (True, True, False)):
            raise ValueError("a preset is a sheet in the xy plane; leave out periodic")
        if not self.preset and self.spin_degeneracy is None:
            raise ValueError("spin_degeneracy is missing: 1 for spinors, 2 for a spinless model")
        if not self.preset and self.filled_bands is None and self.chemical_potential_eV is None:
            raise ValueError("filled_bands is missing (for a metal: chemical_potential_eV)")
        return self

    def seen_from(self, folder: Path) -> Self:
        """The same keys, with their paths starting in `folder`."""
        if self.wannier90 is None:
            return self
        return self.model_copy(update={"wannier90": folder / self.wannier90.expanduser()})

    def with_defaults(self, model: Model) -> dict[str, Any]:
        keys = {"spin_degeneracy": 2} | self.model_dump(exclude_none=True)
        if self.wannier90:
            keys["periodic"] = model.periodic
        if self.filled_bands is None:
            keys = {"chemical_potential_eV": 0.0, "temperature_K": 0.0} | keys
        return keys

    def occupation(self) -> Occupation:
        """Of keys whose defaults are filled in."""
        return Occupation(
            self.spin_degeneracy or 2,
            self.filled_bands,
            (self.chemical_potential_eV or 0) * EV,
            (self.temperature_K or 0) * KELVIN,
        )


def load_model(keys: ModelKeys, given: Model | None) -> Model:
    if given is not None:
        if keys.preset or keys.wannier90 or keys.periodic:
            raise InputError("with a Model given, model takes no preset, wannier90 or periodic")
        return given
    if keys.preset:
        return preset(keys.preset)
    if keys.wannier90:
        return read_wannier90(keys.wannier90, keys.periodic)
    raise InputError("model needs preset (hbn, graphene) or wannier90 (a _tb.dat file)")
