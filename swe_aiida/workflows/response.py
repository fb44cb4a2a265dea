"""`swe.response`: from a Wannier model to all that the solver can compute of it."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from aiida import orm
from aiida.engine import ExitCode, ProcessBuilder
from pydantic import Field, create_model
from scipy.fft import next_fast_len

from ..calculations.job_file import check_tasks
from ..calculations.propagate import SPECTRA, PropagateCalculation
from ..common.inputs import Section, validate
from ..common.key_types import Count, Positive
from ..data import ModelData
from ..solver.job import TASKS, Tasks, with_tables
from ..solver.units import ANGSTROM
from .base import ProtocolWorkChain, job_options, load_codes, refusing
from .propagate_base import PropagateBaseWorkChain
from .scan import ScanWorkChain

_BULK_PREVIEW_CELLS = 6000
_PREVIEW_ANGSTROM = 90.0  # of a task for which the protocol gives no width


class _Budget(NamedTuple):
    size: int
    changes: str  # the key that gives way to it


# With excitons each costs about what the DFT of a preview does.
_BUDGETS = {
    "conductivity": _Budget(120_000, "broadening_eV"),  # cells times bands
    "hhg": _Budget(12_000_000, "decoherence"),  # and times femtoseconds
}

_widths: dict[str, Any] = {
    name: (Positive, _PREVIEW_ANGSTROM)
    for name, task in TASKS.items()
    if "supercell" in task.keys.model_fields
}
_Widths: Any = create_model("_Widths", __base__=Section, **_widths)
_sections: dict[str, Any] = dict.fromkeys(TASKS, (dict[str, Any] | None, None))
_TaskSections: Any = create_model("_TaskSections", __base__=Section, **_sections)


class _Propagate(Section):
    metadata: dict[str, Any] = Field(default_factory=dict)


class ResponseKeys(_TaskSections):
    """The keys of a protocol and of its overrides. The solver checks those up to `preview`."""

    interaction: Any = None
    surroundings: Any = None
    scissor_eV: Any = None
    scan: Any = None
    engine: Any = None
    compare_independent: bool | None = None
    preview: bool = False
    preview_supercell_angstrom: _Widths
    if_asked_for: dict[str, dict[str, Any]] = Field(default_factory=dict)
    max_concurrent_points: Count | None = None
    clean_workdir: bool = False
    propagate: _Propagate = _Propagate()


def _validate(inputs: Any, _: Any) -> str | None:
    job = inputs["propagate"]
    if "parent_folder" in job and job["parameters"].get("scan"):
        return "a scan is many jobs, and cannot continue from one propagate.parent_folder"
    return None


class ResponseWorkChain(ProtocolWorkChain):
    """Runs the solver to its end, with and without excitons; for a scan, once for each point."""

    _protocol_file = "response.yaml"

    @classmethod
    def define(cls, spec: Any) -> None:
        super().define(spec)
        spec.input("model", valid_type=ModelData, help="The crystal and its occupation.")
        spec.expose_inputs(PropagateCalculation, "propagate", exclude=("model",))
        spec.expose_inputs(ScanWorkChain, include=("max_concurrent_points",))
        spec.inputs.validator = _validate
        spec.outline(cls.run_propagate, cls.results)
        spec.expose_outputs(PropagateCalculation, include=(*SPECTRA, "retrieved"))
        spec.exit_code(401, "ERROR_SUB_PROCESS_FAILED_PROPAGATE", "{cause}")
        spec.exit_code(402, "ERROR_SUB_PROCESS_FAILED_SCAN", "{cause}")
        spec.exit_code(
            410,
            "ERROR_NOT_CONVERGED",
            "Not converged within the budget of `supercell: auto`: {names}. The nodes' warnings "
            "say how far they can be trusted, and what to raise",
        )

    @classmethod
    def get_builder_from_protocol(
        cls,
        code: orm.AbstractCode | str,
        model: ModelData,
        protocol: str | None = None,
        overrides: dict[str, Any] | None = None,
        options: dict[str, Any] | None = None,
    ) -> ProcessBuilder:
        """`code` is the program `swe`; `overrides` take the keys of a job file, among others."""
        crystal = model.get_model()
        builder = cls.get_builder()
        lattice = crystal.lattice / ANGSTROM
        inputs = response_inputs(
            code,
            lattice,
            crystal.periodic,
            protocol,
            overrides,
            options,
            screens=bool(crystal.screening),
        )
        with refusing("response"):
            builder._update(inputs, model=model)
        return builder

    def run_propagate(self) -> Any:
        inputs = self.exposed_inputs(PropagateCalculation, "propagate", agglomerate=False)
        inputs["model"] = self.inputs.model
        if not self._is_scan:
            return self._run(
                "propagate", "the solver", PropagateBaseWorkChain, {"propagate": inputs}
            )
        limit = {key: x for key, x in self.inputs.items() if key == "max_concurrent_points"}
        return self._run("scan", "the scan", ScanWorkChain, {"propagate": inputs, **limit})

    def results(self) -> ExitCode | None:
        step = "scan" if self._is_scan else "propagate"
        child = self.ctx[step]
        if child.is_finished_ok or self._is_scan:  # a scan keeps the points that finished
            self.out_many(self.exposed_outputs(child, PropagateCalculation))
        if failure := self._check(child, f"ERROR_SUB_PROCESS_FAILED_{step.upper()}"):
            return failure
        # Who fixes a supercell gets a warning; who asks for convergence is told that it failed.
        points = child.outputs.points.values() if self._is_scan else ()
        names = [name for nodes in (child.outputs, *points) for name in _gave_up(nodes)]
        if names:
            return self.exit_codes.ERROR_NOT_CONVERGED.format(names=", ".join(dict.fromkeys(names)))
        return None

    @property
    def _is_scan(self) -> bool:
        return bool(self.inputs.propagate.parameters.get("scan"))


def _gave_up(nodes: Any) -> list[str]:
    """The ports among `nodes` that `supercell: auto` left unconverged."""
    failed = [name for name in SPECTRA if name in nodes and not nodes[name].converged]
    tasks = {name: nodes[name].base.attributes.get("job")[nodes[name].NAME] for name in failed}
    return [name for name, task in tasks.items() if task.get("supercell") == "auto"]


def response_inputs(
    code: orm.AbstractCode | str,
    lattice_angstrom: np.ndarray,
    periodic: tuple[bool, bool, bool],
    protocol: str | None,
    overrides: dict[str, Any] | None,
    options: dict[str, Any] | None,
    *,
    estimated: bool = False,
    screens: bool = True,
) -> dict[str, Any]:
    """All inputs but the model, so that they can be checked before there is one.

    `estimated` says that the caller will add an interaction, and `screens` that the model will
    carry its own screening.
    """
    given = with_tables(ResponseWorkChain.get_protocol_inputs(protocol, overrides), Path())
    keys = validate(ResponseKeys, given, "response")
    tasks = keys.model_dump(include=set(Tasks.model_fields), exclude_none=True)
    tasks.setdefault("compare_independent", "interaction" in tasks)
    for name, width in keys.preview_supercell_angstrom:
        if name in tasks:
            tasks[name] = keys.if_asked_for.get(name, {}) | tasks[name]
            if keys.preview and _takes_a_budget(name, overrides or {}):
                tasks[name].setdefault("budget", _BUDGETS[name].size)
            elif keys.preview and not {"max_cells", "budget"} & set(tasks[name]):
                tasks[name].setdefault("supercell", _supercell(lattice_angstrom, periodic, width))
    if "conductivity" in tasks and sum(periodic) == 2:
        tasks["conductivity"] = {"in_plane": True} | tasks["conductivity"]
    check_tasks(tasks, periodic, lattice_angstrom, estimated=estimated, screens=screens)
    solver, metadata = load_codes({"swe": code}, ["swe"])["swe"], keys.propagate.metadata
    job = job_options(solver, options, metadata.get("options")) | {"withmpi": False}
    inputs = {
        "clean_workdir": orm.Bool(keys.clean_workdir),
        "propagate": {
            "code": solver,
            "parameters": orm.Dict(tasks),
            "metadata": metadata | {"options": job},
        },
    }
    if keys.max_concurrent_points:
        inputs["max_concurrent_points"] = orm.Int(keys.max_concurrent_points)
    return inputs


def _takes_a_budget(task: str, overrides: dict[str, Any]) -> bool:
    """Unless the user has chosen the task's supercell, or what the budget would change."""
    if task not in _BUDGETS or task in overrides.get("preview_supercell_angstrom", {}):
        return False
    return not {_BUDGETS[task].changes, "supercell", "max_cells"} & set(overrides.get(task) or ())


def _supercell(lattice: np.ndarray, periodic: tuple[bool, bool, bool], width: float) -> list[int]:
    """About `width` along each periodic vector, in multiples of 6 that transform quickly.

    Multiples of 6 put the corners and edge centres of a hexagonal zone on the k grid.
    """
    counts = np.where(periodic, width / np.linalg.norm(lattice, axis=1), 1)
    if all(periodic):
        counts *= min(1, _BULK_PREVIEW_CELLS / counts.prod()) ** (1 / 3)
    return [
        6 * next_fast_len(max(round(count / 6), 1), real=True) if axis else 1
        for count, axis in zip(counts, periodic, strict=True)
    ]
