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

from ...multistep import HISTORY
from .barrier import next_task, wait_for_team
from .fourier import hybrid_to_strip, strip_to_hybrid
from .k_space import DELTA, HAMILTONIAN, RHO, sweep_k_strip
from .observables import observe, record, spared_rate, strips_of
from .peierls import NEXT_HOPS, entries_of, prepare_phases, raise_powers
from .simd import add_product, as_floats, conj, kernel, prefetch
from .structs import LANES, NOT_OBSERVED, Floats, Propagation

_ROWS_AHEAD = 4


@kernel
def _step(work: Propagation, strip: int, element: int, advancing: bool) -> None:
    """delta(n+1) = D delta(n) + d(n+1), and what follows from it, where

        d(n+1) = sum_j D^(j+1) (alpha_j d(n-j) + dt beta_j slope(n-j)).

    D is the damping over one step, so relaxation and real-space dephasing are taken exactly.
    """
    rows, alpha, beta = work.mesh.rows, work.alpha, work.beta
    rho, H, delta_L, _ = strips_of(work)
    now, rate, later = work.phases, work.phases + rows, work.phases + 2 * rows
    per_cell, first = 1 / (rows * work.mesh.columns), (strip * work.stored + element) * rows
    for row in range(rows):
        at = first + row
        past, ground = work.state + at * HISTORY, work.ground[at]
        delta, W, decay = (
            past[0],
            work.screened_and_decay[at].real,
            work.screened_and_decay[at].imag,
        )
        prefetch(past + _ROWS_AHEAD * HISTORY)  # the state is too large for the caches
        if advancing:
            for j in range(1, HISTORY):
                prefetch(past + (_ROWS_AHEAD * HISTORY + j))
            slope = add_product(per_cell * rho[row], -rate[row], ground)
            if work.spares:
                slope += spared_rate(work, at, delta, per_cell * (now[row] * delta_L[row]))
            change = decay * (past[1] + beta[0] * slope)
            for j in range(1, HISTORY - 1):
                past[j] = decay * (past[j + 1] + beta[j] * slope) + alpha[j - 1] * change
            last = HISTORY - 1
            past[last] = decay * (beta[last] * slope) + alpha[last - 1] * change
            if strip == row == 0:  # R = 0 counts the electrons, so its rounding must not add up
                change += work.rounded_off[element]
                work.rounded_off[element] = change - (decay * delta + change - decay * delta)
            past[0] = delta = decay * delta + change
        rho[row] = add_product(delta, later[row], ground)
        H[row] = -W * delta
        delta_L[row] = conj(later[row]) * delta


@kernel
def _add_hops(work: Propagation, strip: int, element: int, E: Floats) -> None:
    """H += p (h + E.r), which then shares its transform with Sigma."""
    H = strips_of(work)[1]
    entries, values, step, rows, phases = entries_of(work, work.hops, NEXT_HOPS, strip, element)
    for i in range(entries):
        h = values + i * step
        with_field = h[0] + (E[0] * h[1] + E[1] * h[2] + E[2] * h[3])
        H[rows[i]] = add_product(H[rows[i]], phases[i], with_field)


@kernel
def _sweep_real_space(work: Propagation, step: int, advancing: bool, preparing: bool) -> None:
    """Ends this step if it is `advancing`, and begins the next one if it is `preparing`."""
    rho, H, delta_L, _ = strips_of(work)
    sampling, prepared = work.sample[step] != NOT_OBSERVED, (-1, -1)
    raise_powers(work, step)
    task = next_task(work, work.mesh.strips * work.stored)
    while task >= 0:
        strip, element = task // work.stored, task % work.stored
        if strip != prepared[0] or work.offset[element] != prepared[1]:
            prepared = strip, work.offset[element]
            prepare_phases(work, strip, work.offset[element], step, sampling)
        if advancing:
            hybrid_to_strip(work, rho, RHO, strip, element)
        if advancing and work.spares:
            hybrid_to_strip(work, delta_L, DELTA, strip, element)
        if sampling:
            observe(work, strip, element, work.sample[step])
        _step(work, strip, element, advancing)
        if preparing:
            _add_hops(work, strip, element, work.field + 3 * (step + 1))
            strip_to_hybrid(work, rho, RHO, strip, element)
            strip_to_hybrid(work, H, HAMILTONIAN, strip, element)
            if work.spares or work.sample[step + 1] != NOT_OBSERVED:
                strip_to_hybrid(work, delta_L, DELTA, strip, element)
        task = next_task(work, work.mesh.strips * work.stored)
    if sampling:
        record(work, work.sample[step])


@kernel
def _keep_electrons(work: Propagation) -> None:
    """Takes back a share of what rounding has added to their count. A true leak still shows."""
    hartree, count = work.hartree, 0.0
    for i in range(2 * hartree.sources):
        element, part = hartree.source[i >> 1], (i & 1) * LANES
        count += work.trace[i] * as_floats(work.state + element * work.mesh.rows * HISTORY)[part]
        count += work.trace[i] * as_floats(work.rounded_off + element)[part]
    for i in range(2 * hartree.sources):
        remainder = as_floats(work.rounded_off + hartree.source[i >> 1])
        remainder[(i & 1) * LANES] -= count * work.restoring[i]


def propagate(work: Propagation, first: int, last: int) -> None:
    """Takes the steps from `first` up to `last`.

    A sweep before them fills `hybrid` from the state, so nothing else lasts from one call to the
    next, and a step needs no field but its own.
    """
    for step in range(first - 1, last):
        if step >= first:
            if work.rank == 0:
                _keep_electrons(work)
            k_strip = next_task(work, work.mesh.k_strips)
            while k_strip >= 0:
                sweep_k_strip(work, k_strip, work.sample[step] != NOT_OBSERVED)
                k_strip = next_task(work, work.mesh.k_strips)
            wait_for_team(work)
        _sweep_real_space(work, step, step >= first, step + 1 < last)
        wait_for_team(work)
