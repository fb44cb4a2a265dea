"""`swe.material`: from a crystal structure to its spectra."""

from typing import Any

import numpy as np
from aiida import orm
from aiida.engine import ExitCode, ProcessBuilder
from pydantic import Field

from ..solver import InputError
from ..solver.inputs import Section, validate
from .base import ProtocolWorkChain, load_codes, refusing
from .response import ResponseWorkChain, check_tasks, response_inputs
from .wannierize import WannierizeWorkChain
from .wannierize_inputs import check_inputs


class MaterialKeys(Section):
    wannierize: dict[str, Any] = Field(default_factory=dict)
    response: dict[str, Any] = Field(default_factory=dict)
    clean_workdir: bool = False


def _validate(inputs: Any, _: Any) -> str | None:
    structure, tasks = inputs["structure"], inputs["response"]["propagate"]["parameters"]
    try:
        check_inputs({**inputs["wannierize"], "structure": structure})
        check_tasks(tasks.get_dict(), structure.pbc)
    except InputError as error:
        return str(error)
    return None


class MaterialWorkChain(ProtocolWorkChain):
    """`swe.wannierize`, then `swe.response` on its model."""

    _protocol_file = "material.yaml"

    @classmethod
    def define(cls, spec: Any) -> None:
        super().define(spec)
        spec.input("structure", valid_type=orm.StructureData, help="Bulk, or a sheet in xy.")
        spec.expose_inputs(
            WannierizeWorkChain, "wannierize", exclude=("structure", "clean_workdir")
        )
        spec.expose_inputs(ResponseWorkChain, "response", exclude=("model", "clean_workdir"))
        spec.inputs.validator = _validate
        spec.outline(cls.run_wannierize, cls.inspect_wannierize, cls.run_response, cls.results)
        spec.expose_outputs(WannierizeWorkChain)
        spec.expose_outputs(ResponseWorkChain)
        spec.exit_code(401, "ERROR_SUB_PROCESS_FAILED_WANNIERIZE", "{cause}")
        spec.exit_code(402, "ERROR_SUB_PROCESS_FAILED_RESPONSE", "{cause}")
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
        """`codes` has pw, open_grid, pw2wannier90, wannier90 and swe; `options` go to every job."""
        keys = validate(MaterialKeys, cls.get_protocol_inputs(protocol, overrides), "overrides")
        wannierize = WannierizeWorkChain.get_builder_from_protocol(
            codes, structure, protocol, keys.wannierize, options
        )._inputs(prune=True)
        del wannierize["structure"]
        solver, lattice = load_codes(codes, ["swe"])["swe"], np.array(structure.cell)
        response = response_inputs(solver, lattice, structure.pbc, protocol, keys.response, options)
        steps = {"wannierize": wannierize, "response": response}
        for name, inputs in steps.items():
            if inputs.pop("clean_workdir"):
                raise InputError(f"{name}: clean_workdir belongs one level up, beside {name}")
        builder = cls.get_builder()
        with refusing("overrides"):
            builder._update(steps, structure=structure, clean_workdir=keys.clean_workdir)
        return builder

    def run_wannierize(self) -> Any:
        inputs = self.exposed_inputs(WannierizeWorkChain, "wannierize", agglomerate=False)
        inputs["structure"] = self.inputs.structure
        return self._run("wannierize", "the steps to the model", WannierizeWorkChain, inputs)

    def inspect_wannierize(self) -> ExitCode | None:
        outputs = self.ctx.wannierize.outputs
        self.out_many({name: outputs[name] for name in outputs})
        return self._check(self.ctx.wannierize, "ERROR_SUB_PROCESS_FAILED_WANNIERIZE")

    def run_response(self) -> Any:
        inputs = self.exposed_inputs(ResponseWorkChain, "response", agglomerate=False)
        inputs["model"] = self.ctx.wannierize.outputs.model
        return self._run("response", "the steps to the spectra", ResponseWorkChain, inputs)

    def results(self) -> ExitCode | None:
        response = self.ctx.response
        self.out_many({name: response.outputs[name] for name in response.outputs})
        if response.exit_status == ResponseWorkChain.exit_codes.ERROR_NOT_CONVERGED.status:
            return self._check(response, "ERROR_NOT_CONVERGED")
        return self._check(response, "ERROR_SUB_PROCESS_FAILED_RESPONSE")
