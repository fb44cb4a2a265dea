"""Steps the semiconductor Wannier equations (docs/physics.md) in the Peierls gauge.

The state is delta(R) = rho_P(R) - p(R) rho0(R), with p = exp(i A.R):

    d delta / dt = -i [p (h + E.r) + Sigma, rho_P] - dp/dt rho0
                   - gamma_D (delta - p spared(delta / p)) - (gamma_r + gamma_rs) delta
    Sigma = -W delta + Hartree

A step is one sweep over k strips, for the commutator and the spared part, and one over
real-space strips, for all the rest. Each sweep does its half of every Fourier transform
while the strip is in the cache.
"""

from .barrier import share, wait_for_team
from .fourier import mixed_to_strip, strip_length, strip_to_mixed
from .k_space import sweep_k_strip
from .lanes import add_product, as_floats, conj, dot, inline, kernel, lanes, times_i
from .peierls import DRIVE, add_traces, phases_of_runs, phases_of_strip, raise_powers, values_of
from .structs import (
    BAND_ENERGY,
    CURVATURE,
    EXCHANGE_ENERGY,
    EXCHANGE_GRADIENT,
    GRADIENT,
    HISTORY,
    INTRABAND,
    LANES,
    NORM,
    POSITION_RATE,
    SUMS,
    VELOCITY,
    ComplexLanes,
    Floats,
    Propagator,
)


@inline
def _strips(work: Propagator) -> tuple[ComplexLanes, ComplexLanes, ComplexLanes, ComplexLanes]:
    """Room for rho_P or its commutator, for H, for delta_L or its spared part, and a spare."""
    first, length = work.member.strips, strip_length(work.shared.mesh)
    return first, first + length, first + 2 * length, first + 3 * length


@kernel
def _observe(work: Propagator, strip: int, plane: int) -> None:
    """Adds this plane's share of each observable: tr(X rho) = sum_R conj(X(R)) rho(R)."""
    shared, sums, rows = work.shared, work.sums, work.shared.mesh.rows
    planes, weight = shared.blocks.planes, shared.blocks.weight[plane]
    per_cell = weight / (rows * shared.mesh.columns)
    commutator, rho, spared, _ = _strips(work)
    at, moment = (strip * planes + plane) * rows, work.phases + 3 * rows

    norm = energy = x = y = z = lanes(0.0, 0.0).real
    for row in range(rows):
        delta, ground = shared.state[(at + row) * HISTORY], shared.ground[at + row]
        rho[row] = add_product(delta, work.phases[row], ground)
        W, square = shared.weights[at + row].real, dot(delta, delta)
        norm += square
        if shared.excitons:
            energy -= W * square
            # tr(rho dSigma/dk): of rho only the ground state counts, since R W |delta|^2 is odd.
            product = -times_i(W * (delta * conj(ground)))
            x += dot(moment[row], product)
            y += dot(moment[rows + row], product)
            z += dot(moment[2 * rows + row], product)
    sums[NORM] += weight * norm
    sums[EXCHANGE_ENERGY] += weight / 2 * energy
    sums[EXCHANGE_GRADIENT] += weight * x
    sums[EXCHANGE_GRADIENT + 1] += weight * y
    sums[EXCHANGE_GRADIENT + 2] += weight * z

    v, runs = values_of(shared.probes, strip, plane, planes)
    where, phases = shared.probes.row + shared.probes.first[strip], work.run_phases + 2 * work.runs
    add_traces(sums + VELOCITY, weight, (v, runs), where, rho, phases, True, 3)
    add_traces(sums + INTRABAND, per_cell, (v, runs), where, spared, phases, False, 3)
    if shared.probes.components > 3:
        add_traces(sums + CURVATURE, weight, (v + 3 * runs, runs), where, rho, phases, True, 3)

    h, runs = values_of(shared.hops, strip, plane, planes)
    where, phases = shared.hops.row + shared.hops.first[strip], work.run_phases
    add_traces(sums + BAND_ENERGY, weight, (h, runs), where, rho, phases, True, 1)
    if shared.excitons:
        r, gradient = (h + runs, runs), (h + 4 * runs, runs)
        add_traces(sums + POSITION_RATE, per_cell, r, where, commutator, phases, True, 3)
        add_traces(sums + GRADIENT, weight, gradient, where, rho, phases, True, 3)


