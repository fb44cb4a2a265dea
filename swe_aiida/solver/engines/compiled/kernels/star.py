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
    for j in range(mesh.columns):
        target[j] = lanes(0.0, 0.0)
    for term in range(sums.first[element], sums.first[element + 1]):
        source, i = sources + sums.source[term] * mesh.stride, sums.shift[term]
        factor = sums.factor[term]
        if sums.conjugated[term]:
            for j in range(mesh.columns):
                target[j] = add_product(target[j], factor, conj(source[i]))
                i = i - 1 if i else mesh.columns - 1
        else:
            for j in range(mesh.columns):
                target[j] = add_product(target[j], factor, source[i])
                i = i + 1 if i + 1 < mesh.columns else 0


@inline
def _add_phases(work: Work, k_strip: int, element: int, x: ComplexLanes, undo: bool) -> None:
    """`element` counts through the stored ones of all members."""
    star, columns = work.star, work.mesh.columns
    of_columns = star.column_phase + (k_strip * star.size + element // work.stored) * columns
    of_shift = star.shift_phase[k_strip * star.size * work.stored + element]
    for j in range(columns):
        phase = of_columns[j] * of_shift
        x[j] = (conj(phase) if undo else phase) * x[j]
        prefetch(x + (work.mesh.stride + j))  # the next element's turn comes next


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
    for element in range(star.size * work.stored if star.phased else 0):
        _add_phases(work, k_strip, element, hybrid + element * mesh.stride, True)
    for element in range(work.elements):
        x = blocks + element * mesh.stride
        if star.combined:
            _combine(mesh, star.to_blocks, element, x, hybrid)
        transform(mesh.along_columns, x, work.butterfly, True)
    return blocks


@kernel
def k_to_hybrid(work: Work, matrix: int, k_strip: int) -> None:
    star, mesh = work.star, work.mesh
    hybrid, blocks = hybrid_of(work, matrix, k_strip), blocks_of(work, matrix, k_strip)
    for element in range(work.elements):
        transform(mesh.along_columns, blocks + element * mesh.stride, work.butterfly, False)
    for element in range(star.size * work.stored):
        x = hybrid + element * mesh.stride
        if star.combined:
            _combine(mesh, star.to_stored, element, x, blocks)
        if star.phased:
            _add_phases(work, k_strip, element, x, False)
