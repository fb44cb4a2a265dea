"""One plane's share of each observable, from tr(X rho) = sum_R conj(X(R)) rho(R)."""

from .fourier import strip_length
from .lanes import (
    accumulate,
    add_product,
    as_floats,
    conj,
    dot,
    inline,
    kernel,
    lanes,
    prefetch,
    times_i,
)
from .peierls import values_of
from .structs import (
    BAND_ENERGY,
    BATH_POWER,
    CURVATURE,
    EXCHANGE_ENERGY,
    EXCHANGE_GRADIENT,
    GRADIENT,
    HALF_WAY,
    HISTORY,
    LANES,
    LOWEST,
    LOWEST_HOLE,
    NORM,
    POPULATIONS,
    POSITION_RATE,
    QUARTER_WAY,
    VELOCITY,
    ComplexLanes,
    Floats,
    Ints,
    Lanes,
    Propagator,
    Stencil,
)

_ROWS_AHEAD = 8

# An operator on one strip and plane: its values, how many runs, their rows and their phases.
Runs = tuple[ComplexLanes, int, Ints, ComplexLanes]


@inline
def strips_of(work: Propagator) -> tuple[ComplexLanes, ComplexLanes, ComplexLanes, ComplexLanes]:
    """Room for rho_P or its commutator, for H, for delta_L or its spared part, and a spare."""
    first, length = work.member.strips, strip_length(work.shared.mesh)
    return first, first + length, first + 2 * length, first + 3 * length


@inline
def _runs(work: Propagator, stencil: Stencil, slot: int, strip: int, plane: int) -> Runs:
    values, runs = values_of(stencil, strip, plane, work.shared.copies.planes)
    return values, runs, stencil.row + stencil.first[strip], work.run_phases + slot * work.runs


@inline
def _add_components(sums: Floats, x: Lanes, y: Lanes, z: Lanes) -> None:
    accumulate(sums, x)
    accumulate(sums + LANES, y)
    accumulate(sums + 2 * LANES, z)


@inline
def _add_scalar(sums: Floats, weight: float, operator: Runs, field: ComplexLanes) -> None:
    values, runs, rows, phases = operator
    total = lanes(0.0, 0.0).real
    for run in range(runs):
        total += dot(phases[run] * values[run], field[rows[run]])
    accumulate(sums, weight * total)


@inline
def _add_vector(
    sums: Floats, weight: float, operator: Runs, first: int, field: ComplexLanes
) -> None:
    """The three components from `first` on."""
    values, runs, rows, phases = operator
    x = y = z = lanes(0.0, 0.0).real
    for run in range(runs):
        element = conj(phases[run]) * field[rows[run]]
        x += dot(values[first * runs + run], element)
        y += dot(values[(first + 1) * runs + run], element)
        z += dot(values[(first + 2) * runs + run], element)
    _add_components(sums, weight * x, weight * y, weight * z)


