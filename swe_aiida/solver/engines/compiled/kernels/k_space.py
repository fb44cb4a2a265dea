"""The terms of the equation of motion that are local in k."""

from .copies import gather, planes_at, scatter
from .fourier import k_to_mixed, mixed_to_k, strip_length
from .lanes import (
    accumulate,
    add_product,
    as_floats,
    as_real_lanes,
    conj,
    dot,
    inline,
    kernel,
    lanes,
    lesser,
    times_i,
)
from .matrices import even, largest, mix, pack, planes_of, prefetch_column, put, tile, unpack
from .structs import (
    HISTORY,
    INTRABAND,
    LANES,
    POPULATIONS,
    ComplexLanes,
    Hartree,
    Propagator,
    RealLanes,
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
    N: Levels,
    T: ComplexLanes,
    size: int,
    U: ComplexLanes,
    joined: RealLanes,
    TU: ComplexLanes,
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
def add_intraband(work: Propagator, first: int, N: Levels, size: int) -> None:
    """tr(v N), for the bands from `first` on."""
    bands, (populations, coherences, width) = work.shared.bands, N
    for axis in range(3):
        total = lanes(0.0, 0.0).real
        for m in range(size):
            at = 3 * (first + m) + axis
            total += bands.velocity[at] * populations[m]
            for step in range(min(width, size - m - 1)):
                v = bands.level_velocity[at * bands.widest + step]
                total += dot(v, coherences[m * width + step])
        accumulate(work.sums + (INTRABAND + axis) * LANES, total)


@inline
def count_populations(work: Propagator, k: int, first: int, changes: RealLanes, size: int) -> None:
    """Adds to each band's total. A degenerate level shares its electrons evenly."""
    bands, least, points = work.shared.bands, work.least, work.shared.bands.points[k]
    totals = work.sums + POPULATIONS * LANES
    for m in range(size):
        at, change = first + m, points * changes[m]
        least[0] = lesser(least[0], bands.filling[at] + changes[m])
        least[1] = lesser(least[1], lanes(1.0, 0.0).real - bands.filling[at] - changes[m])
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
def _coherent_block(
    rho: ComplexLanes, H: ComplexLanes, pitch: int, size: int, scratch: ComplexLanes
) -> None:
    area = even(size) * even(size)
    unpack(scratch, H, pitch, size, False)
    unpack(scratch + area, rho, pitch, size, False)
    commutator(scratch + 2 * area, scratch, scratch + area, size)
    pack(rho, pitch, scratch + 2 * area, size)


@kernel
def _coherent(work: Propagator, rho: ComplexLanes, H: ComplexLanes, pitch: int) -> None:
    """rho becomes -i [H, rho] at one column of a k strip."""
    blocks, at = work.shared.blocks, 0
    for block in range(blocks.count):
        size = blocks.sizes[block]
        if size == 2:  # the same code, which the compiler can then unroll whole
            _coherent_block(rho + at, H + at, pitch, 2, work.member.matrices)
        else:
            _coherent_block(rho + at, H + at, pitch, size, work.member.matrices)
        at += planes_of(size) * pitch


@inline
def _in_bands_of_block(
    work: Propagator,
    delta: ComplexLanes,
    pitch: int,
    size: int,
    U: ComplexLanes,
    band: int,
    N: Levels,
) -> None:
    matrix, area = work.member.matrices, even(size) * even(size)
    unpack(matrix, delta, pitch, size, True)
    within_levels(N, matrix, size, U, work.shared.bands.joined + band, matrix + area)
    if work.shared.spares:
        in_orbitals(matrix, N, size, U, matrix + area)
        pack(delta, pitch, matrix, size)


@kernel
def _in_bands(work: Propagator, delta: ComplexLanes, pitch: int, k: int, sampling: bool) -> None:
    """Observes the bands at one column of a k strip. Where a dephasing spares the part within
    the levels, delta becomes that part."""
    blocks, bands = work.shared.blocks, work.shared.bands
    U, band, at = bands.vectors + k * bands.vectors_per_k, k * bands.bands_per_k, 0
    populations = as_real_lanes(work.member.matrices + 2 * largest(blocks))
    coherences = work.member.matrices + 3 * largest(blocks)
    for block in range(blocks.count):
        size = blocks.sizes[block]
        N = populations, coherences, bands.widths[k * blocks.count + block]
        if size == 2:
            _in_bands_of_block(work, delta + at, pitch, 2, U, band, N)
        else:
            _in_bands_of_block(work, delta + at, pitch, size, U, band, N)
        if sampling:
            add_intraband(work, band, N, size)
            count_populations(work, k, band, populations, size)
        U, band, at = U + even(size) * even(size), band + size, at + planes_of(size) * pitch


@kernel
def add_hartree(
    hartree: Hartree, H: ComplexLanes, pitch: int, home: ComplexLanes, home_pitch: int
) -> None:
    """Adds sum_b X_ab delta_bb(0) to H_aa at every k. `home` has R = 0 in its first lane."""
    for i in range(hartree.targets):
        row = hartree.coupling + 4 * i * hartree.sources
        first = second = 0.0
        for j in range(2 * hartree.sources):
            charge = as_floats(home + hartree.source[j >> 1] * home_pitch)[(j & 1) * LANES]
            first += row[j] * charge
            second += row[2 * hartree.sources + j] * charge
        H[hartree.target[i] * pitch] += lanes(first, second)


@kernel
def sweep_k_strip(work: Propagator, k_strip: int, sampling: bool) -> None:
    """Turns rho_P, H and delta_L of one k strip into the commutator and the spared part."""
    shared, member = work.shared, work.member
    mesh, blocks, copies, folded = shared.mesh, shared.blocks, shared.copies, member.folded
    planes, pitch, spare = blocks.planes, mesh.pitch, member.strips + 4 * strip_length(mesh)
    field = copies.planes * pitch
    mixed = shared.mixed + k_strip * 3 * field
    rho = planes_at(copies, mixed, member.planes)
    H = rho + planes * pitch

    gather(mesh, copies, member, k_strip, rho, mixed, 3 * field)
    gather(mesh, copies, member, k_strip, H, mixed + field, 3 * field)
    add_hartree(shared.hartree, H, pitch, shared.state, mesh.rows * HISTORY)
    mixed_to_k(mesh, k_strip, rho, 2 * planes, spare)
    for j in range(mesh.columns):
        if blocks.mirrored:
            folded_H = folded + blocks.fold.size // 2
            mix(blocks.fold, folded, 1, rho + j, pitch)
            mix(blocks.fold, folded_H, 1, H + j, pitch)
            prefetch_column(rho + (j + 1), 2 * planes, pitch)
            _coherent(work, folded, folded_H, blocks.mirrored)
            mix(blocks.unfold, rho + j, pitch, folded, 1)
        else:
            _coherent(work, rho + j, H + j, pitch)
    k_to_mixed(mesh, k_strip, rho, planes, spare)
    scatter(mesh, copies, member, k_strip, rho, mixed, 3 * field)

    if not (sampling or shared.spares):
        return
    delta = planes_at(copies, mixed + 2 * field, member.planes)
    gather(mesh, copies, member, k_strip, delta, mixed + 2 * field, 3 * field)
    mixed_to_k(mesh, k_strip, delta, planes, spare)
    for j in range(mesh.columns):
        k = k_strip * mesh.columns + j
        if blocks.mirrored:
            mix(blocks.fold, folded, 1, delta + j, pitch)
            prefetch_column(delta + (j + 1), planes, pitch)
            _in_bands(work, folded, blocks.mirrored, k, sampling)
            if shared.spares:
                mix(blocks.unfold, delta + j, pitch, folded, 1)
        else:
            _in_bands(work, delta + j, pitch, k, sampling)
    if shared.spares:
        k_to_mixed(mesh, k_strip, delta, planes, spare)
        scatter(mesh, copies, member, k_strip, delta, mixed + 2 * field, 3 * field)
