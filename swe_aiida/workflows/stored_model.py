"""The second half of `swe.material`, for a model that exists already."""

from dataclasses import dataclass
from typing import Any

from aiida import orm
from aiida.engine import ProcessBuilder

from ..calculations.dielectric import estimate_screening
from ..calculations.recipe import UNCACHED
from ..data import ModelData
from ..solver import InputError
from ..solver.units import ANGSTROM
from .base import refusing
from .excitons import awaits_screening, check_screening, split_screening
from .response import ResponseWorkChain, response_inputs


@dataclass(frozen=True)
class Response:
    """The checked inputs of `swe.response`, and what is known of a screening to be estimated."""

    inputs: Any
    screening: dict[str, Any] | None

    def builder(self, label: str) -> ProcessBuilder:
        """Runs the estimate, and so stores nodes."""
        builder = self.inputs
        builder.metadata.label = label
        if self.screening is not None:
            parameters = builder.propagate.parameters
            estimate = estimate_screening(
                builder.model, parameters, orm.Dict(self.screening), **UNCACHED
            )
            builder.propagate.parameters = estimate["parameters"]
        return builder


def response_on(
    model: ModelData,
    code: orm.AbstractCode | str,
    protocol: str | None,
    overrides: dict[str, Any],
    options: dict[str, Any],
) -> Response:
    """`overrides` are those of `swe.material`; their `wannierize` has no part in it."""
    crystal = model.get_model()
    lattice, periodic = crystal.lattice / ANGSTROM, crystal.periodic
    tasks, screening = split_screening(overrides["response"], periodic)
    inputs = response_inputs(
        code,
        lattice,
        periodic,
        protocol,
        tasks,
        options,
        estimated=bool(screening),
        screens=bool(crystal.screening),
    )
    if screening:
        check_screening(inputs["propagate"]["parameters"].get_dict(), screening, periodic)
        if awaits_screening(model) and overrides.get("dielectric", {}) is not None:
            key = "dielectric" if all(periodic) else "r0_angstrom"
            raise InputError(
                "the model carries no screening for its excitons. Run its structure, so that ph.x "
                f"gives it; or give response.interaction.{key}, turn excitons off with "
                "`interaction: null`, or ask for a rough estimate with `dielectric: null`"
            )
    if overrides.get("clean_workdir"):
        inputs["clean_workdir"] = orm.Bool(True)
    builder = ResponseWorkChain.get_builder()
    with refusing("response"):
        builder._update(inputs, model=model)
    return Response(builder, screening)
