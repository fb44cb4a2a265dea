"""The `model` section of a job: where the model comes from, and how its bands are filled."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from ...common.errors import InputError
from ...common.files import located
from ...common.inputs import Section, validate
from ...common.key_types import Axes, Count, NonNegative, Positive, Shape, Vector, naming_one_fault
from ..units import ANGSTROM, EV, KELVIN
from .model_file import read_about, read_model
from .occupation import Occupation
from .presets import FILLINGS, PresetName, preset
from .symmetrisation import MAX_CHANGE_EV, TOLERANCE_ANGSTROM, symmetrise, symmetrised_by_default
from .tight_binding import Model
from .wannier90.companions import read_win
from .wannier90.magnet import read_magnet
from .wannier90.run import read_wannier90
from .wannier90.seed import beside

_SOURCES = (
    f"preset ({', '.join(FILLINGS)}), wannier90 (a _tb.dat or _hr.dat file) or npz (a file of ours)"
)
_ADDITIONS = "lattice_angstrom", "centres_angstrom", "mp_grid"
_ChannelCount = Annotated[int, Field(ge=0, le=10**9)]


class SymmetriseKeys(Section):
    win: Path | None = None
    atoms_angstrom: Annotated[list[tuple[str, Vector]], Field(min_length=1)] | None = None
    projections: Annotated[list[str], Field(min_length=1)] | None = None
    mp_grid: Shape | None = None
    tolerance_angstrom: Annotated[float, Field(gt=0, le=0.1)] = TOLERANCE_ANGSTROM
    max_change_eV: Positive = MAX_CHANGE_EV

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        spelt_out = self.atoms_angstrom or self.projections or self.mp_grid
        if spelt_out and (self.win or not (self.atoms_angstrom and self.projections)):
            raise ValueError("give either win, or atoms_angstrom and projections (and mp_grid)")
        return self


class ModelSource(Section):
    """The keys of `ModelKeys`, for a model that need not be filled."""

    preset: PresetName | None = None
    wannier90: Path | tuple[Path, Path] | None = None  # two: the spin channels of a magnet
    npz: Path | None = None
    periodic: Axes | None = None
    lattice_angstrom: Annotated[list[Vector], Field(min_length=3, max_length=3)] | None = None
    centres_angstrom: list[Vector] | None = None
    mp_grid: Shape | None = None
    symmetrise: SymmetriseKeys | bool | None = None  # absent: wherever the files allow it
    spin_degeneracy: Literal[1, 2] | None = None
    filled_bands: Count | tuple[_ChannelCount, _ChannelCount] | None = None
    chemical_potential_eV: float | None = None
    temperature_K: NonNegative | None = None

    @field_validator("preset", mode="before")
    @classmethod
    def _takes_a_formula(cls, name: Any) -> Any:
        return name.lower() if isinstance(name, str) else name

    _files_fault = naming_one_fault(
        "wannier90", "a path, or for a magnet a list of two, one for each spin channel"
    )
    _filling_fault = naming_one_fault(
        "filled_bands",
        "a whole number from 1 up, or for a magnet a list of two, one for each channel",
    )

    @field_validator("symmetrise", mode="before")
    @classmethod
    def _takes_yes_or_no(cls, given: Any) -> Any:
        if given is None or given is False:
            return given
        return SymmetriseKeys.model_validate({} if given is True else given)

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if all(value is None for _, value in self):
            raise ValueError(f"give {_SOURCES}")
        sources = [key for key in ("preset", "wannier90", "npz") if getattr(self, key)]
        if len(sources) > 1:
            raise ValueError(f"give {sources[0]} or {sources[1]}, not both")
        if self.npz and self.periodic:
            raise ValueError("an npz file knows its periodic axes; leave out periodic")
        for key in _ADDITIONS:
            if getattr(self, key) and not self.wannier90:
                raise ValueError(f"{key} completes Wannier90's files, and goes only with wannier90")
        if self.preset and self.symmetrise:
            raise ValueError("a preset is symmetric already; leave out symmetrise")
        if self._is_magnet and self.symmetrise:
            raise ValueError("magnetic groups are not supported; leave out symmetrise")
        if (asked := self._asked_symmetry) and not (asked.win or asked.projections):
            raise ValueError("symmetrise needs win, or atoms_angstrom and projections")
        return self

    @property
    def _is_magnet(self) -> bool:
        return isinstance(self.wannier90, tuple)

    @property
    def _asked_symmetry(self) -> SymmetriseKeys | None:
        """With the .win file beside Wannier90's, unless the keys name their own atoms or file."""
        if not isinstance(asked := self.symmetrise, SymmetriseKeys):
            return None
        if asked.win or asked.projections or not isinstance(self.wannier90, Path):
            return asked
        return asked.model_copy(update={"win": beside(self.wannier90, ".win")})

    @property
    def _filled_in_channels(self) -> tuple[int, ...] | None:
        """One count holds for both channels of a magnet."""
        filled = self.filled_bands
        return (filled,) * (1 + self._is_magnet) if isinstance(filled, int) else filled

    @property
    def total_filled_bands(self) -> int | None:
        """Of the whole model, where a magnet's `filled_bands` counts those of each channel."""
        return sum(counts) if (counts := self._filled_in_channels) else None

    def read(self) -> Model:
        """The model as its source has it."""
        if self.preset:
            model = preset(self.preset)
            if self.periodic not in (None, model.periodic):
                kind = "a bulk crystal" if model.dimensions == 3 else "a sheet in the xy plane"
                raise InputError(f"model: this preset is {kind}; leave out periodic")
            return model
        if self.npz:
            return read_model(self.npz)
        if not self.wannier90:
            raise InputError(f"model needs {_SOURCES}")
        given = self.model_dump(include={"periodic", *_ADDITIONS})
        if isinstance(self.wannier90, tuple):
            return read_magnet(self.wannier90, self._filled_in_channels, **given)
        return read_wannier90(self.wannier90, **given)

    def symmetrised(self, model: Model, filled_bands: int | None) -> Model:
        """Unless it was asked for, symmetrising must not close the gap above `filled_bands`."""
        if self.symmetrise is None and (files := self.wannier90):
            paths = files if isinstance(files, tuple) else [files]
            return symmetrised_by_default(model, paths, filled_bands)
        if not (asked := self._asked_symmetry):
            return model
        if asked.win:
            atoms, projections, grid = read_win(asked.win, model.lattice)
        else:
            atoms = [(label, np.array(at) * ANGSTROM) for label, at in asked.atoms_angstrom or ()]
            projections, grid = asked.projections or [], asked.mp_grid
        limits = asked.model_dump(include={"tolerance_angstrom", "max_change_eV"})
        return symmetrise(model, atoms, projections, grid=grid, **limits)


