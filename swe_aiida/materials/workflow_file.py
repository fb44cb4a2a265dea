"""A material with its settings, and the work chain's inputs that follow from them."""

import difflib
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from aiida import orm
from aiida.engine import ProcessBuilder
from aiida_quantumespresso.workflows.protocols.utils import recursive_merge
from ase import Atoms
from pydantic import Field

from ..common.errors import InputError
from ..common.files import as_text, located, naming
from ..common.inputs import Section, read_yaml, validate
from ..common.wording import flatten
from ..data import ModelData
from ..environment.computers import with_step_options
from ..queries.provenance import load_run, model_of
from ..solver.job import with_tables
from ..workflows import MaterialWorkChain
from ..workflows.base import load_codes
from ..workflows.stored_model import Response, response_on
from .structure_file import StructureKeys, read_structure

_BUILT_IN = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.yaml"))}
# Settings that count bands or k points, and so mean something else in another cell.
_COUNTS_IN_THE_CELL = re.compile(
    r"wannierize\.(kpoints|exchange_grid|bands|excluded_bands|scf\..*\.(nbnd|nqx\d|nr\ds?)"
    r"|wannier90\.parameters\.(exclude_bands|num_wann|num_bands|mp_grid))"
    r"|response\.(\w+\.supercell|bands\.(path|grid)|model\.filled_bands)",
    re.IGNORECASE,
)


class _Codes(Section):
    pw: str | None = None
    open_grid: str | None = None
    pw2wannier90: str | None = None
    ph: str | None = None
    wannier90: str | None = None
    swe: str | None = None


class _WorkflowKeys(StructureKeys):
    material: str | int
    protocol: Literal["fast", "balanced", "stringent"] | None = None
    wannierize: dict[str, Any] = Field(default_factory=dict)
    dielectric: dict[str, Any] | None = Field(default_factory=dict)
    response: dict[str, Any] = Field(default_factory=dict)
    clean_workdir: bool = False
    codes: _Codes = _Codes()
    options: dict[str, Any] = Field(default_factory=dict)
    step_options: dict[str, dict[str, Any]] = Field(default_factory=dict)


@dataclass(frozen=True)
class Workflow:
    source: str  # as the user named it
    atoms: Atoms  # none, if the material is a model
    protocol: str | None
    overrides: dict[str, Any]
    codes: dict[str, str]  # labels, for the programs that are not to run locally
    options: dict[str, Any]
    model: int | Path | None = None  # a run's number, or a model.npz

    @property
    def name(self) -> str:
        return as_text(Path(self.source).stem)

    def get_builder(
        self, codes: dict[str, orm.AbstractCode], protocol: str | None = None
    ) -> ProcessBuilder:
        """For `swe.material`, or for `swe.response` if the material is a model.

        The file's own codes come before `codes`, and `protocol` before the file's.
        """
        if self.model is not None:
            return self.response(codes, protocol).builder(self.name)
        structure = orm.StructureData(ase=self.atoms, label=self.name)
        with naming(self.source):
            builder = MaterialWorkChain.get_builder_from_protocol(
                {**codes, **self.codes},
                structure,
                protocol or self.protocol,
                self.overrides,
                self.options,
            )
        builder["metadata"]["label"] = self.name
        return builder

    def response(
        self,
        codes: dict[str, orm.AbstractCode],
        protocol: str | None = None,
        model: ModelData | None = None,
    ) -> Response:
        """The solver alone, on `model` or else on the one that the file names."""
        with naming(self.source):
            model = self._stored_model() if model is None else model
            solver = load_codes({**codes, **self.codes}, ["swe"])["swe"]
            protocol = protocol or self.protocol
            return response_on(model, solver, protocol, self.overrides, self.options)

    def _stored_model(self) -> ModelData:
        """From a file as an unstored node, or by a run's number."""
        if isinstance(run := self.model, Path):
            return ModelData.from_file(run)
        assert run is not None
        if (model := model_of(load_run(run))) is None:
            raise InputError(f"run {run} has no model; `swe show {run}` says how far it came")
        return model


def read_workflow(material: str | Path) -> Workflow:
    """`material` is a built-in name, a structure file, a workflow file, a model.npz, or the
    number of a run whose model is to be used.
    """
    found = _locate(str(material), Path())
    keys = _WorkflowKeys(material=str(material))
    if isinstance(found, Path) and _is_yaml(found):
        keys = _read_keys(found)
        found = _locate(str(keys.material), found.parent, f"{material}: material: ")
    overrides = keys.model_dump(include={"wannierize", "dielectric", "response", "clean_workdir"})
    atoms, model = Atoms(), None
    if isinstance(found, int) or found.suffix.lower() == ".npz":
        model = found
        if any(".metadata." not in name for name in flatten(keys.wannierize)):
            raise InputError(f"{material}: the material is a finished model; leave out wannierize")
    elif found in _BUILT_IN.values():
        base = read_workflow(found)
        atoms, overrides = base.atoms, _merged(base.overrides, overrides)
    elif _is_yaml(found):
        raise InputError(f"{material}: material should be a built-in name or a structure file")
    else:
        atoms = read_structure(found, keys, _setting_that_counts(overrides))
    codes = keys.codes.model_dump(exclude_none=True)
    return Workflow(str(material), atoms, keys.protocol, overrides, codes, keys.options, model)


def _setting_that_counts(overrides: dict[str, Any]) -> str | None:
    names = [name for name, value in flatten(overrides).items() if value not in (None, "auto")]
    if isinstance(scan := overrides["response"].get("scan"), dict):
        names.append(f"response.{scan.get('key')}")
    return next(filter(_COUNTS_IN_THE_CELL.fullmatch, names), None)


def _merged(built_in: dict[str, Any], overrides: dict[str, Any]) -> dict[str, Any]:
    merged = recursive_merge(built_in, overrides)
    response, given = merged["response"], overrides["response"].get("interaction", {})
    mean = built_in["response"].get("interaction", {}).get("dielectric", 1)
    if response.get("surroundings") is not None:
        response["interaction"] = given  # without the material's own, which they would contradict
    elif given is None or (isinstance(given, dict) and "table" in given):
        # These have no place for the material's substrate, on which its gap depends all the same.
        response["interaction"] = given
        if mean > 1:
            response["surroundings"] = {"below": 2 * mean - 1}
    return merged


def _is_yaml(path: Path) -> bool:
    return path.suffix.lower() in (".yaml", ".yml")


def _read_keys(path: Path) -> _WorkflowKeys:
    mapping = read_yaml(path)
    if "model" in mapping and "material" not in mapping:
        raise InputError(f"{path}: this is a job for `swe solve`; a workflow has the key material")
    keys = validate(_WorkflowKeys, mapping, str(path))
    with naming(path):
        steps = keys.model_dump(include={"wannierize", "dielectric"})
        steps["response"] = with_tables(keys.response, path.parent)
        return keys.model_copy(update=with_step_options(steps, keys.step_options))


def _locate(material: str, folder: Path, context: str = "") -> Path | int:
    if material.lower() in _BUILT_IN:
        return _BUILT_IN[material.lower()]
    if os.path.isfile(path := located(Path(material), folder)):  # noqa: PTH113 (a name may be long)
        return path
    if material.isascii() and material.isdecimal() and len(material) < 20:
        return int(material)
    close = difflib.get_close_matches(material.lower(), _BUILT_IN, n=1)
    names = ", ".join(_BUILT_IN)
    raise InputError(
        f"{context}{material!r:.200} is neither a file nor a built-in material ({names})"
        + (f"; did you mean {close[0]}?" if close else "")
    )
