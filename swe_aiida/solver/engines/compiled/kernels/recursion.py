"""The Lanczos recursion on the linearised equation (docs/physics/equations.md, "Conductivity").

A vector y holds the coherence of each pair of bands, scaled so that

    dy/dt = -i w G y,    G y = y + a U^+ Sigma[U (a y) U^+ + h.c.] U,

with w the pair's frequency and a its amplitude. The generator is antisymmetric in the product
Re(y^+ G y'), so the recursion has no diagonal: b' q' = -i w G q + b q_before.
"""

import math

from .barrier import share, wait_for_team
from .copies import gather, planes_at, scatter
from .fourier import k_to_mixed, mixed_to_k, mixed_to_strip, strip_length, strip_to_mixed
from .k_space import add_hartree
from .lanes import as_floats, as_real_lanes, conj, dot, inline, kernel, lanes, times_i
from .matrices import even, largest, mix, pack, planes_of, put, tile, unpack
from .structs import LANES, ComplexLanes, Floats, Ints, RealLanes, Recurser


@inline
def _to_orbitals(
    out: ComplexLanes,
    y: ComplexLanes,
    a: RealLanes,
    U: ComplexLanes,
    size: int,
    window: Ints,
    scratch: ComplexLanes,
) -> None:
    """out = U_upper (a y) U_lower^+ + h.c., on and above the diagonal."""
    n, lower, first_upper, upper = even(size), window[0], window[1], window[2]
    x, Ux = scratch, scratch + n * n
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
def _to_bands(
    out: ComplexLanes,
    Sigma: ComplexLanes,
    U: ComplexLanes,
    size: int,
    window: Ints,
    scratch: ComplexLanes,
) -> None:
    """out[lower, upper] = conj(U_upper^+ Sigma U_lower)."""
    n, lower, first_upper, upper = even(size), window[0], window[1], window[2]
    SU, few, first_few = scratch, min(lower, upper), 0 if lower < upper else first_upper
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


@kernel
def _send(work: Recurser, k_strip: int, vector: ComplexLanes) -> None:
    """Takes one k strip of a vector to the orbitals, and half-way to real space."""
    shared, mesh, blocks, member = work.shared, work.shared.mesh, work.shared.blocks, work.member
    copies, k_pitch, matrix = shared.copies, shared.copies.planes * mesh.pitch, member.matrices
    mixed = planes_at(copies, shared.mixed + k_strip * k_pitch, member.planes)
    for j in range(mesh.columns):
        k = k_strip * mesh.columns + j
        U, pair = shared.vectors + k * shared.vectors_per_k, k * shared.pairs_per_k
        planes, pitch = (member.folded, 1) if blocks.mirrored else (mixed + j, mesh.pitch)
        for block in range(blocks.count):
            size, window = blocks.sizes[block], shared.windows + 3 * block
            y, a = vector + pair, shared.amplitude + pair
            _to_orbitals(matrix, y, a, U, size, window, matrix + largest(blocks))
            pack(planes, pitch, matrix, size)
            U, planes = U + even(size) * even(size), planes + planes_of(size) * pitch
            pair += window[0] * window[2]
        if blocks.mirrored:
            mix(blocks.unfold, mixed + j, mesh.pitch, member.folded, 1)
    k_to_mixed(mesh, k_strip, mixed, blocks.planes, member.strips + strip_length(mesh))
    scatter(mesh, copies, member, k_strip, mixed, shared.mixed + k_strip * k_pitch, k_pitch)


@kernel
def _screen(work: Recurser) -> None:
    """Sigma(R) = -W(R) delta(R), and the charges that the Hartree term needs."""
    shared, mesh, planes = work.shared, work.shared.mesh, work.shared.copies.planes
    x, spare = work.member.strips, work.member.strips + strip_length(mesh)
    k_pitch, k_strips = planes * mesh.pitch, shared.copies.count * mesh.k_strips
    start, stop = share(work.member, mesh.strips * planes)
    for task in range(start, stop):
        strip, plane = task // planes, task % planes
        mixed = shared.mixed + (plane * mesh.pitch + strip * LANES)
        mixed_to_strip(mesh, x, mixed, k_pitch, k_strips, spare)
        if strip == 0:
            shared.home[plane] = 1 / (mesh.rows * mesh.columns) * x[0]
        for row in range(mesh.rows):
            x[row] = -shared.screened[task * mesh.rows + row] * x[row]
        strip_to_mixed(mesh, x, mixed, k_pitch, k_strips, spare)


