"""`swe.response`: from a Wannier model to all that the solver can compute of it."""

from typing import Any

import numpy as np
from aiida import orm
from aiida.engine import ExitCode, ProcessBuilder

from ..calculations.job_file import check_tasks
from ..calculations.propagate import SPECTRA, PropagateCalculation
from ..data import ModelData
from ..solver.scan import is_over_pulses
from ..solver.units import ANGSTROM
from .base import ProtocolWorkChain, job_options, load_codes, refusing
from .causes import last_job
from .propagate_base import PropagateBaseWorkChain
from .response_job import Periodic, job_of, leaves_screening, response_keys
from .scan import ScanWorkChain


def _is_many_jobs(parameters: Any) -> bool:
    """A scan is, unless JAX can step its points as one batch on the devices of one job."""
    scan = parameters.get("scan")
    return bool(scan) and not (parameters.get("engine") == "jax" and is_over_pulses(scan["key"]))


def _validate(inputs: Any, _: Any) -> str | None:
    job = inputs["propagate"]
    if "parent_folder" in job and _is_many_jobs(job["parameters"]):
        return "a scan is many jobs, and cannot continue from one propagate.parent_folder"
    return None


class ResponseWorkChain(ProtocolWorkChain):
    """Runs the solver to its end, with and without excitons; for a scan, once for each point,
    unless `engine: jax` steps them as a batch."""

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
            "Not converged within the budget of `supercell: auto`, or within the model's bands: "
            "{names}. The nodes' warnings say how far they can be trusted, and what to raise",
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
        return builder_on(model, code, protocol, overrides, options, excitons=False)[0]

    def run_propagate(self) -> Any:
        inputs = self.exposed_inputs(PropagateCalculation, "propagate", agglomerate=False)
        inputs["model"] = self.inputs.model
        if not _is_many_jobs(inputs["parameters"]):
            return self._run(
                "propagate", "the solver", PropagateBaseWorkChain, {"propagate": inputs}
            )
        limit = {key: x for key, x in self.inputs.items() if key == "max_concurrent_points"}
        return self._run("scan", "the scan", ScanWorkChain, {"propagate": inputs, **limit})

    def results(self) -> ExitCode | None:
        child, scan = self.ctx.child, self.inputs.propagate.parameters.get("scan")
        in_one_job = scan and not _is_many_jobs(self.inputs.propagate.parameters)
        if child.is_finished_ok or scan:  # a scan keeps the points that finished
            maker = last_job(child) if in_one_job and child.called else child
            self.out_many(self.exposed_outputs(maker, PropagateCalculation))
        if failure := self.inspect_child():
            return failure
        # Who fixes a supercell gets a warning; who asks for convergence is told that it failed.
        points = child.outputs.points.values() if "points" in child.outputs else ()
        names = [name for nodes in (child.outputs, *points) for name in _gave_up(nodes)]
        if names:
            return self.exit_codes.ERROR_NOT_CONVERGED.format(names=", ".join(dict.fromkeys(names)))
        return None


def _gave_up(nodes: Any) -> list[str]:
    """The ports among `nodes` that `supercell: auto` left unconverged."""
    failed = [name for name in SPECTRA if name in nodes and not nodes[name].converged]
    return [name for name in failed if _task_of(nodes[name]).get("supercell") == "auto"]


def _task_of(node: Any) -> dict[str, Any]:
    """Its keys. A scan that has no nodes for its points answers for them."""
    job = node.base.attributes.get("job")
    if node.NAME == "scan" and not _is_many_jobs(job):
        return job[job["scan"]["key"].partition(".")[0]]
    return job[node.NAME]


def response_inputs(
    code: orm.AbstractCode | str,
    lattice_angstrom: np.ndarray,
    periodic: Periodic,
    protocol: str | None,
    overrides: dict[str, Any] | None,
    options: dict[str, Any] | None,
    *,
    excitons: bool = False,
    screens: bool = True,
) -> dict[str, Any]:
    """All inputs but the model, so that they can be checked before there is one.

    With `excitons`, the keys of an interaction that the model may turn out to lack are held back as
    `screening`, for `estimate_screening`. `screens` says that the model will carry its own.
    """
    keys = response_keys(ResponseWorkChain.get_protocol_inputs(protocol, overrides), excitons)
    job = job_of(keys, overrides or {}, lattice_angstrom, periodic)
    inputs: dict[str, Any] = {"clean_workdir": orm.Bool(keys.clean_workdir)}
    if excitons and leaves_screening(keys, periodic):
        inputs["screening"] = {key: job.pop(key) for key in ("interaction", "compare_independent")}
    check_tasks(job, periodic, lattice_angstrom, screening=inputs.get("screening"), screens=screens)
    solver, metadata = load_codes({"swe": code}, ["swe"])["swe"], keys.propagate.metadata
    options = job_options(solver, options, metadata.get("options")) | {"withmpi": False}
    metadata = metadata | {"options": options}
    inputs["propagate"] = {"code": solver, "parameters": orm.Dict(job), "metadata": metadata}
    if keys.max_concurrent_points:
        inputs["max_concurrent_points"] = orm.Int(keys.max_concurrent_points)
    return inputs


def builder_on(
    model: ModelData, code: orm.AbstractCode | str, *settings: Any, excitons: bool
) -> tuple[ProcessBuilder, dict[str, Any] | None]:
    """And the `screening` of `response_inputs`, whose protocol, overrides and options it takes."""
    crystal, builder = model.get_model(), ResponseWorkChain.get_builder()
    cell, screens = (crystal.lattice / ANGSTROM, crystal.periodic), bool(crystal.screening)
    inputs = response_inputs(code, *cell, *settings, excitons=excitons, screens=screens)
    screening = inputs.pop("screening", None)
    with refusing("response"):
        builder._update(inputs, model=model)
    return builder, screening
