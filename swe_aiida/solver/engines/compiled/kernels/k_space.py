"""The terms of the equation of motion that are local in k."""

from . import simd
from .matrices import area, elements_of, even, pack, put, tile, unpack
from .simd import accumulate, add_product, as_floats, conj, dot, inline, kernel, lanes, times_i
from .star import hybrid_to_k
from .structs import (
    DELTA,
    INTRABAND,
    LANES,
    POPULATIONS,
    ComplexLanes,
    Propagation,
    RealLanes,
    Work,
)

# A matrix between bands: its diagonal, and for each band so many elements to the right of that.
Levels = tuple[RealLanes, ComplexLanes, int]


@inline
def commutator(out: ComplexLanes, H: ComplexLanes, rho: ComplexLanes, size: int) -> None:
    """out = -i [H, rho], on and above the diagonal: the work of a single product."""
    n = even(size)
    for a in range(0, n, 2):
        for b in range(a, n, 2):
            p = tile((H + a * n, n, 1), (rho + b * n, n, 1), size, True)
            q = tile((rho + a * n, n, 1), (H + b * n, n, 1), size, True)
            top = times_i(q[0] - p[0]), times_i(q[1] - p[1])
            put(out + (a * n + b), n, (top[0], top[1], times_i(q[2] - p[2]), times_i(q[3] - p[3])))


@inline
def within_levels(
    N: Levels, T: ComplexLanes, size: int, U: ComplexLanes, joined: RealLanes, TU: ComplexLanes
) -> None:
    """N is what U^+ (T + T^+) U has within each degenerate level.

    T is triangular, so this is half a product.
    """
    n, (populations, coherences, width) = even(size), N
    for a in range(0, n, 2):
        for m in range(0, n, 2):
            corner = a * n + m
            put(TU + corner, n, tile((T + (a * n + a), n, 1), (U + corner, 1, n), size - a, False))
    for m in range(size):
        half = dot(U[m], TU[m])
        for a in range(1, size):
            half += dot(U[a * n + m], TU[a * n + m])
        populations[m] = half + half
    for m in range(size if width else 0):
        same_level = joined[m]
        for other in range(m + 1, min(m + width + 1, size)):
            coherence = lanes(0.0, 0.0)
            for a in range(size):
                coherence = add_product(coherence, conj(U[a * n + m]), TU[a * n + other])
                coherence = add_product(coherence, conj(TU[a * n + m]), U[a * n + other])
            coherences[m * width + other - m - 1] = same_level * coherence
            same_level = same_level * joined[other]


@inline
def in_orbitals(out: ComplexLanes, N: Levels, size: int, U: ComplexLanes, UN: ComplexLanes) -> None:
    """out = U N U^+, on and above the diagonal: the part of rho that dephasing spares."""
    n, (populations, coherences, width) = even(size), N
    for m in range(size):
        for a in range(n):
            UN[a * n + m] = populations[m] * U[a * n + m]
    for m in range(size if width else 0):
        for other in range(m + 1, min(m + width + 1, size)):
            coherence = coherences[m * width + other - m - 1]
            for a in range(size):
                UN[a * n + other] = add_product(UN[a * n + other], U[a * n + m], coherence)
                UN[a * n + m] = add_product(UN[a * n + m], U[a * n + other], conj(coherence))
    for a in range(0, n, 2):
        for b in range(a, n, 2):
            put(out + (a * n + b), n, tile((UN + a * n, n, 1), (U + b * n, n, 1), size, True))


@inline
def add_intraband(work: Propagation, first: int, N: Levels, size: int) -> None:
    """tr(v N), for the bands from `first` on."""
    bands, (populations, coherences, width) = work.bands, N
    for axis in range(work.directions):
        total = lanes(0.0, 0.0).real
        for m in range(size):
            at = work.directions * (first + m) + axis
            total += bands.velocity[at] * populations[m]
            for step in range(min(width, size - m - 1)):
                v = bands.level_velocity[at * bands.widest + step]
                total += dot(v, coherences[m * width + step])
        accumulate(work.sums + (INTRABAND + axis) * LANES, total)


