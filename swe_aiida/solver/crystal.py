"""A model on a supercell, in its ground state: all that both kinds of calculation start from."""

from functools import cached_property

import numpy as np

from .eigenstates import Eigenstates
from .interaction import Interaction, coulomb_sum
from .kernels.structs import Blocks
from .layout import Layout
from .model import Model
from .occupation import Occupation
from .planes import Planes
from .reflection import Reflection
from .sectors import Sectors
from .supercell import Supercell


class Crystal:
    def __init__(
        self,
        model: Model,
        occupation: Occupation,
        cell: Supercell,
        sectors: Sectors,
        threads: int,
        reflection: Reflection | None = None,
    ) -> None:
        self.model, self.occupation, self.cell, self.threads = model, occupation, cell, threads
        self.planes, self.layout = Planes(sectors), Layout(cell.shape, reflection)
        self.reflection = reflection
        self.states = Eigenstates(model, occupation, self.planes, self.layout, threads)

    @cached_property
    def distances(self) -> np.ndarray:
        """|tau_b + R - tau_a|, shape (planes, N)."""
        return self.cell.distances(self.planes.offsets(self.model.centres))

    def screened(self, interaction: Interaction | None) -> np.ndarray:
        return interaction.screened(self.distances) if interaction else 0 * self.distances

    def hartree(self, interaction: Interaction | None) -> np.ndarray | None:
        """The potential on orbital a of one more electron of each spin on orbital b."""
        if not (interaction and interaction.hartree):
            return None
        return self.occupation.spin_degeneracy * coulomb_sum(self.model, interaction.r_min)

    def blocks(self, interaction: Interaction | None) -> Blocks:
        return self.planes.blocks(self.hartree(interaction))

    @cached_property
    def gap(self) -> float:
        return self.occupation.direct_gap(self.states.sorted_energies)
