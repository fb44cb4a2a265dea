"""`swe.material`: from a crystal structure to its spectra."""

from typing import Any

import numpy as np
from aiida import orm
from aiida.engine import ExitCode, ProcessBuilder, if_, while_
from pydantic import Field

from ..calculations.dielectric import estimate_screening
from ..calculations.job_file import check_tasks
from ..calculations.keywords import as_validator
from ..calculations.quality import Limits
from ..calculations.recipe import UNCACHED
from ..common.inputs import Section, validate
from ..data import ModelData
from ..solver import InputError
from .base import ProtocolWorkChain, load_codes, refusing
from .causes import cause_of
from .dielectric import DielectricWorkChain, check_dielectric, dielectric_inputs
from .response import ResponseWorkChain, response_inputs
from .response_job import awaits_screening, response_keys, wants_own_screening
from .wannierization.demand import Demand
from .wannierization.inputs import Setup, check_inputs, check_structure, default_retries
from .wannierization.retries import Retry, next_retry
from .wannierize import WannierizeWorkChain


class MaterialKeys(Section):
    wannierize: dict[str, Any] = Field(default_factory=dict)
    dielectric: dict[str, Any] | None = Field(default_factory=dict)
    response: dict[str, Any] = Field(default_factory=dict)
    clean_workdir: bool = False


class _ScreeningKeys(Section):
    interaction: dict[str, Any]
    compare_independent: bool = True


@as_validator
def _validate(inputs: Any, _: Any) -> None:
    structure, tasks = inputs["structure"], inputs["response"]["propagate"]["parameters"].get_dict()
    check_inputs({**inputs["wannierize"], "structure": structure})
    if runs_ph := "scf" in inputs.get("dielectric", {}):
        check_dielectric(inputs["dielectric"])
    if (screening := inputs.get("screening")) is not None:
        validate(_ScreeningKeys, screening := screening.get_dict(), "screening")
    screens = runs_ph or "model" in inputs
    check_tasks(tasks, structure.pbc, structure.cell, screening=screening, screens=screens)
    for retry in inputs.get("retries", ()):
        validate(Retry, retry, "retries")


def _ways_without_ph(structure: orm.StructureData, for_excitons: bool) -> str:
    """What the user can do in its place."""
    if not for_excitons:
        return "name your own correction of the gap as response.scissor_eV, or 0 for none"
    key = "dielectric" if all(structure.pbc) else "r0_angstrom"
    return (
        f"give response.interaction.{key} and response.scissor_eV, or ask with `dielectric: null` "
        "for a rough estimate that leaves the gap too small"
    )


