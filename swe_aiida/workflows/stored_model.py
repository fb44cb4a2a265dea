"""The second half of `swe.material`, for a model that exists already."""

from dataclasses import dataclass
from typing import Any

from aiida import orm
from aiida.engine import ProcessBuilder

from ..calculations.dielectric import estimate_screening
from ..calculations.recipe import UNCACHED
from ..data import ModelData
from ..solver import InputError
from .response import builder_on
from .response_job import awaits_screening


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
    builder, screening = builder_on(
        model, code, protocol, overrides["response"], options, excitons=True
    )
    if screening and awaits_screening(model) and overrides.get("dielectric", {}) is not None:
        key = "dielectric" if all(model.base.attributes.get("periodic")) else "r0_angstrom"
        raise InputError(
            "the model carries no screening for its excitons. Run its structure, so that ph.x "
            f"gives it; or give response.interaction.{key}, turn excitons off with "
            "`interaction: null`, or ask for a rough estimate with `dielectric: null`"
        )
    if overrides.get("clean_workdir"):
        builder["clean_workdir"] = orm.Bool(True)
    return Response(builder, screening)
