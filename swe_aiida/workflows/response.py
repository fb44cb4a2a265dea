"""`swe.response`: from a Wannier model to its conductivity and its harmonic spectrum."""

from typing import Any

import numpy as np
from aiida import orm
from aiida.engine import ExitCode, ProcessBuilder
from pydantic import Field
from scipy.fft import next_fast_len

from ..calculations.propagate import SPECTRA, PropagateCalculation
from ..data import ModelData
from ..solver import InputError
from ..solver.inputs import Section, validate
from ..solver.job import Tasks, check_geometry
from ..solver.key_types import Positive
from ..solver.units import ANGSTROM
from .base import ProtocolWorkChain, job_options, load_codes, refusing
from .propagate_base import PropagateBaseWorkChain

_BULK_PREVIEW_CELLS = 6000


class _Widths(Section):
    hhg: Positive
    conductivity: Positive


class _Propagate(Section):
    metadata: dict[str, Any] = Field(default_factory=dict)


class ResponseKeys(Section):
    """The keys of a protocol and of its overrides. The solver checks the first six."""

    interaction: Any = None
    hhg: dict[str, Any] | None
    conductivity: dict[str, Any] | None
    bands: Any
    compare_independent: bool | None = None
    preview: bool = False
    preview_supercell_angstrom: _Widths
    clean_workdir: bool = False
    propagate: _Propagate = _Propagate()


class ResponseWorkChain(ProtocolWorkChain):
    """One run of the solver gives the spectra with excitons and those of independent particles."""

    _protocol_file = "response.yaml"

    @classmethod
    def define(cls, spec: Any) -> None:
        super().define(spec)
        spec.input("model", valid_type=ModelData, help="The crystal and its occupation.")
        spec.expose_inputs(PropagateCalculation, "propagate", exclude=("model", "parent_folder"))
        spec.outline(cls.run_propagate, cls.results)
        spec.expose_outputs(PropagateCalculation, include=(*SPECTRA, "retrieved"))
        spec.exit_code(401, "ERROR_SUB_PROCESS_FAILED_PROPAGATE", "{cause}")
        spec.exit_code(
            410,
            "ERROR_NOT_CONVERGED",
            "Not converged within the budget of `supercell: auto`: {names}. The nodes say how far "
            "they can be trusted; raise max_cells or the tolerance",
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
        inputs = response_inputs(code, lattice, crystal.periodic, protocol, overrides, options)
        with refusing("response"):
            builder._update(inputs, model=model)
        return builder

    def run_propagate(self) -> Any:
        inputs = self.exposed_inputs(PropagateCalculation, "propagate", agglomerate=False)
        inputs["model"] = self.inputs.model
        return self._run("propagate", "the solver", PropagateBaseWorkChain, {"propagate": inputs})

    def results(self) -> ExitCode | None:
        if failure := self._check(self.ctx.propagate, "ERROR_SUB_PROCESS_FAILED_PROPAGATE"):
            return failure
        outputs = self.exposed_outputs(self.ctx.propagate, PropagateCalculation)
        self.out_many(outputs)
        # Who fixes a supercell gets a warning; who asks for convergence is told that it failed.
        if names := [name for name in SPECTRA if name in outputs and _gave_up(outputs[name], name)]:
            return self.exit_codes.ERROR_NOT_CONVERGED.format(names=", ".join(names))
        return None


def _gave_up(spectrum: Any, name: str) -> bool:
    task = spectrum.base.attributes.get("job")[name.removeprefix("independent_")]
    return task["supercell"] == "auto" and not spectrum.converged


def response_inputs(
    code: orm.AbstractCode | str,
    lattice_angstrom: np.ndarray,
    periodic: tuple[bool, bool, bool],
    protocol: str | None,
    overrides: dict[str, Any] | None,
    options: dict[str, Any] | None,
) -> dict[str, Any]:
    """All inputs but the model, so that they can be checked before there is one."""
    keys = validate(
        ResponseKeys, ResponseWorkChain.get_protocol_inputs(protocol, overrides), "response"
    )
    tasks = keys.model_dump(include=set(Tasks.model_fields), exclude_none=True)
    tasks.setdefault("compare_independent", "interaction" in tasks)
    for name, width in keys.preview_supercell_angstrom:
        if keys.preview and name in tasks and "max_cells" not in tasks[name]:
            tasks[name].setdefault("supercell", _supercell(lattice_angstrom, periodic, width))
    check_tasks(tasks, periodic)
    solver, metadata = load_codes({"swe": code}, ["swe"])["swe"], keys.propagate.metadata
    job = job_options(solver, options, metadata.get("options")) | {"withmpi": False}
    return {
        "clean_workdir": orm.Bool(keys.clean_workdir),
        "propagate": {
            "code": solver,
            "parameters": orm.Dict(tasks),
            "metadata": metadata | {"options": job},
        },
    }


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


def check_tasks(given: dict[str, Any], periodic: tuple[bool, bool, bool]) -> None:
    """Finds now what the solver would refuse only after hours of DFT."""
    tasks = validate(Tasks, given, "response")
    try:
        check_geometry(tasks, periodic)
    except InputError as error:
        raise InputError(f"response: {error}") from None