class ModelKeys(ModelSource):
    @model_validator(mode="after")
    def _has_filling(self) -> Self:
        if self._leaves_filling_to_file:
            return self
        if self.filled_bands is not None and self._is_thermal:
            raise ValueError("give filled_bands, or chemical_potential_eV and temperature_K")
        if self.preset and FILLINGS[self.preset].spin_degeneracy < (self.spin_degeneracy or 1):
            raise ValueError(f"the bands of {self.preset} are spinors; leave out spin_degeneracy")
        if self._is_magnet and self.spin_degeneracy == 2:
            raise ValueError("the two files of a magnet hold both spins: spin_degeneracy is 1")
        if isinstance(self.filled_bands, tuple) and not self._is_magnet:
            raise ValueError("two counts in filled_bands go with a magnet's two files in wannier90")
        if not (self.preset or self._is_magnet) and self.spin_degeneracy is None:
            raise ValueError("spin_degeneracy is missing: 1 for spinors, 2 for a spinless model")
        if not self.preset and self.filled_bands is None and self.chemical_potential_eV is None:
            raise ValueError("filled_bands is missing (for a metal: chemical_potential_eV)")
        return self

    @property
    def _leaves_filling_to_file(self) -> bool:
        given = self.spin_degeneracy or self.filled_bands is not None or self._is_thermal
        return self.npz is not None and not given

    def with_own_filling(self) -> Self:
        """With the filling that an npz file holds, if these keys give none."""
        if not (self.npz and self._leaves_filling_to_file):
            return self
        filling = read_about(self.npz).get("filling")
        if not (filling and isinstance(filling, dict)):
            raise InputError(
                f"{self.npz}: does not say how its bands are filled. Give spin_degeneracy and "
                "filled_bands (for a metal: chemical_potential_eV), or write it with `swe export`"
            )
        return validate(type(self), filling | self.model_dump(exclude_none=True), str(self.npz))

    @property
    def _is_thermal(self) -> bool:
        return self.chemical_potential_eV is not None or self.temperature_K is not None

    def seen_from(self, folder: Path) -> Self:
        """The same keys, with their paths starting in `folder`."""

        def moved(value: Any) -> Any:
            if isinstance(value, Section):
                return value.model_copy(update={k: moved(x) for k, x in value if x is not None})
            if isinstance(value, tuple):
                return tuple(map(moved, value))
            return located(value, folder) if isinstance(value, Path) else value

        return moved(self)

    def with_defaults(self, model: Model) -> dict[str, Any]:
        keys = self.with_own_filling().model_dump(exclude_none=True)
        if self.preset:
            spin, filled = FILLINGS[self.preset]
            keys.setdefault("spin_degeneracy", spin)
            # The two-band presets may have no gap, so they are filled up to zero energy.
            if model.orbitals > 2 and not self._is_thermal:
                keys.setdefault("filled_bands", filled)
        if self.wannier90:
            keys["periodic"] = model.periodic
        if self._is_magnet:
            keys["spin_degeneracy"] = 1
        if (asked := self._asked_symmetry) and asked.win:
            keys["symmetrise"]["win"] = asked.win
        if self.wannier90 and not model.symmetry:
            keys["symmetrise"] = False
        elif isinstance(self.wannier90, Path) and self.symmetrise is None:
            keys["symmetrise"] = {"win": beside(self.wannier90, ".win")}
        if "filled_bands" not in keys:
            keys = {"chemical_potential_eV": 0.0, "temperature_K": 0.0} | keys
        return keys

    def occupation(self) -> Occupation:
        """Of keys whose defaults are filled in."""
        return Occupation(
            self.spin_degeneracy or 2,
            self.total_filled_bands,
            (self.chemical_potential_eV or 0) * EV,
            (self.temperature_K or 0) * KELVIN,
        )


def load_model(keys: ModelKeys, given: Model | None = None) -> Model:
    """The model of a job. What symmetrising changed is among its warnings, and so the result's."""
    if given is not None and (keys.preset or keys.wannier90 or keys.npz or keys.periodic):
        raise InputError("with a Model given, model takes no preset, wannier90, npz or periodic")
    # What is worked out for a model is remembered, and a user may change one between two jobs.
    model = replace(given) if given else keys.read()
    found = keys.symmetrised(model, keys.total_filled_bands)
    if found.symmetry is model.symmetry:
        return found
    return replace(found, warnings=(*found.warnings, f"the model was {found.symmetry}"))
