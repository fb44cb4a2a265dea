"""Steps the semiconductor Wannier equations in the Peierls gauge, Eq. (44).

The state is delta(R) = rho_P(R) - p(R) rho0(R), with p = exp(i A.R):

    d delta / dt = -i [p (h + E.r) + Sigma, rho_P] - dp/dt rho0
                   - gamma_D (delta - p spared(delta / p)) - (gamma_r + gamma_rs) delta
    Sigma = -W delta + Hartree

To spare a doped crystal's carriers, gamma_rs p spared(delta / p) is added.

A step is one sweep over k strips, for the commutator and the bands, and one over
real-space strips, for all the rest. Each sweep does its half of every Fourier transform
while the strip is in the cache.
"""

from .barrier import next_task, wait_for_team
from .fourier import mixed_to_strip, strip_to_mixed
from .k_space import sweep_k_strip
from .lanes import add_product, as_floats, conj, kernel, prefetch
from .observables import observe, record, strips_of
from .peierls import phases_of_runs, phases_of_strip, raise_powers, values_of
from .structs import DRIVE, HISTORY, LANES, NOT_OBSERVED, Floats, Propagator

_ROWS_AHEAD = 4


@kernel
def _step(work: Propagator, strip: int, plane: int, advancing: bool) -> None:
    """delta(n+1) = D delta(n) + d(n+1), and what follows from it, where

        d(n+1) = sum_j D^(j+1) (alpha_j d(n-j) + dt beta_j slope(n-j)).

    D is the damping over one step, so relaxation and real-space dephasing are taken exactly.
    """
    shared, rows = work.shared, work.shared.mesh.rows
    rho, H, delta_L, _ = strips_of(work)
    now, rate, later = work.phases, work.phases + rows, work.phases + 2 * rows
    per_cell, gamma = 1 / (rows * shared.mesh.columns), shared.dephasing
    at, alpha, beta = (strip * shared.copies.planes + plane) * rows, shared.alpha, shared.beta
    for row in range(rows):
        past, ground = shared.state + (at + row) * HISTORY, shared.ground[at + row]
        delta, W, damping = past[0], shared.weights[at + row].real, shared.weights[at + row].imag
        for j in range(HISTORY):  # the state is too large for the caches
            prefetch(past + (_ROWS_AHEAD * HISTORY + j))
        if advancing:
            slope = add_product(per_cell * rho[row], -rate[row], ground)
            if shared.spares:
                spared = per_cell * (now[row] * delta_L[row])
                slope += gamma * (spared - delta)
                if shared.spare_carriers:
                    slope += shared.rates[at + row] * spared - shared.relaxation * spared
            change = damping * (past[1] + beta[0] * slope)
            for j in range(1, HISTORY - 1):
                past[j] = damping * (past[j + 1] + beta[j] * slope) + alpha[j - 1] * change
            last = HISTORY - 1
            past[last] = damping * (beta[last] * slope) + alpha[last - 1] * change
            if strip == row == 0:  # R = 0 counts the electrons, so its rounding must not add up
                change += shared.rounded_off[plane]
                shared.rounded_off[plane] = change - (damping * delta + change - damping * delta)
            past[0] = delta = damping * delta + change
        rho[row] = add_product(delta, later[row], ground)
        H[row] = -W * delta
        delta_L[row] = conj(later[row]) * delta


@kernel
def _add_hops(work: Propagator, strip: int, plane: int, E: Floats) -> None:
    """H += p (h + E.r), which then shares its transform with Sigma."""
    hops, H = work.shared.hops, strips_of(work)[1]
    h, runs = values_of(hops, strip, plane, work.shared.copies.planes)
    for run in range(runs):
        x, y, z = h[runs + run], h[2 * runs + run], h[3 * runs + run]
        row, element = hops.row[hops.first[strip] + run], h[run] + (E[0] * x + E[1] * y + E[2] * z)
        H[row] = add_product(H[row], work.run_phases[work.runs + run], element)


