"""Works out, once, everything that the time-stepping kernel reads."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...model.bands import k_grid
from ...model.bloch_states import BlochStates
from ...model.operators import Operators
from ...model.velocity import commutator, gradient, product_on_cells
from ...terms.decoherence import Decoherence
from .. import multistep
from ..far_pairs import far_probes, strong_cells
from ..sizes import check_bytes
from .kernels import structs
from .kernels.structs import (
    DRIVE,
    LANES,
    MOST_STEPS,
    NOT_OBSERVED,
    Gauge,
    Propagation,
    Stencil,
    zeros,
)

if TYPE_CHECKING:
    from .crystal import CompiledCrystal

_TABLE_ROWS = MOST_STEPS + 2  # the kernel looks one step before the first, and one past the last
_NO_CHARGE = -1  # for a plane that holds no diagonal element
_RESTORED = {"single": 0.1, "double": 0.0}  # of the electron count's drift, in each step


class Operator(NamedTuple):
    """X(R) on cells that may lie outside the supercell."""

    cells: np.ndarray
    values: np.ndarray  # (components, stored planes, cells)


def tabulate(
    crystal: "CompiledCrystal",
    decoherence: Decoherence,
    step: float,
    operators: np.ndarray,
    precision: str,
) -> tuple[Propagation, np.ndarray]:
    """All but the state. And the constants that the kernel leaves out of its first sums."""
    model, cell, states, stored = crystal.model, crystal.cell, crystal.states, crystal.stored
    layout, mesh = crystal.layout, crystal.layout.mesh
    hops, probes = _hops(crystal), crystal.probes
    stencils, wrapped = _stencils(crystal, hops, probes)
    reach = np.max([abs(stencil.origin).max(axis=0) for stencil in stencils.values()], axis=0)
    reach[layout.lane_axis] = max(reach[layout.lane_axis], LANES)

    ground = cell.to_real(stored.on_grid(states.k[states.real], states.ground_state(), cell))
    rates = cell.radial(decoherence.damping, stored.offsets)
    damping = multistep.decay_over_step(rates, step)
    spare_carriers = decoherence.spare_carriers and bool(rates.any())
    hartree = stored.hartree(crystal.hartree)
    charge_column = np.full(len(stored), _NO_CHARGE)
    charge_column[hartree.source] = range(hartree.sources)
    identity = stored.pack(np.eye(model.orbitals)[None])[hartree.source, 0]
    shared = Propagation(
        mesh=mesh,
        blocks=crystal.planes.blocks(),
        copies=stored.copies(layout),
        hartree=hartree,
        bands=states.tables(),
        gauge=_gauge(stored.peierls_offsets),
        **stencils,
        lane_axis=layout.lane_axis,
        reach=reach,
        span=2 * int(reach.max()) + 1,
        excitons=crystal.interaction is not None,
        dephasing=decoherence.dephasing,
        relaxation=decoherence.relaxation,
        spare_carriers=spare_carriers,
        spares=spare_carriers or decoherence.dephasing > 0,
        sample=np.full(_TABLE_ROWS, NOT_OBSERVED),
        alpha=multistep.ALPHA_OF_CHANGES,
        beta=multistep.BETA * step,
        drive=np.zeros((_TABLE_ROWS, DRIVE)),
        ground=layout.real_space(ground),
        wrapped=layout.real_space(wrapped[None]),
        weights=layout.real_space(crystal.screened + 1j * damping),
        damped=bool(rates.any()),
        rates=layout.real_space(rates) if rates.any() else zeros(0),
        charge_column=charge_column,
        charges=np.zeros((MOST_STEPS, hartree.sources, 2), complex),
        trace=stored.trace(),
        restoring=_RESTORED[precision] / model.orbitals * identity.view(float),
        operator_count=len(operators),
        operators=operators,
        state=zeros(0),
        rounded_off=zeros(0),
        mixed=zeros(len(mesh.k_rows), 3, len(stored), mesh.pitch, 2, dtype=precision),
    )
    return shared.in_precision(precision), _at_rest(crystal, hops, probes, ground * ~wrapped)


def _hops(crystal: "CompiledCrystal") -> Operator:
    """h, r and dh/dk. What Peierls's phase takes over of the orbitals' places goes from r to k."""
    model, t = crystal.model, crystal.stored.peierls_sites.T[:, None, None]
    at_home = ~model.cells.any(axis=1).reshape(-1, 1, 1)
    position = model.position - at_home * t * np.eye(model.orbitals)
    slope = gradient(model) + 1j * (t - t.swapaxes(-1, -2)) * model.hamiltonian
    blocks = np.concatenate([model.hamiltonian[None], position, slope])
    return Operator(model.cells, crystal.stored.pack(blocks))


def _gauge(offsets: np.ndarray) -> Gauge:
    distinct, bond = np.unique(offsets.round(12) + 0.0, axis=0, return_inverse=True)
    phase = np.zeros((_TABLE_ROWS, len(distinct)), complex)
    return Gauge(bonds=len(distinct), bond=bond.ravel(), offset=distinct, phase=phase)


def _at_rest(
    crystal: "CompiledCrystal", hops: Operator, probes: Operator, ground: np.ndarray
) -> np.ndarray:
    def trace(X: Operator) -> np.ndarray:
        rho = crystal.stored.weight[:, None] * ground[:, crystal.cell.index(X.cells)]
        return np.einsum("cpn,pn->c", X.values, rho.conj()).real

    sums, of_hops = np.zeros(structs.POPULATIONS), trace(hops)
    sums[structs.VELOCITY : structs.VELOCITY + len(probes.values)] = trace(probes)
    sums[structs.BAND_ENERGY] = of_hops[0]
    sums[structs.GRADIENT : structs.GRADIENT + 3] = of_hops[4:]
    return sums


def pack_operators(
    crystal: "CompiledCrystal", operators: Operators
) -> tuple[np.ndarray, np.ndarray]:
    """The user's X(R) as the kernel reads them, and their values in the ground state for one spin.

    The crystal must not use a symmetry, which an operator need not have.
    """
    model, cell, mesh = crystal.model, crystal.cell, crystal.layout.mesh
    count, planes = len(operators.names(model, crystal.occupation)), len(crystal.planes)
    if not count:
        return zeros(0), np.zeros(0)
    check_bytes(model, "with these operators, the supercell", cell.shape, 32 * count * planes)
    k = k_grid(cell.shape)
    at_k, in_ground_state = np.empty((count, planes, len(k)), complex), np.empty((count, len(k)))
    for part in model.chunks(len(k)):
        states = BlochStates(model, crystal.occupation, k[part])
        rho = states.weighted_projector(states.filling)
        for i, X in enumerate(operators.components(states).values()):
            at_k[i, :, part] = crystal.planes.pack(X)
            in_ground_state[i, part] = np.einsum("kab,kba->k", X, rho).real
    on_cells = zeros(count, mesh.strips, planes, mesh.rows, 2)
    for i in range(count):
        on_cells[i] = crystal.layout.real_space(cell.to_real(at_k[i]))
    return on_cells, in_ground_state.mean(axis=1)


def _stencils(
    crystal: "CompiledCrystal", hops: Operator, probes: Operator
) -> tuple[dict[str, Stencil], np.ndarray]:
    """And the cells on which some operator's Peierls phase is not the cell's own."""
    cell, stencil = crystal.cell, crystal.layout.stencil
    images, shares = cell.nearest_images()
    x, y, z = (images @ cell.lattice).T
    stencils = {
        # Four real numbers for each image, as two complex ones.
        "images": stencil(images, shares * np.array([[1 + 1j * x], [y + 1j * z]])),
        "hops": stencil(*hops),
        "probes": stencil(*probes),
    }
    own, wrapped = np.zeros((cell.size, 3), int), np.zeros(cell.size, bool)
    own[cell.index(images)] = images
    for cells in images, hops.cells, probes.cells:
        wrapped[cell.index(cells[(own[cell.index(cells)] != cells).any(axis=1)])] = True
    strong = strong_cells(probes.values[:3])
    cells, strongest = probes.cells[strong], probes.values[:3][..., strong]
    for name, probe in zip(("half_way", "quarter_way"), far_probes(crystal), strict=True):
        # A stored plane holds a trace only with an operator that has the symmetry too.
        turned = [probe.shifts @ g.cell_map for g in crystal.stored.operations] or [probe.shifts]
        shifts, counts = np.unique(np.vstack(turned) % cell.shape, axis=0, return_counts=True)
        stencils[name] = stencil(cells, strongest, shifts, probe.weight * counts / len(turned))
        wrapped[cell.index((cells + shifts[:, None]).reshape(-1, 3))] = True
    return stencils, wrapped


def velocity_probes(crystal: "CompiledCrystal") -> Operator:
    """v(R). The conserving current needs -i [y, z], -i [z, x] and -i [x, y] too, unless they
    vanish."""
    model, pack = crystal.model, crystal.stored.pack

    def curvature(r: np.ndarray) -> np.ndarray:
        r = r - crystal.stored.peierls_sites.T[:, None, None] * np.eye(model.orbitals)
        return pack(commutator(r[[1, 2, 0]], r[[2, 0, 1]]))

    generic = model.bloch(model.position, np.random.default_rng(0).random((3, 3)))
    # Their current runs across the field, so it is nil if the symmetry allows only one direction.
    one_way = crystal.symmetry and np.trace(crystal.symmetry.projector) < 1.5
    curved = crystal.interaction and not one_way and abs(curvature(generic)).max() >= 1e-12

    def at_k(v: np.ndarray, r: np.ndarray) -> np.ndarray:
        return np.concatenate([pack(v), curvature(r)]) if curved else pack(v)

    return Operator(*product_on_cells(model, at_k, crystal.threads))
