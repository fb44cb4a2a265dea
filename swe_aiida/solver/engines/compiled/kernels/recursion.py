"""The Lanczos recursion on the equation that `LinearisedEquation` states."""

import math

from .barrier import next_task, wait_for_team
from .fourier import hybrid_to_strip, strip_to_hybrid
from .k_space import add_hartree
from .matrices import area, elements_of, even, pack, put, tile, unpack
from .simd import as_floats, as_real_lanes, conj, dot, inline, kernel, lanes, times_i
from .star import blocks_of, hybrid_to_k, k_to_hybrid
from .structs import LANES, ComplexLanes, Floats, Ints, RealLanes, Recursion


@inline
def _to_orbitals(
    out: ComplexLanes, y: ComplexLanes, a: RealLanes, U: ComplexLanes, size: int, window: Ints
) -> None:
    """out = U_upper (a y) U_lower^+ + h.c., on and above the diagonal. Two more matrices follow."""
    n, lower, first_upper, upper = even(size), window[0], window[1], window[2]
    x, Ux = out + n * n, out + 2 * n * n
    # The second product is the larger one, so it runs over the fewer bands. The conjugate term
    # has the two sets of bands the other way round.
    if upper < lower:
        many, first_many, few, first_few, strides = lower, 0, upper, first_upper, (1, upper)
        for i in range(lower * upper):
            x[i] = conj(a[i] * y[i])
    else:
        many, first_many, few, first_few, strides = upper, first_upper, lower, 0, (upper, 1)
        for i in range(lower * upper):
            x[i] = a[i] * y[i]
    for orbital in range(0, n, 2):
        for band in range(0, few, 2):
            left = (U + (orbital * n + first_many), n, 1)
            right = (x + band * strides[0], strides[0], strides[1])
            put(Ux + (orbital * n + band), n, tile(left, right, many, False))
    V = U + first_few
    for i in range(0, n, 2):
        for j in range(i, n, 2):
            p = tile((Ux + i * n, n, 1), (V + j * n, n, 1), few, True)
            q = tile((V + i * n, n, 1), (Ux + j * n, n, 1), few, True)
            put(out + (i * n + j), n, (p[0] + q[0], p[1] + q[1], p[2] + q[2], p[3] + q[3]))


@inline
def _to_bands(Sigma: ComplexLanes, U: ComplexLanes, size: int, window: Ints) -> ComplexLanes:
    """conj(U_upper^+ Sigma U_lower) as [lower][upper], in the matrices that follow Sigma."""
    n, lower, first_upper, upper = even(size), window[0], window[1], window[2]
    out, SU = Sigma + n * n, Sigma + 2 * n * n
    few, first_few = min(lower, upper), 0 if lower < upper else first_upper
    for orbital in range(0, n, 2):
        for band in range(0, few, 2):
            right = (U + (first_few + band), 1, n)
            put(SU + (orbital * n + band), n, tile((Sigma + orbital * n, n, 1), right, size, False))
    # Sigma is Hermitian, so it may act on whichever bands are the fewer.
    left, right_bands = (U + first_upper, SU) if lower < upper else (SU, U)
    for i in range(0, lower, 2):
        for j in range(0, upper, 2):
            p = tile((left + j, 1, n), (right_bands + i, 1, n), size, True)
            put(out + (i * upper + j), upper, (p[0], p[2], p[1], p[3]))
    return out


@kernel
def _send(work: Recursion, k_strip: int, y: ComplexLanes) -> None:
    """Takes one k strip of a vector to the orbitals, and half-way to real space."""
    mesh, first = work.mesh, k_strip * work.mesh.columns
    U, pair = work.vectors + first * work.vectors_per_k, first * work.pairs_per_k
    for j in range(mesh.columns):
        delta = blocks_of(work, 0, k_strip) + j
        for block in range(work.blocks):
            size, window = work.sizes[block], work.windows + 3 * block
            _to_orbitals(work.matrices, y + pair, work.amplitude + pair, U, size, window)
            pack(delta, mesh.stride, work.matrices, size)
            U, delta = U + area(size), delta + elements_of(size) * mesh.stride
            pair += window[0] * window[2]
    k_to_hybrid(work, 0, k_strip)


