"""A crystal as the kernels take it: in blocks, on the irreducible wedge, packed into strips."""

from functools import lru_cache
from typing import Any

import numpy as np

from ...model import Model
from ...model.field_group import FieldSymmetry, find_symmetry
from ...model.occupation import Occupation
from ...model.sectors import Sectors
from ...model.supercell import Supercell
from ...model.velocity import ProductGrid, commutator
from ...terms.interaction import Interaction
from ..interface import Crystal
from .eigenstates import Eigenstates
from .kernels.structs import zeros
from .layout import Layout, no_symmetry
from .stored_elements import StoredElements

_MOST_ORBITALS = 64  # for symmetry, whose set-up takes memory as their fourth power
# X(R): cells that may lie outside the supercell, and values (components, stored elements, cells).
OnCells = tuple[np.ndarray, np.ndarray]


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
        self.stored = _stored_elements(model, sectors, symmetry)
        self.memory_share = min(2 * len(self.stored) / model.orbitals**2, 1.0)
        self.allowed = symmetry.projector  # in other directions, the currents of a star cancel
        # Vectors are stepped and observed along these alone.
        self.directions = np.eye(3)
        if np.trace(self.allowed) < 1.5:
            self.directions = np.linalg.eigh(self.allowed)[1].T[-1:]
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

    def velocity(self, curvature: bool) -> OnCells:
        """v(R) along the `directions`. The `curvature` -i [y, z], -i [z, x] and -i [x, y] follows,
        unless it vanishes. Its current runs across the field, so one direction alone has none."""
        directions = tuple(map(tuple, self.directions))
        curvature = curvature and len(directions) > 1
        return _velocity(self.model, self.stored, directions, curvature, self.threads)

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


def _stored_elements(model: Model, sectors: Sectors, symmetry: FieldSymmetry) -> StoredElements:
    """The supercells of a ladder share them, and with them the velocity."""
    known = _known_elements(
        model, sectors, b"".join(g.cell_map.tobytes() for g in symmetry.operations)
    )
    if not known:
        known.append(StoredElements(model, sectors, symmetry))
    return known[0]


@lru_cache(maxsize=1)
def _known_elements(model: Model, sectors: Sectors, operations: bytes) -> list[StoredElements]:
    return []


@lru_cache(maxsize=1)
def _velocity(
    model: Model,
    stored: StoredElements,
    directions: tuple[tuple[float, ...], ...],
    with_curvature: bool,
    threads: int,
) -> OnCells:
    """From the irreducible k points. A component that the group does not keep comes out wrong,
    but its current is one that the group forbids."""
    pack = stored.pack_blocks

    def curvature(r: np.ndarray) -> np.ndarray:
        r = r - stored.peierls_sites.T[:, None, None] * np.eye(model.orbitals)
        return pack(commutator(r[[1, 2, 0]], r[[2, 0, 1]]))

    generic = model.bloch(model.position, np.random.default_rng(0).random((3, 3)))
    curved = with_curvature and abs(curvature(generic)).max() >= 1e-12

    def at_k(v: np.ndarray, r: np.ndarray) -> np.ndarray:
        return np.concatenate([pack(v), curvature(r)]) if curved else pack(v)

    grid = ProductGrid(model, cubic=len(stored.operations) > 1)
    images = [
        np.rint(g.image_of_k(grid.k) * grid.cell.shape).astype(int) for g in stored.operations
    ]
    first = np.min([grid.cell.index(x) for x in images], axis=0)
    k = grid.k[first == np.arange(len(first))]
    values = grid.evaluate(k, np.array(directions), at_k, threads)
    return grid.on_cells((stored.on_mesh(k, X, grid.cell) for X in values), threads)
