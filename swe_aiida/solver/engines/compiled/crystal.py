"""A crystal for the kernels: split into blocks of bands, cut to a wedge, packed in planes."""

import logging
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...drive.clock import Clock
from ...drive.progress import Progress
from ...model import Model
from ...model.field_symmetry import find_symmetry
from ...model.occupation import Occupation
from ...model.operators import Operators
from ...model.sectors import Sectors
from ...model.supercell import Supercell
from ...pulses.pulse import Pulse
from ...terms.decoherence import Decoherence
from ...terms.interaction import Interaction
from ..interface import Crystal, Suffices, Trajectory
from .eigenstates import Eigenstates
from .evolution import Evolution
from .format_1 import able_to_continue, migrated
from .hermitian_packing import Planes
from .kernel_inputs import Operator, velocity_probes
from .layout import Layout
from .linearised import Linearised
from .stored_planes import StoredPlanes, SummedPlanes

_log = logging.getLogger(__name__)
_MOST_ORBITALS = 64  # for symmetry, whose set-up takes memory as their fourth power


class CompiledCrystal(Crystal):
    """It uses the operations that keep the `field_axes`, as `find_symmetry` gives them."""

    def __init__(
        self,
        model: Model,
        occupation: Occupation,
        cell: Supercell,
        interaction: Interaction | None,
        sectors: Sectors,
        threads: int,
        field_axes: np.ndarray | None = None,
        across_cells: bool = False,
    ) -> None:
        self.model, self.occupation, self.cell = model, occupation, cell
        self.interaction, self.bases, self.threads = interaction, sectors.bases, threads
        self.field_axes, self.symmetry = field_axes, None
        if field_axes is not None and model.orbitals <= _MOST_ORBITALS:
            stretch = interaction.own.stretch if interaction and interaction.own else None
            self.symmetry = find_symmetry(model, field_axes, cell.shape, stretch, across_cells)
        self.planes, self.layout = Planes(sectors), Layout(cell.shape, self.symmetry)
        self.stored = (
            SummedPlanes(self.planes, model, self.symmetry)
            if self.symmetry
            else StoredPlanes(self.planes, model)
        )
        self.states = states = Eigenstates(model, occupation, self.planes, self.layout, threads)
        self.k, self.energies, self.filling = states.k, states.energies, states.filling

    @property
    def screened(self) -> np.ndarray:
        """W(tau_b + R - tau_a), shape (stored planes, N)."""
        if not self.interaction:
            return np.zeros((len(self.stored), self.cell.size))
        return self.interaction.on_cells(self.cell, self.stored.offsets)

    @property
    def across_cells(self) -> bool:
        """Whether an operation in use moves orbitals to other cells."""
        return any(g.shifts.any() for g in self.stored.operations)

    def within_cells(self) -> "CompiledCrystal":
        """The same, without such operations."""
        electrons = self.model, self.occupation, self.cell, self.interaction
        return CompiledCrystal(*electrons, self.planes.sectors, self.threads, self.field_axes)

    @cached_property
    def probes(self) -> Operator:
        """They take seconds in bulk, and serve every run on this crystal."""
        return velocity_probes(self)

    def evolve(
        self,
        decoherence: Decoherence,
        pulses: Sequence[Pulse],
        clock: Clock,
        operators: Operators,
        progress: Progress,
        suffices: Suffices | None = None,
    ) -> Trajectory:
        saved, drive = progress.saved_state(), (decoherence, pulses, clock, operators)
        crystal = able_to_continue(self, saved) if saved else self
        if saved and "history" not in saved:
            saved = migrated(crystal, saved)
        single = saved["history"].dtype == np.single if saved else suffices is not None
        if single:
            run = Evolution(crystal, *drive, "single").run(progress, saved)
            if suffices and suffices(run):
                return run
            _log.info("%s: too noisy in single precision; once more in double", progress.task)
            saved = None
        return Evolution(crystal, *drive).run(progress, saved)

    def linearised(self) -> Linearised:
        return Linearised(self)

    def unpack(self, snapshot_at_k: np.ndarray) -> np.ndarray:
        return self.planes.unpack(snapshot_at_k)
