"""The node `swe.model`: a Wannier model, and how its bands are filled."""

from dataclasses import asdict
from pathlib import Path
from typing import Any, ClassVar, Self

from ..common.files import as_text
from ..common.inputs import validate
from ..solver import Model
from ..solver.model import (
    LargerModel,
    ModelKeys,
    Screening,
    Symmetry,
    band_gap,
    check_spin,
    read_about,
    read_model,
    write_model,
)
from ..solver.model.wannier90 import write_tb
from ..solver.units import EV
from .formula import elements_of
from .versioned import Exported, VersionedData, written

_ARRAYS = "lattice", "cells", "hamiltonian", "position", "sites"
_OCCUPATION = "spin_degeneracy", "filled_bands", "chemical_potential_eV", "temperature_K"
_ORIGIN = "formula", "functional", "protocol", "preview"


class ModelData(VersionedData):
    """The arrays of a solver `Model`, in atomic units."""

    _export_format_replacements: ClassVar[dict[str, str]] = {"dat": "tb"}  # type: ignore[misc]

    @classmethod
    def from_solver_model(
        cls,
        model: Model,
        *,
        spin_degeneracy: int,
        filled_bands: int | None = None,
        chemical_potential_eV: float | None = None,
        temperature_K: float | None = None,
        formula: str | None = None,
        functional: str | None = None,
        protocol: str | None = None,
        preview: bool = False,
    ) -> Self:
        """An unstored node. Give `filled_bands`, or a chemical potential and a temperature."""
        values = spin_degeneracy, filled_bands, chemical_potential_eV, temperature_K
        occupation = dict(zip(_OCCUPATION, values, strict=True))
        validate(ModelKeys, {"wannier90": "model", **occupation}, "swe.model")
        check_spin(model, spin_degeneracy)
        gap = band_gap(model, filled_bands) if filled_bands else None
        attributes = {
            "formula": formula,
            "elements": elements_of(formula),
            "functional": functional,
            "protocol": protocol,
            "orbitals": model.orbitals,
            "periodic": [bool(axis) for axis in model.periodic],
            "spinors": None if model.spinors is None else bool(model.spinors),
            "photon_reach_eV": model.photon_reach and model.photon_reach / EV,
            "screening": model.screening and model.screening.model_dump(mode="json"),
            "gap_eV": gap.indirect_eV if gap else None,
            "direct_gap_eV": gap.direct_eV if gap else None,
            "preview": preview,
            "warnings": list(map(as_text, model.warnings)),
            "symmetry": model.symmetry and asdict(model.symmetry),
        }
        arrays = {name: x for name in _ARRAYS if (x := getattr(model, name)) is not None}
        arrays |= model.larger.arrays() if model.larger else {}
        return cls._create(arrays, attributes | occupation)

    @classmethod
    def from_file(cls, path: Path) -> Self:
        """An unstored node of a model.npz that `to_file` wrote."""
        about, filled = read_about(path), ModelKeys(npz=path).with_own_filling()
        keys = filled.model_dump(include=set(_OCCUPATION))
        keys |= {key: about[key] for key in _ORIGIN if key in about}
        node = cls.from_solver_model(read_model(path), **keys)
        node.base.attributes.set("imported_from", as_text(path.absolute().name))
        return node

    def to_file(self, path: Path) -> None:
        """A model.npz that also holds the filling, and what the model is of."""
        about = {key: self.base.attributes.get(key, None) for key in _ORIGIN}
        write_model(self.get_model(), path, about | {"filling": self.occupation})

    def get_model(self) -> Model:
        self._check_version()
        arrays: dict[str, Any] = dict(self.get_iterarrays())
        facts = self.base.attributes.all  # those of older nodes lack all that is optional
        return Model(
            **{name: arrays[name] for name in _ARRAYS if name in arrays},
            periodic=tuple(facts["periodic"]),
            warnings=self.warnings,
            symmetry=Symmetry(**facts["symmetry"]) if facts.get("symmetry") else None,
            spinors=facts.get("spinors"),
            photon_reach=facts.get("photon_reach_eV") and facts["photon_reach_eV"] * EV,
            screening=self.screening,
            larger=LargerModel.among(arrays),
        )

    @property
    def screening(self) -> Screening | None:
        """The crystal's own, if `swe.dielectric` has given it."""
        keys = self.base.attributes.get("screening", None)
        return keys and Screening(**keys)

    def with_screening(self, screening: Screening) -> Self:
        """An unstored copy."""
        copy = self.clone()  # type: ignore[no-untyped-call]
        copy.base.attributes.set("screening", screening.model_dump(mode="json"))
        return copy

    @property
    def occupation(self) -> dict[str, Any]:
        """The keys of a job's `model` section that say how the bands are filled."""
        values = {key: self.base.attributes.get(key) for key in _OCCUPATION}
        return {key: value for key, value in values.items() if value is not None}

    def get_description(self) -> str:
        formula, orbitals, gap = self.base.attributes.get_many(["formula", "orbitals", "gap_eV"])
        words = [formula, f"{orbitals} bands", "no gap" if gap is None else f"gap {gap:.3f} eV"]
        return ", ".join(filter(None, [*words, "preview" * self.preview]))

    def _prepare_tb(self, main_file_name: str = "") -> Exported:
        return written(write_tb, self.get_model(), "model_tb.dat")

    def _prepare_npz(self, main_file_name: str = "") -> Exported:
        return written(ModelData.to_file, self, "model.npz")
