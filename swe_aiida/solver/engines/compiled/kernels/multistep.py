"""Steps the semiconductor Wannier equations in the Peierls gauge, Eq. (44), with `multistep`.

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
from .k_space import add_hartree, commute, in_bands
from .observables import observe, record, spared_rate, strips_of
from .peierls import add_hops, prepare_phases, raise_powers
from .simd import add_product, as_floats, conj, kernel, prefetch
from .star import hybrid_to_k, k_to_hybrid
from .structs import DELTA, HAMILTONIAN, LANES, NOT_OBSERVED, RHO, Multistep

_ROWS_AHEAD = 4


@kernel
def _step(work: Multistep, strip: int, element: int, advancing: bool, to_bands: bool) -> None:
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
        if to_bands:
            delta_L[row] = conj(later[row]) * delta


@kernel
def _sweep_real_space(work: Multistep, step: int, advancing: bool, preparing: bool) -> None:
    """Ends this step if it is `advancing`, and begins the next one if it is `preparing`."""
    rho, H, delta_L, _ = strips_of(work)
    sampling, prepared = work.sample[step] != NOT_OBSERVED, (-1, -1)
    to_bands = work.spares != 0 or work.sample[step + 1] != NOT_OBSERVED
    raise_powers(work, step)
    task = next_task(work, work.mesh.strips * work.stored)
    while task >= 0:
        strip, element = task // work.stored, task % work.stored
        if strip != prepared[0] or work.offset[element] != prepared[1]:
            prepared = strip, work.offset[element]
            prepare_phases(work, strip, work.offset[element], step, sampling, preparing)
        if advancing:
            hybrid_to_strip(work, rho, RHO, strip, element)
        if advancing and work.spares:
            hybrid_to_strip(work, delta_L, DELTA, strip, element)
        if sampling:
            observe(work, strip, element, work.sample[step])
        _step(work, strip, element, advancing, to_bands)
        if preparing:
            add_hops(work, H, strip, element, step)
            strip_to_hybrid(work, rho, RHO, strip, element)
            strip_to_hybrid(work, H, HAMILTONIAN, strip, element)
            if to_bands:
                strip_to_hybrid(work, delta_L, DELTA, strip, element)
        task = next_task(work, work.mesh.strips * work.stored)
    if sampling:
        record(work, work.sample[step])


@kernel
def _sweep_k_strip(work: Multistep, k_strip: int, sampling: bool) -> None:
    """Turns rho_P, H and delta_L of one k strip into the commutator and the spared part."""
    H, rho = hybrid_to_k(work, HAMILTONIAN, k_strip), hybrid_to_k(work, RHO, k_strip)
    add_hartree(work, H, work.state, work.mesh.rows * HISTORY)
    for j in range(work.mesh.columns):
        commute(work, rho + j, H + j, rho + j, work.mesh.stride)
    k_to_hybrid(work, RHO, k_strip)
    if sampling or work.spares:
        in_bands(work, k_strip, sampling)
    if work.spares:
        k_to_hybrid(work, DELTA, k_strip)


@kernel
def _keep_electrons(work: Multistep) -> None:
    """Takes back a share of what rounding has added to their count. A true leak still shows."""
    hartree, count = work.hartree, 0.0
    for i in range(2 * hartree.sources):
        element, part = hartree.source[i >> 1], (i & 1) * LANES
        count += work.trace[i] * as_floats(work.state + element * work.mesh.rows * HISTORY)[part]
        count += work.trace[i] * as_floats(work.rounded_off + element)[part]
    for i in range(2 * hartree.sources):
        remainder = as_floats(work.rounded_off + hartree.source[i >> 1])
        remainder[(i & 1) * LANES] -= count * work.restoring[i]


def multistep(work: Multistep, first: int, last: int) -> None:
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
                _sweep_k_strip(work, k_strip, work.sample[step] != NOT_OBSERVED)
                k_strip = next_task(work, work.mesh.k_strips)
            wait_for_team(work)
        _sweep_real_space(work, step, step >= first, step + 1 < last)
        wait_for_team(work)
