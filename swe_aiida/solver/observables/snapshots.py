"""The state inside a run, in the length gauge: populations over k, and coherences over R."""

from collections.abc import Sequence

import numpy as np

from ..drive.clock import Clock
from ..engines.interface import Crystal
from ..model import dagger
from ..model.bands import k_grid
from ..model.bloch_states import BlochStates
from ..pulses.pulse import Pulse, total_potential
from ..units import ANGSTROM, FS


def snapshots(
    crystal: Crystal, pulses: Sequence[Pulse], clock: Clock, states: np.ndarray
) -> dict[str, np.ndarray]:
    """`states` holds delta at the clock's snapshots, as the engine stores it."""
    if not clock.snapshots:
        return {}
    cell, times = crystal.cell, clock.step_times[clock.snapshot_moments]
    bands = BlochStates(crystal.model, crystal.occupation, k_grid(cell.shape))
    U, level, populations, changes = bands.vectors, bands.same_level, [], []
    for A, planes in zip(total_potential(pulses, times), states, strict=True):
        delta = crystal.unpack(cell.to_k(cell.peierls(A).conj() * planes))
        gained = np.einsum("kmn,knn->km", level, dagger(U) @ delta @ U).real / level.sum(axis=2)
        populations.append(bands.filling + gained)
        changes.append(cell.to_real(delta.transpose(1, 2, 0)).astype(np.complex64))
    return {
        "snapshot_time_fs": times / FS,
        "snapshot_k_per_angstrom": cell.wave_vectors() * ANGSTROM,
        "snapshot_populations": np.array(populations),
        "snapshot_cell_angstrom": cell.positions() / ANGSTROM,
        "snapshot_density_matrix": np.array(changes).transpose(0, 3, 1, 2),
    }