@kernel
def _prepare_strip(work: Propagator, strip: int, bond: int, step: int, sampling: bool) -> None:
    shared, span, out = work.shared, work.shared.span, work.run_phases
    now, later = work.along, work.along + 2 * LANES
    raise_powers(shared, step, bond, work.powers, now)
    raise_powers(shared, step + 1, bond, work.powers + 3 * span, later)
    phases_of_strip(work, strip, bond, step, sampling)
    phases_of_runs(span, shared.hops, strip, work.powers + 3 * span, later, out + work.runs)
    if sampling:
        phases_of_runs(span, shared.hops, strip, work.powers, now, out)
        for i, stencil in enumerate((shared.probes, shared.half_way, shared.quarter_way)):
            phases_of_runs(span, stencil, strip, work.powers, now, out + (2 + i) * work.runs)


@kernel
def _sweep_real_space(work: Propagator, step: int, advancing: bool, preparing: bool) -> None:
    """Ends this step if it is `advancing`, and begins the next one if it is `preparing`."""
    shared, mesh, planes = work.shared, work.shared.mesh, work.shared.copies.planes
    rho, H, delta_L, spare = strips_of(work)
    field, k_strips = planes * mesh.pitch, shared.copies.count * mesh.k_strips
    sampling = shared.sample[step] != NOT_OBSERVED
    tasks, prepared = mesh.strips * planes, (-1, -1)
    for taken in range(tasks + 1):
        task = next_task(work.member, 1, tasks, taken)
        if task < 0:
            break
        strip, plane = task // planes, task % planes
        bond = shared.gauge.bond[plane]
        if strip != prepared[0] or bond != prepared[1]:
            _prepare_strip(work, strip, bond, step, sampling)
            prepared = strip, bond
        mixed = shared.mixed + (plane * mesh.pitch + strip * LANES)
        if advancing:
            mixed_to_strip(mesh, rho, mixed, 3 * field, k_strips, spare)
        if advancing and shared.spares:
            mixed_to_strip(mesh, delta_L, mixed + 2 * field, 3 * field, k_strips, spare)
        if sampling:
            observe(work, strip, plane, shared.sample[step])
        _step(work, strip, plane, advancing)
        if not preparing:
            continue
        _add_hops(work, strip, plane, shared.drive + DRIVE * (step + 1))
        strip_to_mixed(mesh, rho, mixed, 3 * field, k_strips, spare)
        strip_to_mixed(mesh, H, mixed + field, 3 * field, k_strips, spare)
        if shared.spares or shared.sample[step + 1] != NOT_OBSERVED:
            strip_to_mixed(mesh, delta_L, mixed + 2 * field, 3 * field, k_strips, spare)


@kernel
def _keep_electrons(work: Propagator) -> None:
    """Takes back a share of what rounding has added to their count. A true leak still shows."""
    shared, hartree, count = work.shared, work.shared.hartree, 0.0
    for i in range(2 * hartree.sources):
        plane, part = hartree.source[i >> 1], (i & 1) * LANES
        delta = as_floats(shared.state + plane * shared.mesh.rows * HISTORY)[part]
        count += (
            shared.trace[i] * delta + shared.trace[i] * as_floats(shared.rounded_off + plane)[part]
        )
    for i in range(2 * hartree.sources):
        remainder = as_floats(shared.rounded_off + hartree.source[i >> 1])
        remainder[(i & 1) * LANES] -= count * shared.restoring[i]


def propagate(work: Propagator, first: int, last: int) -> None:
    """Takes the steps from `first` up to `last`.

    A sweep before them fills `mixed` from the state, so nothing else lasts from one call to the
    next, and a step needs no field but its own.
    """
    shared, member = work.shared, work.member
    for step in range(first - 1, last):
        advancing, sampling = step >= first, shared.sample[step] != NOT_OBSERVED
        if advancing and member.rank == 0:
            _keep_electrons(work)
        k_strips = shared.mesh.k_strips if advancing else 0  # the sweeps must take turns
        for taken in range(k_strips + 1):
            k_strip = next_task(member, 0, k_strips, taken)
            if k_strip < 0:
                break
            sweep_k_strip(work, k_strip, sampling)
        wait_for_team(member)
        _sweep_real_space(work, step, advancing, step + 1 < last)
        if sampling:
            record(work, shared.sample[step])
        wait_for_team(member)
