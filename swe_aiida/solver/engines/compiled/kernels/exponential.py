"""Steps the semiconductor Wannier equations in the Peierls gauge with `engines/exponential.py`.

The state is delta(R) at the last moment, in the middle of its kick, and with excitons K there. A
step leads to the next moment in these sweeps:

    real space  ends the damping, and forms rho, Sigma and the next H
    k           ends the kick, and lets rho drift
    real space  begins the damping, and forms Sigma with the K before     (with excitons)
    k           K = -i [Sigma, rho]                                       (with excitons)
    real space  takes delta to the middle of the kick, and observes it
    k           observes the bands

The last two are merged with the first two of the next step.
"""

from .barrier import next_task, wait_for_team
from .fourier import hybrid_to_strip, strip_to_hybrid
from .k_space import add_hartree, commutator, commute, in_bands
from .matrices import area, elements_of, even, pack, unpack
from .observables import observe, record, strips_of
from .peierls import add_hops, prepare_phases, raise_powers
from .simd import add_product, conj, inline, kernel, lanes
from .star import hybrid_to_k, k_to_hybrid
from .structs import DELTA, HAMILTONIAN, NOT_OBSERVED, RHO, SIGMA, ComplexLanes, Exponential
from .unitary import exponentiate, turn


@inline
def _first_of(work: Exponential, strip: int, element: int) -> int:
    return (strip * work.stored + element) * work.mesh.rows


@kernel
def _after_drift(work: Exponential, strip: int, element: int) -> None:
    """delta, with half of the damping and of the kick before. Then Sigma, which guesses so."""
    rho, Sigma, _, _ = strips_of(work)
    rows, first, half = work.mesh.rows, _first_of(work, strip, element), work.step / 2
    per_cell = 1 / (rows * work.mesh.columns)
    hybrid_to_strip(work, rho, RHO, strip, element)
    for row in range(rows):
        state, factors = work.state + (first + row) * work.depth, work.screened_and_decay
        delta = add_product(per_cell * rho[row], -work.phases[row], work.ground[first + row])
        state[0] = delta = factors[first + row].imag * delta
        if work.excitons:
            state[0] = delta = delta + half * state[1]
            Sigma[row] = -factors[first + row].real * delta
    if work.excitons:
        strip_to_hybrid(work, Sigma, SIGMA, strip, element)


@kernel
def _to_middle_of_kick(work: Exponential, strip: int, element: int) -> None:
    """Puts this moment's K in the place of the one before."""
    K, rows, half = strips_of(work)[0], work.mesh.rows, work.step / 2
    per_cell, states = (
        1 / (rows * work.mesh.columns),
        work.state + 2 * _first_of(work, strip, element),
    )
    hybrid_to_strip(work, K, SIGMA, strip, element)
    for row in range(rows):
        state, rate = states + 2 * row, per_cell * K[row]
        state[0] += half * (rate - state[1])
        state[1] = rate


@kernel
def _send_to_bands(work: Exponential, strip: int, element: int) -> None:
    delta_L, states = strips_of(work)[0], work.state + _first_of(work, strip, element) * work.depth
    for row in range(work.mesh.rows):
        delta_L[row] = conj(work.phases[row]) * states[row * work.depth]
    strip_to_hybrid(work, delta_L, DELTA, strip, element)


@kernel
def _before_drift(work: Exponential, strip: int, element: int, step: int) -> None:
    """rho with all of the damping and none of the kick, which Sigma gives it at k."""
    rho, other, _, _ = strips_of(work)
    rows, first, half = work.mesh.rows, _first_of(work, strip, element), work.step / 2
    for row in range(rows):
        state, factors = work.state + (first + row) * work.depth, work.screened_and_decay
        W, decay, delta = factors[first + row].real, factors[first + row].imag, state[0]
        if work.excitons:
            other[row] = -(W * decay) * delta
            delta -= half * state[1]
        rho[row] = add_product(decay * delta, work.phases[row], work.ground[first + row])
    strip_to_hybrid(work, rho, RHO, strip, element)
    if work.excitons:
        strip_to_hybrid(work, other, SIGMA, strip, element)
    for row in range(rows):
        other[row] = lanes(0.0, 0.0)
    add_hops(work, other, strip, element, step)
    strip_to_hybrid(work, other, HAMILTONIAN, strip, element)


@kernel
def _sweep_real_space(
    work: Exponential, step: int, drifted: bool, arriving: bool, leaving: bool
) -> None:
    """At the moment `step`: after a drift, at the middle of the kick, and before the next drift."""
    sampling, prepared = arriving and work.sample[step] != NOT_OBSERVED, (-1, -1)
    raise_powers(work, step)
    task = next_task(work, work.mesh.strips * work.stored)
    while task >= 0:
        strip, element = task // work.stored, task % work.stored
        if strip != prepared[0] or work.offset[element] != prepared[1]:
            prepared = strip, work.offset[element]
            prepare_phases(work, strip, work.offset[element], step, sampling, leaving)
        if drifted:
            _after_drift(work, strip, element)
        if arriving and work.excitons:
            _to_middle_of_kick(work, strip, element)
        if sampling:
            observe(work, strip, element, work.sample[step])
            _send_to_bands(work, strip, element)
        if leaving:
            _before_drift(work, strip, element, step)
        task = next_task(work, work.mesh.strips * work.stored)
    wait_for_team(work)


