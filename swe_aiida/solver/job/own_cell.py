"""The cell in which a job is solved: the most compact one that keeps the meaning of its keys."""

from dataclasses import replace

import numpy as np

from ..model import Model
from ..model.setting import Setting
from .keys import Job


def in_own_cell(job: Job, model: Model, has_additions: bool) -> tuple[Setting, Model]:
    """The model's warnings then name the parts of the result that count in that cell.

    The user's terms and operators are written for the user's cell, which therefore stays.
    """
    setting, notes = Setting.as_given(model) if has_additions else Setting.compact(model), []
    if not all(map(setting.keeps, job.given_shapes().values())):
        setting = setting.with_given_vectors()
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
    model = setting.applied(model)
    return setting, replace(model, warnings=(*model.warnings, *notes)) if notes else model
