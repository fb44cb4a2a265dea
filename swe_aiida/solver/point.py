"""Solves a job that has no scan, or one point of a scan."""

from dataclasses import replace
from typing import Any

from .drive.checkpoint import Checkpoint
from .engines.sizes import check_memory
from .job.additions import Additions
from .job.budget import within_budget
from .job.defaults import with_defaults
from .job.keys import Job, check_geometry
from .job.own_cell import in_own_cell
from .job.pulse_summary import PULSE_LOG, describe_pulses
from .model import Model
from .model.scissor import scissored
from .model.spin import check_spin
from .model.surroundings import Surroundings
from .results.result import Result
from .system import System
from .tasks.catalogue import TASKS
from .terms.interaction import own_screening
from .terms.own_screening import OwnScreening
from .units import EV


def solve_point(
    job: Job, model: Model, own: Additions, threads: int, checkpoint: Checkpoint | None, label: str
) -> Result:
    """`label` starts each line that it logs."""
    check_point(job, model)
    job = with_defaults(job, model)
    setting, model = in_own_cell(job, model, has_additions=any(own))
    job, economies = within_budget(job, model)
    occupation = job.model.occupation()
    warnings = [*model.warnings, *check_spin(model, occupation.spin_degeneracy), *economies]
    filled = job.model_dump(mode="json", exclude_none=True)
    pulses, doubts = describe_pulses(filled)
    # The doubts come now as well as with the result, for a wrong pulse may run for hours.
    for line in *pulses, *(f"warning: {doubt}" for doubt in doubts):
        PULSE_LOG.info("%s%s", label, line)
    warnings += doubts
    if job.scissor_eV == "auto" and model.screening and model.screening.functional == "pbe":
        warnings.append("the bands are from PBE, so even the corrected gap is too small")
    if own_screening(job.interaction, model):
        PULSE_LOG.info("%sScreening: the model's own, with %s", label, model.screening)
    if scissor := _scissor(job, model):
        model = scissored(model, occupation, scissor, rough=job.scissor_eV == "auto")
    parts: dict[str, Any] = {}
    compared: dict[str, Any] = {}
    system = System(
        model,
        occupation,
        job.interaction,
        threads,
        checkpoint,
        label,
        engine=job.engine or "compiled",
        terms=own.terms,
        operators=own.operators,
        surroundings=job.media() if model.dimensions == 2 else Surroundings(),
        scissor=scissor,
        setting=setting,
    )
    independent = replace(system, interaction_keys=None)
    for name, task in TASKS.items():
        if not (keys := getattr(job, name)):
            continue
        climbed: list[Any] = []
        if job.compare_independent and task.interaction == "optional":
            compared[f"independent_{name}"] = part = task.solve(independent, keys)
            climbed = [tuple(map(int, x)) for x in getattr(part, "supercells_tried", ())]
        parts[name] = task.solve(replace(system, climbed=climbed), keys)
    parts |= compared
    warnings += [w for part in parts.values() for w in getattr(part, "warnings", ())]
    warnings = list(dict.fromkeys(warnings))
    return Result(job=filled, warnings=tuple(warnings), terms=own.term_names, **parts)


def _scissor(job: Job, model: Model) -> float:
    """Of a job whose defaults are filled in."""
    if job.scissor_eV != "auto":
        return (job.scissor_eV or 0.0) * EV
    assert model.screening
    return OwnScreening(model.screening).gap_correction(job.media().mean)


def check_point(job: Job, model: Model) -> None:
    check_geometry(job, model.periodic, model.screening is not None)
    for key, shape in job.given_shapes().items():
        snapshots = len(job.hhg.snapshots_fs) if job.hhg and key.startswith("hhg") else 0
        check_memory(model, key, shape, snapshots)