@inline
def _past_of(work: Exponential, k_strip: int, column: int) -> tuple[ComplexLanes, ComplexLanes]:
    """H and K."""
    H = work.past + (k_strip * work.mesh.columns + column) * work.depth * work.elements
    return H, H + work.elements


@inline
def _drifted(work: Exponential, k_strip: int, column: int) -> ComplexLanes:
    return work.drifted + (k_strip * work.mesh.columns + column) * work.elements


@inline
def _self_energy(work: Exponential, k_strip: int) -> ComplexLanes:
    Sigma = hybrid_to_k(work, SIGMA, k_strip)
    add_hartree(work, Sigma, work.state, work.mesh.rows * work.depth)
    return Sigma


@kernel
def _begin_kick(work: Exponential, k_strip: int) -> None:
    Sigma, stride = _self_energy(work, k_strip), work.mesh.stride
    for j in range(work.mesh.columns):
        middle, K = _drifted(work, k_strip, j), _past_of(work, k_strip, j)[1]
        for i in range(work.elements):
            middle[i] += work.step / 2 * K[i]
        commute(work, Sigma + j, Sigma + j, middle, 1)
        for i in range(work.elements):
            K[i] = Sigma[i * stride + j]
    k_to_hybrid(work, SIGMA, k_strip)


@kernel
def _end_kick(work: Exponential, rho: ComplexLanes, k_strip: int) -> None:
    """The midpoint rule."""
    Sigma, stride, step = _self_energy(work, k_strip), work.mesh.stride, work.step
    for j in range(work.mesh.columns):
        middle, K = _drifted(work, k_strip, j), _past_of(work, k_strip, j)[1]
        for i in range(work.elements):
            middle[i] = rho[i * stride + j] + step / 2 * K[i]
        commute(work, Sigma + j, Sigma + j, middle, 1)
        for i in range(work.elements):
            rho[i * stride + j] += step * Sigma[i * stride + j]


@kernel
def _magnus(
    work: Exponential, X: ComplexLanes, H: ComplexLanes, past: ComplexLanes, block: int, step: int
) -> None:
    """X = dt (H + H') / 2 - i dt^2 [H, H'] / 12, less the block's middle. H then becomes H'."""
    size, dt, stride = work.sizes[block], work.step, work.mesh.stride
    n, before, both = even(size), X + area(size), X + 2 * area(size)
    unpack(X, H, stride, size, False)
    if step > 1 or work.has_past[0]:
        unpack(before, past, 1, size, False)
    else:
        before = X
    pack(past, 1, X, size)
    commutator(both, X, before, size)
    for a in range(size):
        for b in range(a, size):
            at = a * n + b
            X[at] = dt / 2 * (X[at] + before[at]) + dt * dt / 12 * both[at]
            X[b * n + a] = conj(X[at])
        X[a * n + a] = lanes(X[a * n + a].real, 0.0) - lanes(dt * work.middles[block], 0.0)


@kernel
def _drift(work: Exponential, k_strip: int, step: int) -> None:
    rho, stride = hybrid_to_k(work, RHO, k_strip), work.mesh.stride
    if work.excitons:
        _end_kick(work, rho, k_strip)
    H = hybrid_to_k(work, HAMILTONIAN, k_strip)
    for j in range(work.mesh.columns):
        past, at = _past_of(work, k_strip, j)[0], 0
        for block in range(work.blocks):
            size, of_block = work.sizes[block], at * stride + j
            U, X, room = work.matrices, work.matrices + area(size), work.matrices + 2 * area(size)
            _magnus(work, X, H + of_block, past + at, block, step)
            exponentiate(U, X, work.cosine, work.sine, room, size)
            unpack(X, rho + of_block, stride, size, False)
            turn(X, U, room, size)
            pack(rho + of_block, stride, X, size)
            if work.excitons:
                pack(_drifted(work, k_strip, j) + at, 1, X, size)
            at += elements_of(size)
    k_to_hybrid(work, RHO, k_strip)


def exponential(work: Exponential, first: int, last: int) -> None:
    """Steps to each moment from `first` up to `last`. The state is that of the one before."""
    for step in range(first, last + 1):
        arriving, leaving = step > first, step < last
        _sweep_real_space(work, step - 1, arriving and not work.excitons, arriving, leaving)
        sampling = arriving and work.sample[step - 1] != NOT_OBSERVED
        k_strip = next_task(work, work.mesh.k_strips)
        while k_strip >= 0:
            if sampling:
                in_bands(work, k_strip, True)
            if leaving:
                _drift(work, k_strip, step)
            k_strip = next_task(work, work.mesh.k_strips)
        if sampling:
            record(work, work.sample[step - 1])
        wait_for_team(work)
        if leaving and work.excitons:
            _sweep_real_space(work, step, True, False, False)
            k_strip = next_task(work, work.mesh.k_strips)
            while k_strip >= 0:
                _begin_kick(work, k_strip)
                k_strip = next_task(work, work.mesh.k_strips)
            wait_for_team(work)
