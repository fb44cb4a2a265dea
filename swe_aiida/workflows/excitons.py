"""Decides whether a material's screening is given, to be computed, or turned off."""

from typing import Any

from ..calculations.dielectric import with_screening
from ..calculations.job_file import check_tasks
from ..common.inputs import Section, validate
from ..data import ModelData
from ..solver.job import RESPONSES, InteractionKeys

_USUAL = "hhg", "conductivity"  # computed unless they are turned off; the others only on request


class _Given(Section):
    interaction: dict[str, Any]
    compare_independent: bool = True


def split_screening(
    response: dict[str, Any], periodic: tuple[bool, bool, bool]
) -> tuple[dict[str, Any], dict[str, Any] | None]:
    """The overrides of `swe.response`, and what is known of a screening that is to be computed."""
    interaction = response.get("interaction", {})
    needed = "dielectric" if all(periodic) else "r0_angstrom"
    spectra = [response.get(name, {} if name in _USUAL else None) for name in RESPONSES]
    if all(keys is None for keys in spectra) or not isinstance(interaction, dict):
        return response, None
    if any(interaction.get(key) is not None for key in (needed, "table")):
        return response, None
    given = {
        "interaction": {key: value for key, value in interaction.items() if value is not None},
        "compare_independent": response.get("compare_independent") is not False,
    }
    return {key: value for key, value in response.items() if key not in given}, given


def wants_own_screening(response: dict[str, Any], periodic: tuple[bool, bool, bool]) -> bool:
    """For the excitons, or for the gap, which it corrects unless `scissor_eV` is a number."""
    corrects_gap = response.get("scissor_eV") in (None, "auto")
    return corrects_gap or bool(split_screening(response, periodic)[1])


def ways_without_ph(periodic: tuple[bool, bool, bool], for_excitons: bool) -> str:
    """What the user can do in its place."""
    if not for_excitons:
        return "name your own correction of the gap as response.scissor_eV, or 0 for none"
    key = "dielectric" if all(periodic) else "r0_angstrom"
    return (
        f"give response.interaction.{key} and response.scissor_eV, or ask with `dielectric: null` "
        "for a rough estimate that leaves the gap too small"
    )


def awaits_screening(model: ModelData) -> bool:
    """Whether ph.x has something to give it. A crystal with no gap has no dielectric constant."""
    return not model.screening and "filled_bands" in model.occupation


def check_screening(
    tasks: dict[str, Any], given: dict[str, Any], periodic: tuple[bool, bool, bool]
) -> None:
    """Finds now what the solver would refuse once ph.x has given the screening, or the estimate."""
    interaction = validate(_Given, given, "screening").interaction
    validate(InteractionKeys, {"dielectric": 1, **interaction}, "response.interaction")
    check_tasks(with_screening(tasks, given, 1.0, not all(periodic)), periodic)
    if not all(periodic) and "surroundings" in tasks:
        check_tasks(tasks | given, periodic)  # the two must agree on the dielectric constant