class MaterialWorkChain(ProtocolWorkChain):
    """`swe.wannierize`, again while its model is poor; then `swe.dielectric` and `swe.response`."""

    _protocol_file = "material.yaml"

    @classmethod
    def define(cls: Any, spec: Any) -> None:
        super().define(spec)
        spec.input("structure", valid_type=orm.StructureData, help="Bulk, or a sheet in xy.")
        spec.input(
            "retries",
            valid_type=orm.List,
            required=False,
            help="Other orbitals, windows or grids, to try if the model is poor.",
        )
        spec.input(
            "screening",
            valid_type=orm.Dict,
            required=False,
            help="Asks for excitons with the crystal's own screening: from ph.x with `dielectric`, "
            "or else estimated from the model. It holds the job keys "
            "`interaction`, less r0_angstrom (in bulk, dielectric), and `compare_independent`.",
        )
        spec.expose_inputs(
            WannierizeWorkChain, "wannierize", exclude=("structure", "clean_workdir")
        )
        spec.input(
            "model",
            valid_type=ModelData,
            required=False,
            help="A finished model of the structure, in place of running swe.wannierize.",
        )
        spec.expose_inputs(
            DielectricWorkChain,
            "dielectric",
            exclude=("structure", "model", "clean_workdir"),
            namespace_options={"required": False, "populate_defaults": False},
        )
        spec.expose_inputs(ResponseWorkChain, "response", exclude=("model", "clean_workdir"))
        spec.inputs.validator = _validate
        spec.outline(
            if_(cls.lacks_model)(
                cls.run_wannierize,
                while_(cls.can_retry)(cls.retry_wannierize),
                cls.inspect_wannierize,
            ),
            if_(cls.lacks_screening)(cls.run_dielectric, cls.inspect_dielectric),
            cls.run_response,
            cls.results,
        )
        spec.expose_outputs(WannierizeWorkChain)
        spec.outputs["quality"].required = False  # not with a finished model
        spec.expose_outputs(ResponseWorkChain)
        spec.output("screening", valid_type=orm.Dict, required=False, help="What was computed.")
        spec.exit_code(401, "ERROR_SUB_PROCESS_FAILED_WANNIERIZE", "{cause}")
        spec.exit_code(402, "ERROR_SUB_PROCESS_FAILED_RESPONSE", "{cause}")
        spec.exit_code(403, "ERROR_SUB_PROCESS_FAILED_DIELECTRIC", "{cause}")
        spec.exit_code(410, "ERROR_NOT_CONVERGED", "{cause}")

    @classmethod
    def get_builder_from_protocol(
        cls,
        codes: dict[str, orm.AbstractCode | str],
        structure: orm.StructureData,
        protocol: str | None = None,
        overrides: dict[str, Any] | None = None,
        options: dict[str, Any] | None = None,
    ) -> ProcessBuilder:
        """`codes` has pw, open_grid, pw2wannier90, wannier90, swe and, for the screening, ph.
        `options` go to every job."""
        keys = validate(MaterialKeys, cls.get_protocol_inputs(protocol, overrides), "overrides")
        check_structure(structure)
        solver, lattice = load_codes(codes, ["swe"])["swe"], np.array(structure.cell)
        response = response_inputs(
            solver, lattice, structure.pbc, protocol, keys.response, options, excitons=True
        )
        asked = ResponseWorkChain.get_protocol_inputs(protocol, keys.response)
        demand = Demand.of(response_keys(asked, excitons=True), structure)
        for_job = keys.wannierize | {"of_job": demand and demand.model_dump()}
        wannierize = WannierizeWorkChain.get_builder_from_protocol(
            codes, structure, protocol, for_job, options
        )._inputs(prune=True)
        del wannierize["structure"]
        inputs: dict[str, Any] = {"wannierize": wannierize, "response": response}
        for name, step in inputs.items():
            if step.pop("clean_workdir"):
                raise InputError(f"{name}: clean_workdir belongs one level up, beside {name}")
        if screening := response.pop("screening", None):
            inputs["screening"] = orm.Dict(screening)
        setup = Setup(structure, WannierizeWorkChain.checked_keys(protocol, keys.wannierize))
        if keys.dielectric is not None:
            dielectric = DielectricWorkChain.checked_keys(protocol, keys.dielectric)
            if wants_own_screening(asked, structure.pbc):
                if "ph" not in codes:
                    raise InputError(
                        "there is no code for ph.x, which gives the screening and corrects the "
                        f"gap. Add one; or {_ways_without_ph(structure, bool(screening))}"
                    )
                inputs["dielectric"] = dielectric_inputs(
                    codes, dielectric, options, wannierize, setup
                )
        # `swe project` tries other orbitals and grids itself.
        if "project" not in wannierize and (retries := default_retries(setup)):
            dumped = [retry.model_dump(mode="json", exclude_none=True) for retry in retries]
            inputs["retries"] = orm.List(dumped)
        builder = cls.get_builder()
        with refusing("overrides"):
            builder._update(inputs, structure=structure, clean_workdir=keys.clean_workdir)
        return builder

    def lacks_model(self) -> bool:
        return "model" not in self.inputs

    def run_wannierize(self) -> Any:
        self.ctx.tried = []
        return self._run_attempt("the steps to the model")

    def can_retry(self) -> bool:
        return self._next_retry() is not None

    def retry_wannierize(self) -> Any:
        cause = self.ctx.attempt.exit_message
        self.ctx.tried.append(index := self._next_retry())
        self.report(f"{cause}. Trying {Retry(**self.inputs.retries[index])}")
        return self._run_attempt("the steps to another model")

    def inspect_wannierize(self) -> ExitCode | None:
        outputs = self.ctx.attempt.outputs
        self.out_many({name: outputs[name] for name in outputs if name != "model"})
        failure = self._check(self.ctx.attempt, "ERROR_SUB_PROCESS_FAILED_WANNIERIZE")
        if failure and self.ctx.tried:
            attempts = len(self.ctx.tried) + 1
            return ExitCode(failure.status, f"After {attempts} attempts: {failure.message}")
        return failure

    def lacks_screening(self) -> bool:
        return "scf" in self.inputs.get("dielectric", {}) and awaits_screening(self._model)

    def run_dielectric(self) -> None:
        inputs = self.exposed_inputs(DielectricWorkChain, "dielectric", agglomerate=False)
        inputs |= {"structure": self.inputs.structure, "model": self._model}
        self._run("dielectric", "the steps to the screening", DielectricWorkChain, inputs)

    def inspect_dielectric(self) -> ExitCode | None:
        if self.ctx.dielectric.is_finished_ok:
            return None
        self.out("model", self._model)
        ways = _ways_without_ph(self.inputs.structure, self._wants_estimate)
        return self.exit_codes.ERROR_SUB_PROCESS_FAILED_DIELECTRIC.format(
            cause=f"{cause_of(self.ctx.dielectric)}. The model is kept for the next run. Change "
            f"the settings under dielectric; or {ways}"
        )

    def run_response(self) -> None:
        inputs = self.exposed_inputs(ResponseWorkChain, "response", agglomerate=False)
        inputs["model"] = self._model
        self.out("model", self._model)
        if self._wants_estimate:
            parameters = inputs["propagate"]["parameters"]
            estimate = estimate_screening(
                inputs["model"], parameters, self.inputs.screening, **UNCACHED
            )
            inputs["propagate"] = {**inputs["propagate"], "parameters": estimate["parameters"]}
            self.out("screening", estimate["screening"])
            self.report(estimate["screening"]["note"])
        self._run("response", "the steps to the spectra", ResponseWorkChain, inputs)

    def results(self) -> ExitCode | None:
        response = self.ctx.response
        self.out_many({name: response.outputs[name] for name in response.outputs})
        if response.exit_status == ResponseWorkChain.exit_codes.ERROR_NOT_CONVERGED.status:
            return self._check(response, "ERROR_NOT_CONVERGED")
        return self._check(response, "ERROR_SUB_PROCESS_FAILED_RESPONSE")

    @property
    def _wants_estimate(self) -> bool:
        """An interaction among the solver's own parameters comes first."""
        tasks = self.inputs.response.propagate.parameters
        return "screening" in self.inputs and tasks.get("interaction") is None

    @property
    def _model(self) -> Any:
        if "dielectric" in self.ctx and self.ctx.dielectric.is_finished_ok:
            return self.ctx.dielectric.outputs.model
        return self.ctx.attempt.outputs.model if self.lacks_model() else self.inputs.model

    def _run_attempt(self, words: str) -> Any:
        inputs: dict[str, Any]
        inputs = self.exposed_inputs(WannierizeWorkChain, "wannierize", agglomerate=False)
        inputs["structure"] = self.inputs.structure
        for index in self.ctx.tried:
            inputs = Retry(**self.inputs.retries[index]).apply(inputs)
        label = f"wannierize_{len(self.ctx.tried) + 1}" if self.ctx.tried else "wannierize"
        self._run(label, words, WannierizeWorkChain, inputs)
        self.ctx.attempt = self.ctx.child

    def _next_retry(self) -> int | None:
        if self.ctx.attempt.exit_status != WannierizeWorkChain.exit_codes.ERROR_BAD_MODEL.status:
            return None
        if "quality" not in self.ctx.attempt.outputs:
            return None
        retries = enumerate(self.inputs.get("retries", ()))
        left = {index: Retry(**keys) for index, keys in retries if index not in self.ctx.tried}
        limits = Limits(**self.ctx.attempt.inputs.limits.get_dict())
        return next_retry(left, self.ctx.attempt.outputs.quality.get_dict(), limits)