@kernel
def _step(work: Propagator, strip: int, plane: int) -> None:
    """delta(n+1) = sum_j D^(j+1) (alpha_j delta(n-j) + dt beta_j slope(n-j)), and what follows.

    D is the damping over one step, so relaxation and real-space dephasing are taken exactly.
    """
    shared, rows = work.shared, work.shared.mesh.rows
    rho, H, delta_L, _ = _strips(work)
    now, rate, later = work.phases, work.phases + rows, work.phases + 2 * rows
    per_cell, gamma = 1 / (rows * shared.mesh.columns), shared.dephasing
    at = (strip * shared.blocks.planes + plane) * rows
    for row in range(rows):
        past, ground = shared.state + (at + row) * HISTORY, shared.ground[at + row]
        delta, W, damping = past[0], shared.weights[at + row].real, shared.weights[at + row].imag
        slope = add_product(per_cell * rho[row], -rate[row], ground)
        if gamma:
            slope += gamma * (per_cell * (now[row] * delta_L[row]) - delta)
        for j in range(HISTORY - 1):
            past[j] = damping * (past[j + 1] + shared.alpha[j] * delta + shared.beta[j] * slope)
        last = HISTORY - 1
        past[last] = damping * (shared.alpha[last] * delta + shared.beta[last] * slope)
        delta = past[0]
        rho[row] = add_product(delta, later[row], ground)
        H[row] = -W * delta
        delta_L[row] = conj(later[row]) * delta


@kernel
def _add_hops(work: Propagator, strip: int, plane: int, E: Floats) -> None:
    """H += p (h + E.r), which then shares its transform with Sigma."""
    hops, H = work.shared.hops, _strips(work)[1]
    h, runs = values_of(hops, strip, plane, work.shared.blocks.planes)
    for run in range(runs):
        x, y, z = h[runs + run], h[2 * runs + run], h[3 * runs + run]
        row, element = hops.row[hops.first[strip] + run], h[run] + E[0] * x + E[1] * y + E[2] * z
        H[row] = add_product(H[row], work.run_phases[work.runs + run], element)


@kernel
def _prepare_strip(work: Propagator, strip: int, step: int, sampling: bool) -> None:
    shared, span, out = work.shared, work.shared.span, work.run_phases
    along = work.phases + 6 * shared.mesh.rows
    phases_of_strip(work, strip, step, sampling)
    phases_of_runs(span, shared.hops, strip, work.powers + 3 * span, along + 1, out + work.runs)
    if sampling:
        phases_of_runs(span, shared.hops, strip, work.powers, along, out)
        phases_of_runs(span, shared.probes, strip, work.powers, along, out + 2 * work.runs)


@kernel
def _sweep_real_space(work: Propagator, step: int, sampling: bool) -> None:
    shared, mesh, planes = work.shared, work.shared.mesh, work.shared.blocks.planes
    along = work.phases + 6 * mesh.rows
    raise_powers(shared, step, work.powers, along)
    raise_powers(shared, step + 1, work.powers + 3 * shared.span, along + 1)
    rho, H, delta_L, spare = _strips(work)
    field, k_pitch = planes * mesh.pitch, 3 * planes * mesh.pitch
    start, stop = share(work.member, mesh.strips * planes)
    for task in range(start, stop):
        strip, plane = task // planes, task % planes
        if plane == 0 or task == start:
            _prepare_strip(work, strip, step, sampling)
        mixed = shared.mixed + (plane * mesh.pitch + strip * LANES)
        mixed_to_strip(mesh, rho, mixed, k_pitch, spare)
        if sampling or shared.dephasing:
            mixed_to_strip(mesh, delta_L, mixed + 2 * field, k_pitch, spare)
        if sampling:
            _observe(work, strip, plane)
        _step(work, strip, plane)
        _add_hops(work, strip, plane, shared.drive + DRIVE * (step + 1))
        strip_to_mixed(mesh, rho, mixed, k_pitch, spare)
        strip_to_mixed(mesh, H, mixed + field, k_pitch, spare)
        if shared.dephasing or step % shared.sample_every == 0:
            strip_to_mixed(mesh, delta_L, mixed + 2 * field, k_pitch, spare)


def propagate(work: Propagator, first: int, last: int) -> None:
    """Takes the steps from `first` up to `last`.

    Step 0 starts before the field, from an empty `mixed`, and only fills it. Samples are of the
    state at steps 1, 1 + sample_every, and so on.
    """
    shared, member = work.shared, work.member
    for step in range(first, last):
        sampling = step > 0 and (step - 1) % shared.sample_every == 0
        sample = work.samples + max(step - 1, 0) // shared.sample_every * work.sample_width
        start, stop = share(member, shared.mesh.k_strips)
        for k_strip in range(start, stop):
            sweep_k_strip(work, k_strip, sample, sampling)
        wait_for_team(member)
        _sweep_real_space(work, step, sampling)
        for i in range(SUMS * LANES if sampling else 0):
            sample[i // LANES] += as_floats(work.sums)[i]
            as_floats(work.sums)[i] = 0.0
        wait_for_team(member)
