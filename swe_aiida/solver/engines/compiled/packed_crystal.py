"""A crystal as the kernels take it: in blocks, on the irreducible wedge, packed into strips."""

from functools import cached_property
from typing import Any

import numpy as np

from ...model import Model
from ...model.field_group import find_symmetry
from ...model.occupation import Occupation
from ...model.sectors import Sectors
from ...model.supercell import Supercell
from ...model.velocity import commutator, product_on_cells
from ...terms.interaction import Interaction
from ..interface import Crystal
from .eigenstates import Eigenstates
from .kernels.structs import zeros
from .layout import Layout, no_symmetry
from .stored_elements import StoredElements

_MOST_ORBITALS = 64  # for symmetry, whose set-up takes memory as their fourth power


class PackedCrystal(Crystal):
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
        self.interaction, self.sectors, self.bases = interaction, sectors, sectors.bases
        self.threads, self.field_axes, self.symmetry = threads, field_axes, None
        if field_axes is not None and model.orbitals <= _MOST_ORBITALS:
            stretch = interaction.own.stretch if interaction and interaction.own else None
            self.symmetry = find_symmetry(model, field_axes, cell.shape, stretch, across_cells)
        symmetry = self.symmetry or no_symmetry(model, cell.shape)
        self.layout = Layout(cell.shape, symmetry)
        self.stored = StoredElements(model, sectors, symmetry)
        self.allowed = symmetry.projector  # in other directions, the currents of a star cancel
        # Whether an operation in use moves orbitals to other cells.
        self.across_cells = any(g.shifts.any() for g in symmetry.operations)
        self.states = states = Eigenstates(model, occupation, self.bases, self.layout, threads)
        self.k, self.energies, self.filling = states.k, states.energies, states.filling

    @property
    def screened(self) -> np.ndarray:
        """W(tau_b + R - tau_a), shape (stored elements, N)."""
        if not self.interaction:
            return np.zeros((len(self.stored), self.cell.size))
        return self.interaction.on_cells(self.cell, self.stored.offsets)

    @cached_property
    def velocity(self) -> tuple[np.ndarray, np.ndarray]:
        """Cells, and on them v(R), shape (3, stored elements, cells). The conserving current needs
        -i [y, z], -i [z, x] and -i [x, y] too, which follow unless they vanish."""
        model, pack = self.model, self.stored.pack

        def curvature(r: np.ndarray) -> np.ndarray:
            r = r - self.stored.peierls_sites.T[:, None, None] * np.eye(model.orbitals)
            return pack(commutator(r[[1, 2, 0]], r[[2, 0, 1]]))

        generic = model.bloch(model.position, np.random.default_rng(0).random((3, 3)))
        # Their current runs across the field, so it is nil if only one direction is allowed.
        across = self.interaction and np.trace(self.allowed) > 1.5
        curved = across and abs(curvature(generic)).max() >= 1e-12

        def at_k(v: np.ndarray, r: np.ndarray) -> np.ndarray:
            return np.concatenate([pack(v), curvature(r)]) if curved else pack(v)

        return product_on_cells(model, at_k, self.threads)

    def work(self, matrices: int, precision: str = "double") -> dict[str, Any]:
        """The fields of `Work`, for a kernel that transforms so many matrices."""
        mesh, stored, states = self.layout.mesh, self.stored, self.states
        hybrid = matrices, len(mesh.k_rows), len(stored), mesh.stride, 2
        return {
            "mesh": mesh,
            "star": stored.star(self.layout),
            "hartree": stored.hartree(self.hartree),
            "blocks": len(states.sizes),
            "sizes": np.array(states.sizes),
            "elements": len(stored.of_blocks),
            "stored": len(stored),
            "vectors": states.vectors,
            "vectors_per_k": states.vectors.shape[1],
            "hybrid": zeros(*hybrid, dtype=precision),
        }

    def unpack(self, snapshot_at_k: np.ndarray) -> np.ndarray:
        return self.stored.packing.unpack(snapshot_at_k)
