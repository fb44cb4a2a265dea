"""Works out, once, everything that both time-stepping kernels read."""

from functools import partial
from typing import Any

import numpy as np

from ...model.bands import k_grid
from ...model.bloch_states import BlochStates
from ...model.operators import Operators
from ...model.velocity import gradient
from ...terms.decoherence import Decoherence
from ..far_pairs import far_probes, strong_cells
from ..multistep import decay_over_step
from ..sizes import check_bytes
from .kernels import structs
from .kernels.structs import LANES, MOMENTS, MOST_STEPS, NOT_OBSERVED, zeros
from .packed_crystal import OnCells, PackedCrystal

_TABLE_ROWS = MOST_STEPS + 2  # the kernel looks one step before the first, and one past the last


def tabulate(
    crystal: PackedCrystal,
    decoherence: Decoherence,
    step: float,
    operators: np.ndarray,
    precision: str,
    exponential: bool,
) -> tuple[dict[str, Any], np.ndarray]:
    """The fields of `Propagation` that all threads share. And the constants that the kernel leaves
    out of its first sums."""
    model, cell, states, stored = crystal.model, crystal.cell, crystal.states, crystal.stored
    excitons = crystal.interaction is not None
    # The multistep method has [H, rho] at hand, and not [Sigma, rho]: see `stepper.observed`.
    from_slope = excitons and not exponential
    layout, hops, velocity = (
        crystal.layout,
        _hops(crystal, from_slope),
        crystal.velocity(from_slope),
    )
    sparse, wrapped = _sparse_operators(crystal, hops, velocity)
    reach = np.max([abs(operator.origin).max(axis=0) for operator in sparse.values()], axis=0)
    reach[layout.lane_axis] = max(reach[layout.lane_axis], LANES)
    offsets, offset = stored.peierls_offsets

    ground = states.ground_state(stored.of_blocks)
    ground = cell.to_real(stored.on_mesh(states.k[states.real], ground, cell))
    rates = cell.radial(decoherence.damping, stored.offsets)
    decay = decay_over_step(rates, step / 2 if exponential else step)
    spare_carriers = decoherence.spare_carriers and bool(rates.any())
    shared = dict(
        **crystal.work(3 + (excitons and exponential), precision),
        directions=len(crystal.directions),
        exponential=exponential,
        bands=states.tables(crystal.directions).in_precision(precision),
        **sparse,
        most_entries=max(np.diff(operator.first).max() for operator in sparse.values()),
        lane_axis=layout.lane_axis,
        reach=reach,
        span=2 * reach.max() + 1,
        offset_count=len(offsets),
        offsets=along_directions(crystal, offsets),
        offset=offset,
        field=np.zeros((_TABLE_ROWS, 3)),
        peierls=np.ones((_TABLE_ROWS, len(MOMENTS), 3 + len(offsets)), complex),
        sample=np.full(_TABLE_ROWS, NOT_OBSERVED),
        excitons=excitons,
        dephasing=decoherence.dephasing,
        relaxation=decoherence.relaxation,
        spare_carriers=spare_carriers,
        spares=spare_carriers or decoherence.dephasing > 0,
        damped=bool(rates.any()),
        rates=layout.real_space(rates) if rates.any() else zeros(0),
        screened_and_decay=layout.real_space(crystal.screened + 1j * decay),
        ground=layout.real_space(ground),
        wrapped=layout.real_space(wrapped[None]),
        weight=stored.weight,
        operator_count=len(operators),
        operators=operators,
        home=np.zeros((MOST_STEPS, len(stored), 2), complex),
        sample_width=structs.POPULATIONS + model.orbitals + len(operators),
    )
    return shared, _at_rest(crystal, hops, velocity, ground * ~wrapped)


def along_directions(crystal: PackedCrystal, vectors: np.ndarray) -> np.ndarray:
    """The components of vectors (n, 3) as the kernels take them, with zeros to make three."""
    return np.pad(vectors @ crystal.directions.T, ((0, 0), (0, 3 - len(crystal.directions))))


