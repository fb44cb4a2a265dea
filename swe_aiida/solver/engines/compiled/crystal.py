"""The compiled engine's crystal."""

import numpy as np

from ...model.operators import NO_OPERATORS, Operators
from ...terms.decoherence import Decoherence
from ..interface import Arrays, Stepper
from .earlier_checkpoints import migrated
from .linearised import Linearised
from .packed_crystal import PackedCrystal
from .stepper import ExponentialStepper, MultistepStepper


class CompiledCrystal(PackedCrystal):
    def _able_to_continue(self, saved: Arrays) -> "CompiledCrystal":
        """Operations across cells change the Peierls phases, which past steps cannot follow. So a
        run that began without them ends without them."""
        if saved.get("across_cells", False) or not self.across_cells:
            return self
        electrons = self.model, self.occupation, self.cell, self.interaction
        return CompiledCrystal(*electrons, self.sectors, self.threads, self.field_axes)

    def stepper(
        self,
        decoherence: Decoherence,
        step: float,
        *,
        batch: int = 1,
        operators: Operators = NO_OPERATORS,
        precision: str = "double",
        saved: Arrays | None = None,
        exponential: bool = False,
    ) -> Stepper:
        crystal = self._able_to_continue(saved) if saved else self
        kind = ExponentialStepper if exponential else MultistepStepper
        return kind(crystal, decoherence, step, batch, operators, precision, saved)

    def migrated(self, saved: Arrays, operators: Operators, E: np.ndarray) -> Arrays:
        return migrated(self._able_to_continue(saved), saved, operators, E)

    def _linearised(self) -> Linearised:
        return Linearised(self)
