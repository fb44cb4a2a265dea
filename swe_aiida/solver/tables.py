"""Works out, once, everything that the time-stepping kernel reads."""

from collections.abc import Sequence

import numpy as np

from . import multistep
from .clock import Clock
from .crystal import Crystal
from .decoherence import Decoherence
from .interaction import Interaction
from .kernels.structs import HISTORY, LANES, Propagation, Stencil, zeros
from .operators import gradient, real_space_probes
from .pulse import Pulse, total_field, total_potential
from .reflection import halving


def tabulate(
    crystal: Crystal,
    interaction: Interaction | None,
    decoherence: Decoherence,
    pulses: Sequence[Pulse],
    clock: Clock,
) -> Propagation:
    layout, mesh, blocks = crystal.layout, crystal.layout.mesh, crystal.blocks(interaction)
    halves = halving(crystal.planes, crystal.reflection, layout.mirror_twist)
    stored = halves.plane
    stencils = _stencils(crystal, stored, interaction)
    reach = np.max([abs(stencil.origin).max(axis=0) for stencil in stencils.values()], axis=0)
    reach[layout.lane_axis] = max(reach[layout.lane_axis], LANES)

    angles = total_potential(pulses, clock.step_times) @ crystal.model.lattice.T
    rates = decoherence.damping(crystal.distances[stored])
    damping = np.exp(-np.minimum(clock.step * rates, 40))  # clipped: subnormal numbers are slow
    charge_stored, charge_column = np.searchsorted(stored, blocks.charge_plane), 0 * stored - 1
    charge_column[charge_stored] = range(blocks.charges)
    return Propagation(
        mesh=mesh,
        blocks=blocks,
        halving=halves,
        bands=crystal.states.tables(),
        **stencils,
        lane_axis=layout.lane_axis,
        reach=reach,
        span=2 * int(reach.max()) + 1,
        excitons=interaction is not None,
        dephasing=decoherence.dephasing,
        sample_every=clock.sample_every,
        alpha=multistep.ALPHA,
        beta=multistep.BETA * clock.step,
        drive=np.hstack([total_field(pulses, clock.step_times), np.cos(angles), np.sin(angles)]),
        ground=layout.real_space(crystal.cell.to_real(crystal.states.ground_state()[stored])),
        weights=layout.real_space(crystal.screened(interaction)[stored] + 1j * damping),
        damped=bool(rates.any()),
        rates=layout.real_space(rates) if rates.any() else zeros(0),
        charge_column=charge_column,
        charge_stored=charge_stored,
        charges=np.zeros((clock.samples, blocks.charges, 2), complex),
        state=zeros(mesh.strips, len(stored), mesh.rows, HISTORY, 2),
        mixed=zeros(len(mesh.k_rows), 3, blocks.planes, mesh.pitch, 2),
    )


def _stencils(
    crystal: Crystal, stored: np.ndarray, interaction: Interaction | None
) -> dict[str, Stencil]:
    model, cell, stencil = crystal.model, crystal.cell, crystal.layout.stencil
    operators = np.concatenate([model.hamiltonian[None], model.position, gradient(model)])
    cells, probes = real_space_probes(model, crystal.planes, bool(interaction), crystal.threads)
    # For an estimate of the error, the strongest elements of v are enough.
    strength = np.linalg.norm(probes[:3], axis=(0, 1))
    strong = strength >= 0.05 * strength.max()
    strongest, half = probes[:3, stored][..., strong], cell.shortest_periods / 2
    # Where the supercell sets W's cutoff, pairs already go wrong when they get that far.
    inside = bool(interaction and interaction.cutoff >= cell.inner_radius * (1 - 1e-9))
    if inside:
        half = half * cell.inner_radius / np.linalg.norm(half @ model.lattice, axis=1)[:, None]
    images, shares = cell.nearest_images()
    x, y, z = (images @ model.lattice).T
    return {
        "images": stencil(images, shares * np.array([[1 + 1j * x], [y + 1j * z]])),
        "hops": stencil(model.cells, crystal.planes.pack(operators)[:, stored]),
        "probes": stencil(cells, probes[:, stored]),
        # Each counts for +d and for -d, but on the edge these are one cell.
        "half_way": stencil(cells[strong], (1 + inside) * strongest, np.rint(half).astype(int)),
        "quarter_way": stencil(cells[strong], 2 * strongest, np.rint(half / 2).astype(int)),
    }
