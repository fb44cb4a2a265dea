"""The scissor shift: h(k) + shift P(k), with P the projector on the empty bands.

The states and r stay as they are, so every dipole does, and the velocity follows the new gap. P is
taken on a k mesh and interpolated, as the model's own h was. So it has about the same hoppings,
and leaves the cost of a run alone.
"""

import math
from itertools import product

import numpy as np

from ...common.errors import InputError
from ...common.key_types import Shape
from ...common.machine import as_they_come, in_parallel
from ..units import EV
from .bands import has_free_carriers, k_grid, undoped_gap
from .grid_sums import GridSum, grid_energies, parts
from .hops import shortest_hops
from .model_group import symmetric_mesh
from .occupation import Occupation
from .setting import Setting
from .tight_binding import Model, dagger, distinct_cells, opposite_cells

_DROPPED = 1e-7  # the elements of P(R) that are left out
_FEW_ELEMENTS, _MOST_ELEMENTS = 20_000, 30_000_000  # of P(R); the first cost nothing
_CELLS_PER_POINT = 1.3  # of a model and its mesh: a hopping on the edge has several images
# The mesh is refined until no level between its points is off by more than this share of the gap.
_LEVEL_ERROR = 0.02
_GROWTH = 1.15
_HALF_STEPS = np.array([*product((0, 0.5, -0.5), repeat=3)])


def scissored(model: Model, occupation: Occupation, shift: float, threads: int = 1) -> Model:
    setting = Setting.compact(model)  # whose supercells hold the most of P(R)
    model = setting.applied(model)
    if not (gap := undoped_gap(model, occupation)):
        raise InputError("scissor_eV needs a gap between full and empty bands; this model has none")
    filled, top, bottom = gap
    if shift <= top - bottom:
        raise InputError(f"scissor_eV would close the gap of {(bottom - top) / EV:.3g} eV")
    cells, projector = _empty_bands(model, filled, shift, threads)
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


def is_on_own_mesh(model: Model) -> bool:
    """Or else the model is so small that P gets a far denser one."""
    return len(model.cells) / _CELLS_PER_POINT > _FEW_ELEMENTS / model.orbitals**2


def _empty_bands(
    model: Model, filled: int, shift: float, threads: int
) -> tuple[np.ndarray, np.ndarray]:
    """The cells, and P(R) on them."""
    points = max(len(model.cells) / _CELLS_PER_POINT, _FEW_ELEMENTS / model.orbitals**2)
    most = max(points, _MOST_ELEMENTS / model.orbitals**2)
    while points <= most:
        mesh = symmetric_mesh(model, points)
        cells, P = _at_shortest(model, mesh, _projector(model, filled, mesh, threads))
        # P turns fastest where the gap is least.
        gaps = np.diff(grid_energies(model, k := k_grid(mesh)))[:, filled - 1]
        k = k[gaps.argmin()] + _HALF_STEPS * model.periodic / mesh
        h = model.bloch(model.hamiltonian, k)
        moved = h + shift * np.tensordot(np.exp(2j * np.pi * k @ cells.T), P, 1)
        wanted = np.linalg.eigvalsh(h) + shift * (np.arange(model.orbitals) >= filled)
        if abs(np.linalg.eigvalsh(moved) - wanted).max() <= _LEVEL_ERROR * (gaps.min() + shift):
            return cells, P
        points = _GROWTH**model.dimensions * max(points, math.prod(mesh))
    raise InputError("scissor_eV: the gap is so small that the shift would reach too far")


def _at_shortest(model: Model, mesh: Shape, P: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    every = list(shortest_hops(model.lattice, np.array(mesh), model.centres))
    cells, index = distinct_cells(np.vstack([hops.cells for hops in every]))
    blocks = np.zeros((len(cells), *P.shape[1:]), complex)
    ends = np.cumsum([len(hops.cells) for hops in every])
    for hops, where in zip(every, np.split(index, ends[:-1]), strict=True):
        block = hops.shares[:, None, None] * P[np.ix_(hops.on_grid, hops.rows, hops.columns)]
        blocks[np.ix_(where, hops.rows, hops.columns)] = block
    blocks = (blocks + dagger(blocks[opposite_cells(cells)])) / 2
    kept = abs(blocks).max(axis=(1, 2)) > _DROPPED
    return cells[kept], blocks[kept]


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
