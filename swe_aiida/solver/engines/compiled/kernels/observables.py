"""One element's share of each observable, from tr(X rho) = sum_R conj(X(R)) rho(R)."""

from . import peierls, structs
from .peierls import Entries, entries_of
from .simd import accumulate, add_product, as_floats, conj, dot, inline, kernel, lanes, prefetch
from .structs import LANES, LOWEST, LOWEST_HOLE, ComplexLanes, Floats, Lanes, Propagation

_ROWS_AHEAD = 8


@inline
def strips_of(work: Propagation) -> tuple[ComplexLanes, ComplexLanes, ComplexLanes, ComplexLanes]:
    """Room for rho_P or its commutator, for H, for delta_L or its spared part, and one more."""
    first, length = work.room, work.mesh.rows + 1
    return first, first + length, first + 2 * length, first + 3 * length


@inline
def spared_rate(work: Propagation, at: int, delta: Lanes, spared: Lanes) -> Lanes:
    """Pure dephasing, and what real-space dephasing gives back if it spares the carriers."""
    rate = work.dephasing * (spared - delta)
    if work.spare_carriers:
        rate += work.rates[at] * spared - work.relaxation * spared
    return rate


@kernel
def _add_scalar(sums: Floats, weight: float, X: Entries, component: int, rho: ComplexLanes) -> None:
    entries, values, step, rows, phases = X
    total = lanes(0.0, 0.0).real
    for i in range(entries):
        total += dot(phases[i] * values[i * step + component], rho[rows[i]])
    accumulate(sums, weight * total)


@kernel
def _add_vector(
    work: Propagation, start: int, weight: float, X: Entries, first: int, rho: ComplexLanes
) -> None:
    """To the sums from `start` on, the components from `first` on."""
    sums = work.sums + start * LANES
    if work.directions == 1:
        _add_scalar(sums, weight, X, first, rho)
        return
    entries, values, step, rows, phases = X
    x = y = z = lanes(0.0, 0.0).real
    for i in range(entries):
        v, unphased = values + (i * step + first), conj(phases[i]) * rho[rows[i]]
        x, y, z = x + dot(v[0], unphased), y + dot(v[1], unphased), z + dot(v[2], unphased)
    accumulate(sums, weight * x)
    accumulate(sums + LANES, weight * y)
    accumulate(sums + 2 * LANES, weight * z)


@kernel
def _observe_cells(work: Propagation, strip: int, element: int) -> None:
    """The sums over all cells. Leaves rho_P in the second strip, and in the last one what
    decoherence adds to its rate of change.

    Where the ground state adds only a constant to each observable, it is left out of rho_P: its
    large terms cancel, and their rounding would drown the weak harmonics.
    """
    sums, rows, weight = work.sums, work.mesh.rows, work.weight[element]
    _, rho, spared, incoherent = strips_of(work)
    per_cell, moment = 1 / (rows * work.mesh.columns), work.phases + 3 * rows
    norm = energy = power = x = y = z = lanes(0.0, 0.0).real
    for row in range(rows):
        at, phase = (strip * work.stored + element) * rows + row, work.phases[row]
        delta, ground, rate = work.state[at * work.depth], work.ground[at], lanes(0.0, 0.0)
        prefetch(work.state + (at + _ROWS_AHEAD) * work.depth)
        rho[row] = add_product(delta, phase, work.wrapped[strip * rows + row] * ground)
        if work.spares:
            rate = spared_rate(work, at, delta, per_cell * (phase * spared[row]))
        if work.damped:
            rate -= work.rates[at] * delta
        incoherent[row] = rate
        norm += dot(delta, delta)
        if work.excitons:
            Sigma = -work.screened_and_decay[at].real * delta
            energy += dot(Sigma, delta)
            power += dot(Sigma, rate)
            # tr(rho dSigma/dk): of rho only the ground state counts, since R W |delta|^2 is odd.
            product = Sigma * lanes(ground.imag, ground.real)  # i conj(rho0)
            x += dot(moment[row], product)
            if work.directions > 1:
                y += dot(moment[rows + row], product)
                z += dot(moment[2 * rows + row], product)
    accumulate(sums + structs.NORM * LANES, weight * norm)
    accumulate(sums + structs.EXCHANGE_ENERGY * LANES, weight / 2 * energy)
    accumulate(sums + structs.BATH_POWER * LANES, weight * power)
    for axis, total in enumerate((x, y, z)):
        accumulate(sums + (structs.EXCHANGE_GRADIENT + axis) * LANES, weight * total)


