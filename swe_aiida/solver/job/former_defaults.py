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
from ..model.scissor import is_on_own_mesh
from ..model.setting import Setting
from ..tasks.catalogue import TASKS
from ..terms.interaction import InteractionKeys, own_screening
from .defaults import with_defaults
from .keys import Job, with_value

Keys = dict[str, Any]
RELEASED_NUMERICS = 1, 5
_REAL_SPACE = {"cutoff_angstrom": "paper", "beta_au": 6.7736e-5, "spare_carriers": False}
_UNSYMMETRISED, _BULK = {"symmetrise": False}, {"periodic": (True, True, True)}


def as_meant(keys: Keys, today: Keys, model: Model) -> tuple[Keys, Keys]:
    """A job with no scan, with the defaults that it had then; and those defaults, by their keys."""
    values: Keys = {}
    given = keys.get("interaction")
    interaction = None if given is None else InteractionKeys.model_validate(given)
    if keys.get("scissor_eV") is None:
        values["scissor_eV"] = "auto" if own_screening(interaction, model) else 0
    for name in (name for name in TASKS if "pulses" in (keys.get(name) or {})):
        if (decoherence := keys[name].get("decoherence")) is None:
            values[f"{name}.decoherence"] = {}
        elif (real_space := decoherence.get("real_space")) is not None:
            left_out = (key for key in _REAL_SPACE if real_space.get(key) is None)
            values |= {f"{name}.decoherence.real_space.{k}": _REAL_SPACE[k] for k in left_out}
    if keys.get("susceptibility") and "broadening_eV" not in keys["susceptibility"]:
        values["susceptibility.broadening_eV"] = 0.1
    if interaction and interaction.r0_angstrom and keys.get("scissor_eV") != "auto":
        # The surroundings then entered no equation, and today they may have to be left out.
        keys = keys | {"surroundings": today.get("surroundings")}
    for key, value in values.items():
        keys = with_value(keys, key, value)
    return keys, values


def reading(keys: ModelKeys, fingerprint: str) -> tuple[Keys, Model] | None:
    """The keys with which Wannier90's files give the model that they gave then, and that model."""
    for added in (_UNSYMMETRISED, _BULK, _UNSYMMETRISED | _BULK) if keys.wannier90 else ():
        with suppress(InputError):
            if fingerprint_of(model := load_model(keys.model_copy(update=added))) == fingerprint:
                return {f"model.{key}": value for key, value in added.items()}, model
    return None


def unchanged_stages(job: Job, model: Model, stages: list[str]) -> list[str]:
    """No key undoes these changes: a cell is made compact, a sheet screens in its own plane, a
    budget is met in another way, a large model's scissor is interpolated, and the error of Kubo's
    sum is estimated on another grid."""
    is_compact = Setting.compact(model).applied(model) is model
    is_tilted = model.dimensions == 2 and model.screening and model.periodic_vectors[:, 2].any()
    is_shifted = with_defaults(job, model).scissor_eV and is_on_own_mesh(model)
    if not is_compact or is_tilted or is_shifted or (job.hhg and job.hhg.budget):
        return []
    return [stage for stage in stages if "the Kubo sum" not in stage]
