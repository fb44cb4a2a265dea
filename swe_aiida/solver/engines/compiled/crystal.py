"""A crystal for the kernels: split into blocks of bands, cut to a wedge, packed in planes."""

from functools import cached_property

import numpy as np

from ...model import Model
from ...model.field_group import find_symmetry
from ...model.occupation import Occupation
from ...model.operators import NO_OPERATORS, Operators
from ...model.sectors import Sectors
from ...model.supercell import Supercell
from ...terms.decoherence import Decoherence
from ...terms.interaction import Interaction
from ..interface import Arrays, Crystal, Stepper
from .earlier_checkpoints import migrated
from .eigenstates import Eigenstates
from .hermitian_packing import Planes
from .kernel_inputs import Operator, velocity_probes
from .layout import Layout
from .linearised import Linearised
from .stepper import CompiledStepper
from .stored_planes import StoredPlanes, SummedPlanes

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

    def _able_to_continue(self, saved: Arrays) -> "CompiledCrystal":
        """Operations across cells change the Peierls phases, which past steps cannot follow. So a
        run that began without them ends without them."""
        if saved.get("across_cells", False) or not self.across_cells:
            return self
        electrons = self.model, self.occupation, self.cell, self.interaction
        return CompiledCrystal(*electrons, self.planes.sectors, self.threads, self.field_axes)

    @cached_property
    def probes(self) -> Operator:
        """They take seconds in bulk, and serve every run on this crystal."""
        return velocity_probes(self)

    def stepper(
        self,
        decoherence: Decoherence,
        step: float,
        *,
        batch: int = 1,
        operators: Operators = NO_OPERATORS,
        precision: str = "double",
        saved: Arrays | None = None,
    ) -> Stepper:
        crystal = self._able_to_continue(saved) if saved else self
        return CompiledStepper(crystal, decoherence, step, batch, operators, precision, saved)

    def migrated(self, saved: Arrays, operators: Operators, E: np.ndarray) -> Arrays:
        return migrated(self._able_to_continue(saved), saved, operators, E)

    def linearised(self) -> Linearised:
        return Linearised(self)

    def unpack(self, snapshot_at_k: np.ndarray) -> np.ndarray:
        return self.planes.unpack(snapshot_at_k)
