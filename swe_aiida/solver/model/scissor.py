"""The scissor shift: h(k) + shift P(k), with P the projector on the empty bands.

The states and r stay as they are, so every dipole does, and the velocity follows the new gap.
"""

import numpy as np

from ...common.errors import InputError
from ..units import ANGSTROM, EV
from .bands import has_free_carriers, k_grid, undoped_gap
from .grid_sums import hamiltonians
from .occupation import Occupation
from .setting import Setting
from .supercell import Supercell
from .tight_binding import Model, dagger, distinct_cells, opposite_cells

_DROPPED = 1e-6  # the elements of P(R) that are left out
_ROUGHLY_DROPPED = 1e-5 * EV  # of shift P(R)
_ROUGH_EDGE = 60 * ANGSTROM  # from this supercell on, what reaches further is left out too
_MOST_ELEMENTS = 30_000_000


def scissored(model: Model, occupation: Occupation, shift: float, rough: bool = False) -> Model:
    """If `rough`, the far hoppings that it would add are left out sooner."""
    setting = Setting.compact(model)  # whose supercells hold the most of P(R)
    model = setting.applied(model)
    if not (gap := undoped_gap(model, occupation)):
        raise InputError("scissor_eV needs a gap between full and empty bands; this model has none")
    filled, top, bottom = gap
    if shift <= top - bottom:
        raise InputError(f"scissor_eV would close the gap of {(bottom - top) / EV:.3g} eV")
    limits = (_ROUGHLY_DROPPED / abs(shift), _ROUGH_EDGE) if rough else (_DROPPED, np.inf)
    cells, projector = _empty_bands(model, filled, *limits)
    both, index = distinct_cells(np.vstack([model.cells, cells]))
    blocks = np.zeros((4, len(both), model.orbitals, model.orbitals), complex)
    blocks[:, index[: len(model.cells)]] = model.blocks
    blocks[0, index[len(model.cells) :]] += shift * projector
    if occupation.filled_bands is None:  # the chemical potential keeps its place within the gap
        share = np.clip((occupation.chemical_potential - top) / (bottom - top), 0, 1)
        # Or its distance from the carriers' band, and so their number.
        if has_free_carriers(model, occupation):
            share = share.round()
        blocks[0, ~both.any(axis=1)] -= share * shift * np.eye(model.orbitals)
    return setting.undoing().applied(model.with_blocks(both, blocks))


def _empty_bands(
    model: Model, filled: int, dropped: float, last_edge: float
) -> tuple[np.ndarray, np.ndarray]:
    """P(R), cut off at a distance between orbitals, which keeps every symmetry."""
    lengths = np.linalg.norm(model.lattice, axis=1)
    offsets = model.centres[None] - model.centres[:, None]
    edge = min(12 * lengths[list(model.periodic)].max(), last_edge)
    while True:
        shape = np.where(model.periodic, np.rint(edge / lengths), 1).astype(int)
        cell = Supercell(model.lattice, model.periodic, tuple(shape.tolist()))
        if cell.size * model.orbitals**2 > _MOST_ELEMENTS:
            raise InputError("scissor_eV: the gap is so small that the shift would reach too far")
        U = np.concatenate([np.linalg.eigh(h)[1] for h in hamiltonians(model, k_grid(cell.shape))])
        P = cell.to_real((U[..., filled:] @ dagger(U[..., filled:])).transpose(1, 2, 0))
        P, R = P.transpose(2, 0, 1), cell.positions()
        distance = np.linalg.norm(R[:, None, None] + offsets, axis=-1)
        reach = distance[abs(P) > dropped].max(initial=0) + 1e-3
        room = 0.9 * cell.inner_radius - np.linalg.norm(offsets, axis=-1).max()
        if reach < room or edge >= last_edge:
            reach = min(reach, room)
            break
        edge *= 1.5
    kept = (distance <= reach).any(axis=(1, 2))
    cells = np.rint(R[kept] @ np.linalg.inv(model.lattice)).astype(int)
    P = (P * (distance <= reach))[kept]
    return cells, (P + dagger(P[opposite_cells(cells)])) / 2
