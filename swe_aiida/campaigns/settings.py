"""What a campaign is to compute: the settings file, and the plan that the daemon is given."""

import hashlib
import json
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, Self

from aiida import orm
from aiida.engine import ProcessBuilder
from aiida_quantumespresso.workflows.protocols.utils import recursive_merge
from pydantic import Field, model_validator

from ..calculations.recipe import RECIPE_VERSION
from ..common.inputs import Section, read_yaml, validate
from ..common.key_types import Count
from ..data import ModelData
from ..environment.computers import with_step_options
from ..materials.structure_file import StructureKeys
from ..solver import InputError
from ..solver.job import COLOUR_KEYS, with_tables
from ..solver.version import NUMERICS_VERSION
from ..workflows import (
    DielectricWorkChain,
    MaterialWorkChain,
    ResponseWorkChain,
    WannierizeWorkChain,
)
from ..workflows.response_job import awaits_screening, response_keys, wants_own_screening
from ..workflows.wannierization.demand import Demand
from ..workflows.wannierization.inputs import Setup, WannierizeKeys

Protocol = Literal["fast", "balanced", "stringent"]
Program = Literal["pw", "open_grid", "pw2wannier90", "ph", "wannier90", "swe"]
_FIRST_STAGE = {
    "wannierize": {"functional": "pbe"},
    "response": {"interaction": None, "compare_independent": None, "excitons": None},
}
# They say where and how a job runs, and change none of its numbers.
_NOT_PHYSICS = "metadata", "parallelization", "clean_workdir", "propagate", "max_concurrent_points"


class Settings(StructureKeys):
    """The keys of a settings file: those of a workflow file, for every material."""

    protocol: Protocol | None = None
    wannierize: dict[str, Any] = Field(default_factory=dict)
    dielectric: dict[str, Any] | None = Field(default_factory=dict)
    response: dict[str, Any] = Field(default_factory=dict)
    clean_workdir: bool = False
    codes: dict[Program, str] = Field(default_factory=dict)
    options: dict[str, Any] = Field(default_factory=dict)
    step_options: dict[Program, dict[str, Any]] = Field(default_factory=dict)

    def overrides(self, wavelength_um: float | None = None) -> dict[str, Any]:
        overrides = self.model_dump(
            include={"wannierize", "dielectric", "response", "clean_workdir"}
        )
        if wavelength_um is not None:
            hhg = ResponseWorkChain.get_protocol_inputs(self.protocol, self.response)["hhg"]
            match hhg:
                case {"pulses": [dict(pulse)]}:
                    kept = {key: x for key, x in pulse.items() if key not in COLOUR_KEYS}
                    pulses = [kept | {"wavelength_um": wavelength_um}]
                case _:
                    raise InputError("--wavelength needs settings with one pulse in response.hhg")
            overrides = recursive_merge(overrides, {"response": {"hhg": {"pulses": pulses}}})
        return with_step_options(overrides, self.model_dump()["step_options"])


def read_settings(path: Path | None) -> Settings:
    if path is None:
        return Settings()
    keys = validate(Settings, read_yaml(path), str(path))
    # The daemon must not depend on a file that may change, or on a working folder.
    return keys.model_copy(update={"response": with_tables(keys.response, path.parent)})


