"""What `swe run` has to compute: everything, or the spectra alone if the model exists."""

from dataclasses import dataclass
from typing import Any

from aiida import orm
from aiida.engine import ProcessBuilder

from ..data import ModelData
from ..materials import Workflow
from ..materials.standard import is_same_setting
from ..workflows.stored_model import Response
from . import cost, ledger
from .settings import Stage


@dataclass(frozen=True)
class SingleRun:
    workflow: Workflow
    stage: Stage
    material: Any = None  # the builder of `swe.material`, if a structure was given
    response: Response | None = None  # if the model exists
    earlier_run: int | None = None  # that made the model of the same structure

    @property
    def tasks(self) -> dict[str, Any]:
        inputs = self.response.inputs if self.response else self.material.response
        return dict(inputs.propagate.parameters.get_dict())

    @property
    def estimates_screening(self) -> bool:
        return (self.response or self.material).screening is not None

    @property
    def seconds(self) -> tuple[float, float]:
        """On one core: for the model, and for the spectra."""
        if self.response is None:
            return cost.model_seconds(self.material), cost.response_seconds(self.material)
        model = self.response.inputs.model.get_model()
        size = model.orbitals, model.lattice, model.periodic
        return 0.0, cost.solver_seconds(self.tasks, *size, self.estimates_screening)

    def builder(self) -> ProcessBuilder:
        return self.response.builder(self.workflow.name) if self.response else self.material

    def record(self, run: orm.ProcessNode) -> None:
        """Lets later runs find the model of this one."""
        if self.response is None:
            ledger.mark_run(run, self.material.structure.uuid, self.stage)


def plan_run(
    workflow: Workflow, codes: dict[str, orm.AbstractCode], protocol: str | None, fresh: bool
) -> SingleRun:
    """Checks all input, and starts nothing. With `fresh` no earlier model is looked for."""
    chosen: Any = protocol or workflow.protocol or "balanced"
    stage = Stage(protocol=chosen, overrides=workflow.overrides, codes={}, options={})
    if workflow.model is not None:
        return SingleRun(workflow, stage, response=workflow.response(codes, chosen))
    material: Any = workflow.get_builder(codes, chosen)
    found = None if fresh else _earlier_model(material, stage)
    if found is None:
        return SingleRun(workflow, stage, material)
    run, model = found
    if stage.would_screen(model):
        material.model = model
        return SingleRun(workflow, stage, material, earlier_run=run)
    return SingleRun(workflow, stage, material, workflow.response(codes, chosen, model), run)


def _earlier_model(material: Any, stage: Stage) -> tuple[int, ModelData] | None:
    """The latest with the same settings, of the same crystal in the same cell and orientation."""
    crystal, own_vacuum = material.structure.get_ase(), material.wannierize.vacuum is None
    for run, structure, model in ledger.models_made(stage):
        if is_same_setting(crystal, structure.get_ase(), with_vacuum=own_vacuum):
            return run, model
    return None
