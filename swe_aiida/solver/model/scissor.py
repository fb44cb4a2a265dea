"""The scissor shift: h(k) + shift P(k), with P the projector on the empty bands.

The states and r stay as they are, so every dipole does, and the velocity follows the new gap.
"""

import numpy as np

from ...common.errors import InputError
from ...common.key_types import Shape
from ...common.machine import as_they_come, in_parallel
from ..units import ANGSTROM, EV
from .bands import has_free_carriers, k_grid, undoped_gap
from .grid_sums import GridSum, parts
from .occupation import Occupation
from .setting import Setting
from .supercell import Supercell
from .tight_binding import Model, dagger, distinct_cells, opposite_cells

_DROPPED, _DROPPED_AT_MOST = 1e-6, 3e-4  # the elements of P(R) that are left out
_ROUGHLY_DROPPED = 1e-5 * EV  # of shift P(R)
_ROUGH_EDGE = 60 * ANGSTROM  # from this supercell on, what reaches further is left out too
_MOST_ELEMENTS = 30_000_000


def scissored(
    model: Model, occupation: Occupation, shift: float, rough: bool = False, threads: int = 1
) -> Model:
    """If `rough`, the far hoppings that it would add are left out sooner."""
    setting = Setting.compact(model)  # whose supercells hold the most of P(R)
    model = setting.applied(model)
    if not (gap := undoped_gap(model, occupation)):
        raise InputError("scissor_eV needs a gap between full and empty bands; this model has none")
    filled, top, bottom = gap
    if shift <= top - bottom:
        raise InputError(f"scissor_eV would close the gap of {(bottom - top) / EV:.3g} eV")
    limits = (_ROUGHLY_DROPPED / abs(shift), _ROUGH_EDGE) if rough else (_DROPPED, np.inf)
    cells, projector = _empty_bands(model, filled, *limits, threads)
    both, index = distinct_cells(np.vstack([model.cells, cells]))
    blocks = np.zeros((4, len(both), model.orbitals, model.orbitals), complex)
    blocks[0, index[: len(model.cells)]] = model.hamiltonian
    blocks[1:, index[: len(model.cells)]] = model.position
    blocks[0, index[len(model.cells) :]] += shift * projector
    if occupation.filled_bands is None:  # the chemical potential keeps its place within the gap
        share = np.clip((occupation.chemical_potential - top) / (bottom - top), 0, 1)
        # Or its distance from the carriers' band, and so their number.
        if has_free_carriers(model, occupation):
            share = share.round()
        blocks[0, ~both.any(axis=1)] -= share * shift * np.eye(model.orbitals)
    return setting.undoing().applied(model.with_blocks(both, blocks))


def _empty_bands(
    model: Model, filled: int, dropped: float, last_edge: float, threads: int
) -> tuple[np.ndarray, np.ndarray]:
    """P(R), cut off at a distance between orbitals, which keeps every symmetry."""
    lengths = np.linalg.norm(model.lattice, axis=1)
    offsets = (model.centres[None] - model.centres[:, None]).reshape(-1, 3)
    distinct, pair = np.unique(offsets, axis=0, return_inverse=True)
    edge = min(12 * lengths[list(model.periodic)].max(), last_edge)
    while True:
        shape = np.where(model.periodic, np.rint(edge / lengths), 1).astype(int)
        cell = Supercell(model.lattice, model.periodic, tuple(shape.tolist()))
        if cell.size * model.orbitals**2 > _MOST_ELEMENTS:
            raise InputError("scissor_eV: the gap is so small that the shift would reach too far")
        P, R = _projector(model, filled, cell.shape, threads), cell.positions()
        distance = np.linalg.norm(R[:, None] + distinct, axis=-1)[:, pair].reshape(P.shape)
        reach = distance[abs(P) > dropped].max(initial=0) + 1e-3
        room = 0.9 * cell.inner_radius - np.linalg.norm(offsets, axis=-1).max()
        # Many bands leave no room for a larger supercell, though their gap is wide enough.
        is_last = 1.5**model.dimensions * P.size > _MOST_ELEMENTS
        is_faint = is_last and abs(P[distance > room]).max(initial=0) < _DROPPED_AT_MOST
        if reach < room or edge >= last_edge or is_faint:
            reach = min(reach, room)
            break
        edge *= 1.5
    kept = (distance <= reach).any(axis=(1, 2))
    cells = np.rint(R[kept] @ np.linalg.inv(model.lattice)).astype(int)
    P = P[kept] * (distance[kept] <= reach)
    return cells, (P + dagger(P[opposite_cells(cells)])) / 2


def _projector(model: Model, filled: int, shape: Shape, threads: int) -> np.ndarray:
    """P(R) on the cells of a supercell, shape (N, M, M)."""
    mesh, axes = k_grid(shape).reshape(*shape, 3), np.argsort(shape).tolist()
    # If h(R) is real, so is P(R), and half of the k points give the others.
    if is_real := not model.hamiltonian.imag.any():
        mesh = mesh.take(range(max(shape) // 2 + 1), axis=axes[-1])
    k = mesh.reshape(-1, 3)
    h = GridSum(model, model.hamiltonian[None], -k)
    at_minus_k = np.empty((len(k), model.orbitals, model.orbitals), complex)

    def fill(part: slice) -> None:
        U = np.linalg.eigh(h(part)[0])[1][..., :filled]
        at_minus_k[part] = np.eye(model.orbitals) - U @ dagger(U)

    def row_on_cells(orbital: int) -> np.ndarray:
        transform = np.fft.irfftn if is_real else np.fft.ifftn
        return transform(at_minus_k[:, orbital].reshape(*mesh.shape[:3], -1), sorted(shape), axes)

    in_parallel(fill, parts(model, len(k)), threads)
    rows = list(as_they_come(row_on_cells, range(model.orbitals), threads))
    return np.stack(rows, axis=-2).reshape(-1, model.orbitals, model.orbitals)