@kernel
def _measure_operators(work: Propagation, strip: int, element: int) -> None:
    """What delta adds to the expectation value of each of the user's operators, Eq. (63)."""
    rows, first = work.mesh.rows, structs.POPULATIONS + work.bands.count
    at = (strip * work.stored + element) * rows
    for i in range(work.operator_count):
        operator = work.operators + (i * work.mesh.strips * work.stored * rows + at)
        total = lanes(0.0, 0.0).real
        for row in range(rows):
            total += dot(work.phases[row] * operator[row], work.state[(at + row) * work.depth])
        accumulate(work.sums + (first + i) * LANES, work.weight[element] * total)


@kernel
def observe(work: Propagation, strip: int, element: int, sample: int) -> None:
    _observe_cells(work, strip, element)
    _measure_operators(work, strip, element)
    sums, rows, weight = work.sums, work.mesh.rows, work.weight[element]
    commutator, rho, _, incoherent = strips_of(work)
    hops = entries_of(work, work.hops, peierls.HOPS, strip, element)
    velocity = entries_of(work, work.velocity, peierls.VELOCITY, strip, element)
    half_way = entries_of(work, work.half_way, peierls.HALF_WAY, strip, element)
    quarter_way = entries_of(work, work.quarter_way, peierls.QUARTER_WAY, strip, element)
    _add_vector(work, structs.VELOCITY, weight, velocity, 0, rho)
    _add_vector(work, structs.HALF_WAY, weight, half_way, 0, rho)
    _add_vector(work, structs.QUARTER_WAY, weight, quarter_way, 0, rho)
    _add_scalar(sums + structs.BAND_ENERGY * LANES, weight, hops, 0, rho)
    _add_scalar(sums + structs.BATH_POWER * LANES, weight, hops, 0, incoherent)
    if work.excitons:
        per_cell = weight / (rows * work.mesh.columns)
        _add_vector(work, structs.POSITION_RATE, per_cell, hops, 1, commutator)
    if work.hops.components > 1 + work.directions:
        _add_vector(work, structs.GRADIENT, weight, hops, 1 + work.directions, rho)
    if work.velocity.components > 3:
        _add_vector(work, structs.CURVATURE, weight, velocity, 3, rho)
    if strip == 0:
        home, rate = work.home + 2 * (sample * work.stored + element), as_floats(incoherent)
        delta = as_floats(work.state + element * rows * work.depth)
        remainder = as_floats(work.rounded_off + element)
        home[0], home[1] = complex(delta[0], delta[LANES]), complex(rate[0], rate[LANES])
        home[0] += complex(remainder[0], remainder[LANES])


@kernel
def record(work: Propagation, sample: int) -> None:
    """Gathers the lanes of each sum into this thread's row of samples, and clears them."""
    row = work.samples + sample * work.sample_width
    for i in range(work.sample_width):
        row[i] = 0.0
        for lane in range(i * LANES, (i + 1) * LANES):
            row[i] += work.sums[lane]
            work.sums[lane] = 0.0
    row[LOWEST] = row[LOWEST_HOLE] = 1.0
    for lane in range(LANES):
        row[LOWEST] = min(row[LOWEST], as_floats(work.least)[lane])
        row[LOWEST_HOLE] = min(row[LOWEST_HOLE], as_floats(work.least + 1)[lane])
    work.least[0] = work.least[1] = lanes(1.0, 0.0).real
