"""What the job in a checkpoint of swe-aiida 0.1.0 meant, in today's keys.

A given equation is stepped as it was then. So such a checkpoint goes on where it stopped, once the
job names the defaults that have changed.
"""

from contextlib import suppress
from typing import Any

from ...common.errors import InputError
from ..drive.fingerprints import fingerprint_of
from ..model import Model
from ..model.model_source import ModelKeys, load_model
from ..model.setting import Setting
from ..tasks.catalogue import TASKS
from ..terms.interaction import InteractionKeys, own_screening
from .keys import Job

RELEASED_NUMERICS = 1, 5
_REAL_SPACE = {"cutoff_angstrom": "paper", "beta_au": 6.7736e-5, "spare_carriers": False}
_UNSYMMETRISED, _BULK = {"symmetrise": False}, {"periodic": (True, True, True)}


def former_defaults(keys: dict[str, Any], model: Model) -> dict[str, Any]:
    """The values of the keys that this job, which has no scan, left out."""
    values: dict[str, Any] = {}
    given = keys.get("interaction")
    interaction = None if given is None else InteractionKeys.model_validate(given)
    if keys.get("scissor_eV") is None:
        values["scissor_eV"] = "auto" if own_screening(interaction, model) else 0
    for name in (name for name in TASKS if "pulses" in (keys.get(name) or {})):
        if (decoherence := keys[name].get("decoherence")) is None:
            values[f"{name}.decoherence"] = {}
        elif (real_space := decoherence.get("real_space")) is not None:
            values |= {
                f"{name}.decoherence.real_space.{key}": value
                for key, value in _REAL_SPACE.items()
                if real_space.get(key) is None
            }
    return values


def ignored_surroundings(keys: dict[str, Any]) -> bool:
    """Beside r0_angstrom they entered no equation, and today they may have to be left out."""
    return "r0_angstrom" in (keys.get("interaction") or {}) and keys.get("scissor_eV") != "auto"


def former_reading(keys: ModelKeys, fingerprint: str) -> tuple[dict[str, Any], Model] | None:
    """The keys with which Wannier90's files give the model that they gave then, and that model."""
    for added in (_UNSYMMETRISED, _BULK, _UNSYMMETRISED | _BULK) if keys.wannier90 else ():
        with suppress(InputError):
            if fingerprint_of(model := load_model(keys.model_copy(update=added))) == fingerprint:
                return {f"model.{key}": value for key, value in added.items()}, model
    return None


def unchanged_stages(job: Job, model: Model, stages: list[str]) -> list[str]:
    """No key undoes these changes: a cell is made compact, a sheet screens in its own plane, a
    budget is met in another way, and the error of Kubo's sum is estimated on another grid."""
    is_compact = Setting.compact(model).applied(model) is model
    is_tilted = model.dimensions == 2 and model.screening and model.periodic_vectors[:, 2].any()
    if not is_compact or is_tilted or (job.hhg and job.hhg.budget):
        return []
    return [stage for stage in stages if "the Kubo sum" not in stage]