@inline
def add_populations(work: Propagation, k_strip: int, first: int, N: Levels, size: int) -> None:
    """Adds to each band's total. A degenerate level shares its electrons evenly."""
    bands, least, changes = work.bands, work.least, N[0]
    totals = work.sums + POPULATIONS * LANES
    for m in range(size):
        at, change = first + m, work.mesh.k_weight[k_strip] * changes[m]
        least[0] = simd.lesser(least[0], bands.filling[at] + changes[m])
        least[1] = simd.lesser(least[1], lanes(1.0, 0.0).real - bands.filling[at] - changes[m])
        if bands.index[at] >= 0:
            accumulate(totals + bands.index[at] * LANES, change)
            continue
        changes[m] = change
        for lane in range(LANES):
            level = bands.level + 2 * (at * LANES + lane)
            start, members = level[0], level[1]
            for band in range(start, start + members):
                totals[band * LANES + lane] += as_floats(changes + m)[lane] / members


@inline
def _commute_block(
    work: Work, out: ComplexLanes, H: ComplexLanes, rho: ComplexLanes, rho_stride: int, size: int
) -> None:
    first, stride = work.matrices, work.mesh.stride
    second, third = first + area(size), first + 2 * area(size)
    unpack(first, H, stride, size, False)
    unpack(second, rho, rho_stride, size, False)
    commutator(third, first, second, size)
    pack(out, stride, third, size)


@kernel
def commute(
    work: Work, out: ComplexLanes, H: ComplexLanes, rho: ComplexLanes, rho_stride: int
) -> None:
    """out = -i [H, rho] at one column of a k strip. It may be either of the two."""
    for block in range(work.blocks):
        size = work.sizes[block]
        if size == 2:  # the same code, which the compiler can then unroll whole
            _commute_block(work, out, H, rho, rho_stride, 2)
        else:
            _commute_block(work, out, H, rho, rho_stride, size)
        passed = elements_of(size) * work.mesh.stride
        out, H, rho = out + passed, H + passed, rho + elements_of(size) * rho_stride


@inline
def _in_bands_of_block(
    work: Propagation, delta: ComplexLanes, size: int, U: ComplexLanes, band: int, N: Levels
) -> None:
    matrix, spare = work.matrices, work.matrices + area(size)
    unpack(matrix, delta, work.mesh.stride, size, True)
    within_levels(N, matrix, size, U, work.bands.joined + band, spare)
    if work.spares:
        in_orbitals(matrix, N, size, U, spare)
        pack(delta, work.mesh.stride, matrix, size)


@kernel
def _column_in_bands(
    work: Propagation, delta: ComplexLanes, k_strip: int, k: int, sampling: bool
) -> None:
    U, band = work.vectors + k * work.vectors_per_k, k * work.bands.count
    populations = simd.as_real_lanes(work.matrices + 2 * area(work.sizes[0]))
    coherences = work.matrices + 3 * area(work.sizes[0])
    for block in range(work.blocks):
        size = work.sizes[block]
        N = populations, coherences, work.bands.widths[k * work.blocks + block]
        if size == 2:
            _in_bands_of_block(work, delta, 2, U, band, N)
        else:
            _in_bands_of_block(work, delta, size, U, band, N)
        if sampling:
            add_intraband(work, band, N, size)
            add_populations(work, k_strip, band, N, size)
        U, band, delta = U + area(size), band + size, delta + elements_of(size) * work.mesh.stride


@kernel
def in_bands(work: Propagation, k_strip: int, sampling: bool) -> None:
    """Observes the bands on a k strip. Where a dephasing spares the part within the levels, delta
    becomes that part."""
    delta, columns = hybrid_to_k(work, DELTA, k_strip), work.mesh.columns
    for j in range(columns):
        _column_in_bands(work, delta + j, k_strip, k_strip * columns + j, sampling)


@kernel
def add_hartree(work: Work, H: ComplexLanes, home: ComplexLanes, home_stride: int) -> None:
    """Adds sum_b X_ab delta_bb(0) to H_aa on a k strip. `home` has R = 0 in its first lane."""
    hartree = work.hartree
    for i in range(hartree.targets):
        row = hartree.coupling + 4 * i * hartree.sources
        first = second = 0.0
        for j in range(2 * hartree.sources):
            charge = as_floats(home + hartree.source[j >> 1] * home_stride)[(j & 1) * LANES]
            first += row[j] * charge
            second += row[2 * hartree.sources + j] * charge
        for j in range(work.mesh.columns):
            H[hartree.target[i] * work.mesh.stride + j] += lanes(first, second)