def _hops(crystal: PackedCrystal, with_slope: bool) -> OnCells:
    """h, r and dh/dk. What Peierls's phase takes over of the orbitals' places goes from r to k."""
    model, along = crystal.model, partial(np.tensordot, crystal.directions, axes=1)
    t = along(crystal.stored.peierls_sites.T)[:, None, None]
    at_home = ~model.cells.any(axis=1).reshape(-1, 1, 1)
    blocks = [model.hamiltonian[None], along(model.position) - at_home * t * np.eye(model.orbitals)]
    if with_slope:
        blocks.append(along(gradient(model)) + 1j * (t - t.swapaxes(-1, -2)) * model.hamiltonian)
    return model.cells, crystal.stored.pack(np.concatenate(blocks))


def _at_rest(
    crystal: PackedCrystal, hops: OnCells, velocity: OnCells, ground: np.ndarray
) -> np.ndarray:
    def trace(cells: np.ndarray, values: np.ndarray) -> np.ndarray:
        rho = crystal.stored.weight[:, None] * ground[:, crystal.cell.index(cells)]
        return np.einsum("cen,en->c", values, rho.conj()).real

    sums, of_hops, v = np.zeros(structs.POPULATIONS), trace(*hops), trace(*velocity)
    slope = of_hops[1 + len(crystal.directions) :]
    sums[structs.VELOCITY : structs.VELOCITY + len(v)] = v
    sums[structs.BAND_ENERGY] = of_hops[0]
    sums[structs.GRADIENT : structs.GRADIENT + len(slope)] = slope
    return sums


def pack_operators(crystal: PackedCrystal, operators: Operators) -> tuple[np.ndarray, np.ndarray]:
    """The user's X(R) as the kernel reads them, and their values in the ground state for one spin.

    The crystal must not use a symmetry, which an operator need not have.
    """
    model, cell, mesh = crystal.model, crystal.cell, crystal.layout.mesh
    count, elements = len(operators.names(model, crystal.occupation)), len(crystal.stored)
    if not count:
        return zeros(0), np.zeros(0)
    check_bytes(model, "with these operators, the supercell", cell.shape, 32 * count * elements)
    k = k_grid(cell.shape)
    at_k, in_ground_state = np.empty((count, elements, len(k)), complex), np.empty((count, len(k)))
    for part in model.chunks(len(k)):
        states = BlochStates(model, crystal.occupation, k[part])
        rho = states.weighted_projector(states.filling)
        for i, X in enumerate(operators.components(states).values()):
            at_k[i, :, part] = crystal.stored.pack(X)
            in_ground_state[i, part] = np.einsum("kab,kba->k", X, rho).real
    on_cells = zeros(count, mesh.strips, elements, mesh.rows, 2)
    for i in range(count):
        on_cells[i] = structs.to_lanes(crystal.layout.real_space(cell.to_real(at_k[i])))
    return on_cells, in_ground_state.mean(axis=1)


def _sparse_operators(
    crystal: PackedCrystal, hops: OnCells, velocity: OnCells
) -> tuple[dict[str, Any], np.ndarray]:
    """And the cells on which some operator's Peierls phase is not the cell's own."""
    cell, sparse, (reached, v) = crystal.cell, crystal.layout.sparse, velocity
    images, shares = cell.nearest_images()
    x, y, z = along_directions(crystal, images @ cell.lattice).T
    found = {
        # Four real numbers for each image, as two complex ones.
        "images": sparse(
            images, shares * np.array([[1 + 1j * x], [y + 1j * z]])[: len(crystal.directions)]
        ),
        "hops": sparse(*hops),
        "velocity": sparse(reached, v),
    }
    own, wrapped = np.zeros((cell.size, 3), int), np.zeros(cell.size, bool)
    own[cell.index(images)] = images
    for cells in images, hops[0], reached:
        wrapped[cell.index(cells[(own[cell.index(cells)] != cells).any(axis=1)])] = True
    strong = strong_cells(v[:3])
    cells, strongest = reached[strong], v[:3][..., strong]
    for name, probe in zip(("half_way", "quarter_way"), far_probes(crystal), strict=True):
        # A stored element holds a trace only with an operator that has the symmetry too.
        turned = [probe.shifts @ g.cell_map for g in crystal.stored.operations]
        shifts, counts = np.unique(np.vstack(turned) % cell.shape, axis=0, return_counts=True)
        found[name] = sparse(cells, strongest, shifts, probe.weight * counts / len(turned))
        wrapped[cell.index((cells + shifts[:, None]).reshape(-1, 3))] = True
    return found, wrapped
