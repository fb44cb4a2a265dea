"""Works out, once, everything that the time-stepping kernel reads."""

from typing import Any

import numpy as np

from ...model.bands import k_grid
from ...model.bloch_states import BlochStates
from ...model.operators import Operators
from ...model.velocity import gradient
from ...terms.decoherence import Decoherence
from .. import multistep
from ..far_pairs import far_probes, strong_cells
from ..sizes import check_bytes
from .kernels import structs
from .kernels.structs import LANES, MOST_STEPS, NOT_OBSERVED, Propagation, zeros
from .packed_crystal import PackedCrystal

_TABLE_ROWS = MOST_STEPS + 2  # the kernel looks one step before the first, and one past the last
_RESTORED = {"single": 0.1, "double": 0.0}  # of the electron count's drift, in each step
# X(R): cells that may lie outside the supercell, and values (components, stored elements, cells).
OnCells = tuple[np.ndarray, np.ndarray]


def tabulate(
    crystal: PackedCrystal,
    decoherence: Decoherence,
    step: float,
    operators: np.ndarray,
    precision: str,
) -> tuple[Propagation, np.ndarray]:
    """What all threads share. And the constants that the kernel leaves out of its first sums."""
    model, cell, states, stored = crystal.model, crystal.cell, crystal.states, crystal.stored
    layout, hops = crystal.layout, _hops(crystal)
    sparse, wrapped = _sparse_operators(crystal, hops)
    reach = np.max([abs(operator.origin).max(axis=0) for operator in sparse.values()], axis=0)
    reach[layout.lane_axis] = max(reach[layout.lane_axis], LANES)
    offsets, offset = np.unique(stored.peierls_offsets.round(12) + 0.0, axis=0, return_inverse=True)

    ground = states.ground_state(stored.of_blocks)
    ground = cell.to_real(stored.on_mesh(states.k[states.real], ground, cell))
    rates = cell.radial(decoherence.damping, stored.offsets)
    decay = multistep.decay_over_step(rates, step)
    spare_carriers = decoherence.spare_carriers and bool(rates.any())
    sources, charges = stored.charges
    identity = stored.pack(np.eye(model.orbitals)[None])[sources, 0]
    shared = Propagation(
        **crystal.work(3, precision),
        bands=states.tables().in_precision(precision),
        **sparse,
        most_entries=max(np.diff(operator.first).max() for operator in sparse.values()),
        lane_axis=layout.lane_axis,
        reach=reach,
        span=2 * reach.max() + 1,
        offset_count=len(offsets),
        offsets=offsets,
        offset=offset,
        field=np.zeros((_TABLE_ROWS, 3)),
        peierls=np.ones((_TABLE_ROWS, 3 + len(offsets)), complex),
        sample=np.full(_TABLE_ROWS, NOT_OBSERVED),
        alpha=multistep.ALPHA_OF_CHANGES,
        beta=multistep.BETA * step,
        excitons=crystal.interaction is not None,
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
        trace=charges.sum(axis=0),
        restoring=_RESTORED[precision] / model.orbitals * identity.view(float),
        operator_count=len(operators),
        operators=operators,
        home=np.zeros((MOST_STEPS, len(stored), 2), complex),
        sample_width=structs.POPULATIONS + model.orbitals + len(operators),
    )
    return shared.in_precision(precision), _at_rest(crystal, hops, ground * ~wrapped)


def _hops(crystal: PackedCrystal) -> OnCells:
    """h, r and dh/dk. What Peierls's phase takes over of the orbitals' places goes from r to k."""
    model, t = crystal.model, crystal.stored.peierls_sites.T[:, None, None]
    at_home = ~model.cells.any(axis=1).reshape(-1, 1, 1)
    position = model.position - at_home * t * np.eye(model.orbitals)
    slope = gradient(model) + 1j * (t - t.swapaxes(-1, -2)) * model.hamiltonian
    blocks = np.concatenate([model.hamiltonian[None], position, slope])
    return model.cells, crystal.stored.pack(blocks)


def _at_rest(crystal: PackedCrystal, hops: OnCells, ground: np.ndarray) -> np.ndarray:
    def trace(cells: np.ndarray, values: np.ndarray) -> np.ndarray:
        rho = crystal.stored.weight[:, None] * ground[:, crystal.cell.index(cells)]
        return np.einsum("cen,en->c", values, rho.conj()).real

    sums, of_hops, v = np.zeros(structs.POPULATIONS), trace(*hops), trace(*crystal.velocity)
    sums[structs.VELOCITY : structs.VELOCITY + len(v)] = v
    sums[structs.BAND_ENERGY] = of_hops[0]
    sums[structs.GRADIENT : structs.GRADIENT + 3] = of_hops[4:]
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


def _sparse_operators(crystal: PackedCrystal, hops: OnCells) -> tuple[dict[str, Any], np.ndarray]:
    """And the cells on which some operator's Peierls phase is not the cell's own."""
    cell, sparse, (reached, v) = crystal.cell, crystal.layout.sparse, crystal.velocity
    images, shares = cell.nearest_images()
    x, y, z = (images @ cell.lattice).T
    found = {
        # Four real numbers for each image, as two complex ones.
        "images": sparse(images, shares * np.array([[1 + 1j * x], [y + 1j * z]])),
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
