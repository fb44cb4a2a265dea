"""Between the blocks at the points of a k strip, and the hybrid representation of its star.

It is the second half of each Fourier transform, with the sums of `stored_elements.py`. In the
hybrid representation, conj(X(k)) is conj(X) of the opposite column.
"""

from .fourier import hybrid_of, transform
from .simd import add_product, conj, inline, kernel, lanes, prefetch
from .structs import Combinations, ComplexLanes, Mesh, Work


@kernel
def _combine(
    mesh: Mesh, sums: Combinations, element: int, target: ComplexLanes, sources: ComplexLanes
) -> None:
    """Four columns at a time, whose sums stay in registers."""
    first, columns = sums.first + 2 * element, mesh.columns
    for j in range(0, columns, 4):
        a = b = c = d = lanes(0.0, 0.0)
        for term in range(first[0], first[1]):
            x, f = sources + sums.source[term] * mesh.stride, sums.factor[term]
            i = sums.wrap + (sums.shift[term] + j)
            a, b = add_product(a, f, x[i[0]]), add_product(b, f, x[i[1]])
            c, d = add_product(c, f, x[i[2]]), add_product(d, f, x[i[3]])
        for term in range(first[1], first[2]):
            x, f = sources + sums.source[term] * mesh.stride, sums.factor[term]
            i = sums.wrap + (sums.shift[term] - j + 3 * columns - 3)
            a, b = add_product(a, f, conj(x[i[3]])), add_product(b, f, conj(x[i[2]]))
            c, d = add_product(c, f, conj(x[i[1]])), add_product(d, f, conj(x[i[0]]))
        target[j] = a
        if j + 1 < columns:
            target[j + 1] = b
        if j + 2 < columns:
            target[j + 2] = c
        if j + 3 < columns:
            target[j + 3] = d


@inline
def _add_phases(
    work: Work, k_strip: int, member: int, element: int, x: ComplexLanes, undo: bool
) -> None:
    star, columns = work.star, work.mesh.columns
    of_columns = star.column_phase + (k_strip * star.size + member) * columns
    of_shift = star.shift_phase[(k_strip * star.size + member) * work.stored + element]
    following = x + (work.mesh.stride if undo else -work.mesh.stride)
    for j in range(columns):
        phase = of_columns[j] * of_shift
        x[j] = (conj(phase) if undo else phase) * x[j]
        prefetch(following + j)


@inline
def blocks_of(work: Work, matrix: int, k_strip: int) -> ComplexLanes:
    """Where a matrix is worked on at k, as [element][column]. Even and odd ones lie apart."""
    if work.star.combined:
        return work.at_k + (matrix & 1) * work.elements * work.mesh.stride
    return hybrid_of(work, matrix, k_strip)


@kernel
def hybrid_to_k(work: Work, matrix: int, k_strip: int) -> ComplexLanes:
    star, mesh = work.star, work.mesh
    hybrid, blocks = hybrid_of(work, matrix, k_strip), blocks_of(work, matrix, k_strip)
    for stored in range(work.stored):
        for member in range(star.size if star.phased else 0):
            x = hybrid + (member * work.stored + stored) * mesh.stride
            _add_phases(work, k_strip, member, stored, x, True)
        for i in range(star.ready[stored], star.ready[stored + 1]):
            x = blocks + star.order[i] * mesh.stride
            if star.combined:
                _combine(mesh, star.to_blocks, star.order[i], x, hybrid)
            transform(mesh.along_columns, x, work.butterfly, True)
    return blocks


@kernel
def k_to_hybrid(work: Work, matrix: int, k_strip: int) -> None:
    star, mesh = work.star, work.mesh
    hybrid, blocks = hybrid_of(work, matrix, k_strip), blocks_of(work, matrix, k_strip)
    for stored in range(work.stored - 1, -1, -1):
        for i in range(star.ready[stored], star.ready[stored + 1]):
            x = blocks + star.order[i] * mesh.stride
            transform(mesh.along_columns, x, work.butterfly, False)
        for member in range(star.size):
            x = hybrid + (member * work.stored + stored) * mesh.stride
            if star.combined:
                _combine(mesh, star.to_stored, member * work.stored + stored, x, blocks)
            if star.phased:
                _add_phases(work, k_strip, member, stored, x, False)