@kernel
def _observe_cells(work: Propagator, strip: int, plane: int) -> None:
    """The sums over all cells. Leaves rho_P in the second strip, and in the spare one what
    decoherence adds to its rate of change.

    Where the ground state adds only a constant to each observable, it is left out of rho_P: its
    large terms cancel, and their rounding would drown the weak harmonics.
    """
    shared, sums, rows = work.shared, work.sums, work.shared.mesh.rows
    weight, per_cell = shared.copies.weight[plane], 1 / (rows * shared.mesh.columns)
    _, rho, spared, incoherent = strips_of(work)
    at, moment = (strip * shared.copies.planes + plane) * rows, work.phases + 3 * rows
    norm = energy = power = x = y = z = lanes(0.0, 0.0).real
    for row in range(rows):
        delta, ground = shared.state[(at + row) * HISTORY], shared.ground[at + row]
        prefetch(shared.state + (at + row + _ROWS_AHEAD) * HISTORY)
        rho[row] = add_product(delta, work.phases[row], shared.wrapped[strip * rows + row] * ground)
        rate = lanes(0.0, 0.0)
        if shared.spares:
            kept = per_cell * (work.phases[row] * spared[row])
            rate = shared.dephasing * (kept - delta)
            if shared.spare_carriers:
                rate += shared.rates[at + row] * kept - shared.relaxation * kept
        if shared.damped:
            rate -= shared.rates[at + row] * delta
        incoherent[row] = rate
        norm += dot(delta, delta)
        if shared.excitons:
            Sigma = -shared.weights[at + row].real * delta
            energy += dot(Sigma, delta)
            power += dot(Sigma, rate)
            # tr(rho dSigma/dk): of rho only the ground state counts, since R W |delta|^2 is odd.
            product = times_i(Sigma * conj(ground))
            x += dot(moment[row], product)
            y += dot(moment[rows + row], product)
            z += dot(moment[2 * rows + row], product)
    accumulate(sums + NORM * LANES, weight * norm)
    accumulate(sums + EXCHANGE_ENERGY * LANES, weight / 2 * energy)
    accumulate(sums + BATH_POWER * LANES, weight * power)
    _add_components(sums + EXCHANGE_GRADIENT * LANES, weight * x, weight * y, weight * z)


@kernel
def _measure_operators(work: Propagator, strip: int, plane: int) -> None:
    """What delta adds to the expectation value of each of the user's operators, Eq. (63)."""
    shared, rows, planes = work.shared, work.shared.mesh.rows, work.shared.copies.planes
    at, first = (strip * planes + plane) * rows, POPULATIONS + shared.bands.bands_per_k
    for i in range(shared.operator_count):
        operator = shared.operators + (i * shared.mesh.strips * planes * rows + at)
        total = lanes(0.0, 0.0).real
        for row in range(rows):
            total += dot(work.phases[row] * operator[row], shared.state[(at + row) * HISTORY])
        accumulate(work.sums + (first + i) * LANES, shared.copies.weight[plane] * total)


@kernel
def observe(work: Propagator, strip: int, plane: int, sample: int) -> None:
    _observe_cells(work, strip, plane)
    _measure_operators(work, strip, plane)
    shared, sums, mesh = work.shared, work.sums, work.shared.mesh
    weight = shared.copies.weight[plane]
    per_cell = weight / (mesh.rows * mesh.columns)
    commutator, rho, _, incoherent = strips_of(work)

    hops = _runs(work, shared.hops, 0, strip, plane)
    probes = _runs(work, shared.probes, 2, strip, plane)
    half_way = _runs(work, shared.half_way, 3, strip, plane)
    quarter_way = _runs(work, shared.quarter_way, 4, strip, plane)
    _add_vector(sums + VELOCITY * LANES, weight, probes, 0, rho)
    _add_vector(sums + HALF_WAY * LANES, weight, half_way, 0, rho)
    _add_vector(sums + QUARTER_WAY * LANES, weight, quarter_way, 0, rho)
    _add_scalar(sums + BAND_ENERGY * LANES, weight, hops, rho)
    _add_scalar(sums + BATH_POWER * LANES, weight, hops, incoherent)
    if shared.excitons:
        _add_vector(sums + POSITION_RATE * LANES, per_cell, hops, 1, commutator)
        _add_vector(sums + GRADIENT * LANES, weight, hops, 4, rho)
    if shared.probes.components > 3:
        _add_vector(sums + CURVATURE * LANES, weight, probes, 3, rho)
    if strip == 0 and shared.charge_column[plane] >= 0:
        charge = shared.charges + 2 * (
            sample * shared.hartree.sources + shared.charge_column[plane]
        )
        delta, rate = as_floats(shared.state + plane * mesh.rows * HISTORY), as_floats(incoherent)
        charge[0], charge[1] = complex(delta[0], delta[LANES]), complex(rate[0], rate[LANES])
        remainder = as_floats(shared.rounded_off + plane)
        charge[0] += complex(remainder[0], remainder[LANES])


@kernel
def record(work: Propagator, sample: int) -> None:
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