class Stage(Section):
    """One level of theory, and where its jobs run."""

    protocol: Protocol
    overrides: dict[str, Any]
    codes: dict[str, str]  # UUIDs
    options: dict[str, Any]

    def builder(self, structure: orm.StructureData) -> ProcessBuilder:
        codes: dict[str, Any] = dict(self.codes)
        builder = MaterialWorkChain.get_builder_from_protocol(
            codes, structure, self.protocol, self.overrides, self.options
        )
        builder["metadata"]["label"] = structure.label
        return builder

    def would_screen(self, model: ModelData) -> bool:
        """Whether this finished model needs ph.x before the solver can run."""
        if not awaits_screening(model):
            return False
        periodic = tuple(model.base.attributes.get("periodic"))
        turned_off = self.overrides.get("dielectric", {}) is None
        asked = ResponseWorkChain.get_protocol_inputs(self.protocol, self.overrides["response"])
        return not turned_off and wants_own_screening(asked, periodic)

    def check_elements(self, structure: orm.StructureData) -> None:
        """What most often stops one structure among many, far cheaper to find than by `builder`."""
        Setup(structure, validate(WannierizeKeys, self._wannierize_keys, "wannierize"))

    def cheaper(self) -> "Stage":
        """PBE and independent particles, for the wide end of a funnel."""
        overrides = recursive_merge(self.overrides, _FIRST_STAGE)
        if overrides["response"].get("scissor_eV") is None:
            overrides["response"]["scissor_eV"] = 0  # ph.x would cost as much as all the rest
        return Stage(**self.model_dump() | {"overrides": overrides})

    @cached_property
    def _wannierize_keys(self) -> dict[str, Any]:
        return WannierizeWorkChain.get_protocol_inputs(self.protocol, self.overrides["wannierize"])

    @cached_property
    def model_key(self) -> str:
        """Equal for stages that make the same model of a structure."""
        keys = _without_empty(_physics(self._wannierize_keys))
        return _digest([RECIPE_VERSION, self.protocol, keys])

    @cached_property
    def reach(self) -> dict[str, float]:
        """How much its job asks of the model, where the job decides that."""
        if self._wannierize_keys.get("photon_energy_eV", "auto") != "auto":
            return {}
        asked = ResponseWorkChain.get_protocol_inputs(self.protocol, self.overrides["response"])
        demand = Demand.of(response_keys(asked, excitons=True))
        return demand.measures if demand else {}

    @cached_property
    def screening_key(self) -> str:
        """Equal for stages that give a model the same screening."""
        if (given := self.overrides.get("dielectric", {})) is None:
            return "estimated"
        keys = DielectricWorkChain.get_protocol_inputs(self.protocol, given)
        return _digest(_without_empty(_physics(keys)))

    @cached_property
    def response_key(self) -> str:
        """Equal for stages that make the same spectra of a model.

        Here an empty mapping counts: `excitons: {}` turns a task on.
        """
        keys = ResponseWorkChain.get_protocol_inputs(self.protocol, self.overrides["response"])
        return _digest([NUMERICS_VERSION, _physics(keys)])


class Ranking(Section):
    key: Literal[
        "gap_eV",
        "direct_gap_eV",
        "optical_gap_eV",
        "exciton_peak_eV",
        "cutoff_order",
        "harmonic_yield_au",
        "harmonic_efficiency",
    ] = "cutoff_order"
    harmonic: Count | None = None
    ascending: bool = False

    @model_validator(mode="after")
    def _names_its_harmonic(self) -> Self:
        if self.key.startswith("harmonic_") and not self.harmonic:
            raise ValueError(f"{self.key} needs --harmonic N")
        return self


class Plan(Section):
    """The input of `swe.campaign`."""

    format_version: Literal[1] = 1
    campaign: str
    structures: list[str]  # UUIDs
    stage: Stage
    max_concurrent: Count
    ranking: Ranking = Ranking()
    funnel: Count | None = None  # how many go on from PBE to `stage`
    # Runs up to this PK are older than the command. If one was killed it counts as missing, and
    # with `retry` also if it failed.
    latest_pk: int = 0
    retry: bool = False

    @model_validator(mode="after")
    def _can_be_followed(self) -> Self:
        if not self.campaign.strip() or len(self.campaign) > 200:
            raise ValueError("--campaign should be a name of 1 to 200 characters")
        if self.funnel and self.ranking.key == "exciton_peak_eV":
            raise ValueError("a funnel begins with no excitons; rank it by direct_gap_eV")
        return self

    @property
    def stages(self) -> list[Stage]:
        return [self.stage.cheaper(), self.stage] if self.funnel else [self.stage]


def _digest(keys: Any) -> str:
    return hashlib.sha256(json.dumps(keys, sort_keys=True).encode()).hexdigest()[:16]


def _physics(value: Any) -> Any:
    """With numbers as they come back from the database, where 3.0 may be 3."""
    if isinstance(value, dict):
        return {str(key): _physics(x) for key, x in value.items() if key not in _NOT_PHYSICS}
    if isinstance(value, list | tuple):
        return [_physics(x) for x in value]
    return f"{value:.12g}" if type(value) in (int, float) else value


def _without_empty(keys: dict[str, Any]) -> dict[str, Any]:
    kept = {key: _without_empty(x) if isinstance(x, dict) else x for key, x in keys.items()}
    return {key: x for key, x in kept.items() if x != {}}