@kernel
def _screen(work: Recursion, strip: int, element: int) -> None:
    """Sigma(R) = -W(R) delta(R), and the charges that the Hartree term needs."""
    x, rows = work.room, work.mesh.rows
    hybrid_to_strip(work, x, 0, strip, element)
    if strip == 0:
        work.home[element] = 1 / (rows * work.mesh.columns) * x[0]
    for row in range(rows):
        x[row] = -work.screened[(strip * work.stored + element) * rows + row] * x[row]
    strip_to_hybrid(work, x, 0, strip, element)


@kernel
def _receive(work: Recursion, k_strip: int, y: ComplexLanes, out: ComplexLanes) -> None:
    """Brings Sigma of one k strip back to the bands: out = G y."""
    mesh, first = work.mesh, k_strip * work.mesh.columns
    U, pair = work.vectors + first * work.vectors_per_k, first * work.pairs_per_k
    on_strip = hybrid_to_k(work, 0, k_strip)
    add_hartree(work, on_strip, work.home, 1)
    for j in range(mesh.columns):
        Sigma = on_strip + j
        for block in range(work.blocks):
            size, window = work.sizes[block], work.windows + 3 * block
            unpack(work.matrices, Sigma, mesh.stride, size, False)
            in_bands = _to_bands(work.matrices, U, size, window)
            for i in range(window[0] * window[2]):
                out[pair + i] = y[pair + i] + work.amplitude[pair + i] * conj(in_bands[i])
            U, Sigma = U + area(size), Sigma + elements_of(size) * mesh.stride
            pair += window[0] * window[2]


@kernel
def _overlap(work: Recursion, k_strip: int, x: ComplexLanes, y: ComplexLanes) -> float:
    total, length = lanes(0.0, 0.0).real, work.mesh.columns * work.pairs_per_k
    for i in range(k_strip * length, (k_strip + 1) * length):
        total += dot(x[i], y[i])
    as_real_lanes(work.matrices)[0] = work.mesh.k_weight[k_strip] * total
    overlap = 0.0
    for lane in range(LANES):
        overlap += as_floats(work.matrices)[lane]
    return overlap


@inline
def _norm(overlaps: Floats, k_strips: int, width: int) -> float:
    """Summed in one order by every thread, so that the thread count changes no digit."""
    square = 0.0
    for k_strip in range(k_strips):
        square += overlaps[k_strip * width]
    return math.sqrt(square) if square > 0 else 1.0  # the caller reports what went wrong


def recurse(work: Recursion, first: int, last: int) -> None:
    """Iteration n makes the unnormalised vector b_n q_n, G times it, and their overlaps.

    Iteration 0 takes its vector as it finds it in the first slot of `basis`.
    """
    k_strips, length = work.mesh.k_strips, work.mesh.columns * work.pairs_per_k
    whole, width = k_strips * length, 1 + work.velocity_count
    for n in range(first, last):
        y, metric = work.basis + (n & 1) * whole, work.basis + 2 * whole
        overlaps, before = work.overlaps + n * k_strips * width, -k_strips * width
        last_norm = _norm(overlaps + before, k_strips, width) if n > 0 else 1.0
        back = last_norm / _norm(overlaps + 2 * before, k_strips, width) if n > 1 else 0.0
        k_strip = next_task(work, k_strips)
        while k_strip >= 0:
            for i in range(k_strip * length, (k_strip + 1) * length if n > 0 else 0):
                y[i] = back * y[i] - times_i(1 / last_norm * work.frequency[i] * metric[i])
            _send(work, k_strip, y)
            k_strip = next_task(work, k_strips)
        wait_for_team(work)
        task = next_task(work, work.mesh.strips * work.stored)
        while task >= 0:
            _screen(work, task // work.stored, task % work.stored)
            task = next_task(work, work.mesh.strips * work.stored)
        wait_for_team(work)
        k_strip = next_task(work, k_strips)
        while k_strip >= 0:
            _receive(work, k_strip, y, metric)
            for i in range(width):
                x = work.velocities + (i - 1) * whole if i else metric
                overlaps[k_strip * width + i] = _overlap(work, k_strip, x, y)
            k_strip = next_task(work, k_strips)
        wait_for_team(work)
