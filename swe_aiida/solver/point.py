"""Solves a job that has no scan, or one point of a scan."""

from dataclasses import replace
from typing import Any

import numpy as np

from .drive.checkpoint import Checkpoint
from .engines.sizes import check_memory
from .job.additions import Additions
from .job.budget import within_budget
from .job.defaults import scissor_of, with_defaults
from .job.keys import Job, check_geometry
from .job.pulse_summary import PULSE_LOG, describe_pulses
from .model import Model
from .model.carriers import with_carriers
from .model.scissor import scissored
from .model.setting import Setting
from .model.spin import check_spin
from .optics.surroundings import Surroundings
from .results.result import Result
from .system import System
from .tasks.catalogue import TASKS
from .terms.interaction import own_screening


def check_point(job: Job, model: Model, own: Additions) -> None:
    job.check_engine(["your own terms"] if own.terms else [])
    check_geometry(job, model.periodic, model.screening is not None)
    for key, shape in job.given_shapes().items():
        snapshots = len(job.hhg.snapshots_fs) if job.hhg and key.startswith("hhg") else 0
        check_memory(model, key, shape, snapshots)


def solve_point(
    job: Job, model: Model, own: Additions, threads: int, checkpoint: Checkpoint | None, label: str
) -> Result:
    """Of a job that has passed `check_point`. `label` starts each line that it logs."""
    job = with_defaults(job, model, own_terms=bool(own.terms))
    # The user's terms and operators are written for the user's cell, which therefore stays.
    setting = Setting.as_given(model) if any(own) else Setting.compact(model)
    if not all(map(setting.keeps, job.given_shapes().values())):
        setting = setting.with_given_vectors()
    warnings = [*model.warnings, *_changes_of_cell(job, model, setting)]
    model, occupation = setting.applied(model), job.model.occupation()
    job, economies = within_budget(job, model)
    filled = job.model_dump(mode="json", exclude_none=True)
    pulses, doubts = describe_pulses(filled)
    warnings += [*check_spin(model, occupation.spin_degeneracy), *economies, *doubts]
    # The doubts come now as well as with the result, for a wrong pulse may run for hours.
    for line in *pulses, *(f"warning: {doubt}" for doubt in doubts):
        PULSE_LOG.info("%s%s", label, line)
    if job.scissor_eV == "auto" and model.screening and model.screening.functional == "pbe":
        warnings.append("the bands are from PBE, so even the corrected gap is too small")
    if own_screening(job.interaction, model):
        PULSE_LOG.info("%sScreening: the model's own, with %s", label, model.screening)
    if scissor := scissor_of(job, model):
        model = scissored(model, occupation, scissor, threads)
    assert job.engine
    system = System(
        model,
        with_carriers(occupation, job.carriers, model),
        job.interaction,
        threads,
        checkpoint,
        label,
        engine=job.engine,
        terms=own.terms,
        operators=own.operators,
        surroundings=job.media() if model.dimensions == 2 else Surroundings(),
        sample=job.sample_in_beam(),
        scissor=scissor,
        setting=setting,
    )
    parts = _solve_tasks(job, system)
    warnings += [w for part in parts.values() for w in getattr(part, "warnings", ())]
    return Result(job=filled, warnings=(*dict.fromkeys(warnings),), terms=own.term_names, **parts)


def _solve_tasks(job: Job, common: System) -> dict[str, Any]:
    parts, compared = {}, {}
    for name, keys in job.asked_for().items():
        task = TASKS[name]
        system = replace(common, terms=(*common.terms, *job.array_terms(name).values()))
        if job.compare_independent and task.interaction == "optional":
            part = task.solve(replace(system, interaction_keys=None), keys)
            compared[f"independent_{name}"] = part
            tried: list[Any] = [tuple(map(int, x)) for x in getattr(part, "supercells_tried", ())]
            system = replace(system, tried_before=tried)
        parts[name] = task.solve(system, keys)
    return parts | compared


def _changes_of_cell(job: Job, model: Model, setting: Setting) -> list[str]:
    """Names the parts of the result that count in the solver's cell, and not in the user's."""
    notes = []
    lengths = np.linalg.norm((setting.basis @ model.lattice)[list(model.periodic)], axis=1)
    # Equal counts make the same supercell along any lattice vectors.
    if setting.changes_vectors and np.ptp(lengths) > 1e-3 * lengths.min():
        notes.append(
            "the model's lattice vectors are not the shortest. A supercell that the solver chooses "
            f"is counted along these combinations of them: {setting.basis.tolist()}"
        )
    by_cell = (job.hhg and job.hhg.snapshots_fs) or (job.excitons and job.excitons.wavefunctions)
    if by_cell and setting.moves.any():
        notes.append(
            "the model's orbitals lie cells apart. Wave functions and snapshots are those of the "
            f"orbitals moved by these lattice vectors: {(setting.moves @ setting.basis).tolist()}"
        )
    return notes