@kernel
def _receive(work: Recurser, k_strip: int, vector: ComplexLanes, out: ComplexLanes) -> None:
    """Brings Sigma of one k strip back to the bands: out = G vector."""
    shared, mesh, blocks, member = work.shared, work.shared.mesh, work.shared.blocks, work.member
    copies, k_pitch, matrix = shared.copies, shared.copies.planes * mesh.pitch, member.matrices
    mixed = planes_at(copies, shared.mixed + k_strip * k_pitch, member.planes)
    gather(mesh, copies, member, k_strip, mixed, shared.mixed + k_strip * k_pitch, k_pitch)
    add_hartree(shared.hartree, mixed, mesh.pitch, shared.home, 1)
    mixed_to_k(mesh, k_strip, mixed, blocks.planes, member.strips + strip_length(mesh))
    in_bands = matrix + largest(blocks)
    for j in range(mesh.columns):
        k = k_strip * mesh.columns + j
        U, pair = shared.vectors + k * shared.vectors_per_k, k * shared.pairs_per_k
        planes, pitch = (member.folded, 1) if blocks.mirrored else (mixed + j, mesh.pitch)
        if blocks.mirrored:
            mix(blocks.fold, member.folded, 1, mixed + j, mesh.pitch)
        for block in range(blocks.count):
            size, window = blocks.sizes[block], shared.windows + 3 * block
            unpack(matrix, planes, pitch, size, False)
            _to_bands(in_bands, matrix, U, size, window, in_bands + largest(blocks))
            for i in range(window[0] * window[2]):
                out[pair + i] = vector[pair + i] + shared.amplitude[pair + i] * conj(in_bands[i])
            U, planes = U + even(size) * even(size), planes + planes_of(size) * pitch
            pair += window[0] * window[2]


@kernel
def _overlap(work: Recurser, k_strip: int, x: ComplexLanes, y: ComplexLanes) -> float:
    total, length = lanes(0.0, 0.0).real, work.shared.mesh.columns * work.shared.pairs_per_k
    for i in range(k_strip * length, (k_strip + 1) * length):
        total += dot(x[i], y[i])
    as_real_lanes(work.member.matrices)[0] = work.shared.points[k_strip] * total
    overlap = 0.0
    for lane in range(LANES):
        overlap += as_floats(work.member.matrices)[lane]
    return overlap


@inline
def _norm(overlaps: Floats, k_strips: int, width: int) -> float:
    """Summed in one order by every thread, so that the thread count changes no digit."""
    square = 0.0
    for k_strip in range(k_strips):
        square += overlaps[k_strip * width]
    return math.sqrt(square) if square > 0 else 1.0  # the caller reports what went wrong


def recurse(work: Recurser, first: int, last: int) -> None:
    """Iteration n makes the unnormalised vector b_n q_n, G times it, and their overlaps.

    Iteration 0 takes its vector as it finds it in the first slot of `basis`.
    """
    shared, mesh = work.shared, work.shared.mesh
    length, width = mesh.columns * shared.pairs_per_k, 1 + shared.probe_count
    whole, row = mesh.k_strips * length, mesh.k_strips * width
    start, stop = share(work.member, mesh.k_strips)
    for n in range(first, last):
        vector, metric = shared.basis + (n & 1) * whole, shared.basis + 2 * whole
        overlaps = shared.overlaps + n * row
        last_norm = _norm(overlaps + -row, mesh.k_strips, width) if n > 0 else 1.0
        back = last_norm / _norm(overlaps + -2 * row, mesh.k_strips, width) if n > 1 else 0.0
        for k_strip in range(start, stop):
            for i in range(k_strip * length, (k_strip + 1) * length if n > 0 else 0):
                forward = 1 / last_norm * shared.frequency[i] * metric[i]
                vector[i] = back * vector[i] - times_i(forward)
            _send(work, k_strip, vector)
        wait_for_team(work.member)
        _screen(work)
        wait_for_team(work.member)
        for k_strip in range(start, stop):
            _receive(work, k_strip, vector, metric)
            overlaps[k_strip * width] = _overlap(work, k_strip, vector, metric)
            for probe in range(shared.probe_count):
                against = shared.probes + probe * whole
                overlaps[k_strip * width + 1 + probe] = _overlap(work, k_strip, against, vector)
        wait_for_team(work.member)
