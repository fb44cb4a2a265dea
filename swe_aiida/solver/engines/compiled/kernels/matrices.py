"""Small matrices at LANES k points, and their packing.

A Hermitian matrix of size m is stored as its elements above the diagonal, row by row, and
then its diagonal, two real numbers to one complex element. Unpacked, it is padded with zeros to
an even size, so that every product is made of 2 x 2 tiles that stay in registers.
"""

from .simd import add_product, conj, inline, lanes
from .structs import ComplexLanes, Lanes


@inline
def even(size: int) -> int:
    return size + (size & 1)


@inline
def elements_of(size: int) -> int:
    return size * (size - 1) // 2 + (size + 1) // 2


@inline
def area(size: int) -> int:
    return even(size) * even(size)


@inline
def unpack(matrix: ComplexLanes, packed: ComplexLanes, stride: int, size: int, upper: bool) -> None:
    """The Hermitian X; or, if `upper`, the triangular T for which X = T + T^+."""
    n, zero, at = even(size), lanes(0.0, 0.0), 0
    for a in range(size):
        for b in range(a + 1, size):
            matrix[a * n + b] = element = packed[at]
            if not upper:
                matrix[b * n + a] = conj(element)
            at += stride
    for a in range(0, n, 2):
        pair = 0.5 * packed[at] if upper else packed[at]
        matrix[a * n + a] = lanes(pair.real, 0.0)
        matrix[(a + 1) * n + a + 1] = lanes(pair.imag, 0.0)
        if upper:
            matrix[(a + 1) * n + a] = zero
        at += stride
    if size < n:
        for a in range(n):
            matrix[a * n + size] = matrix[size * n + a] = zero


@inline
def pack(packed: ComplexLanes, stride: int, matrix: ComplexLanes, size: int) -> None:
    """Reads the diagonal and what is above it."""
    n, at = even(size), 0
    for a in range(size):
        for b in range(a + 1, size):
            packed[at] = matrix[a * n + b]
            at += stride
    for a in range(0, n, 2):
        packed[at] = lanes(matrix[a * n + a].real, matrix[(a + 1) * n + a + 1].real)
        at += stride


@inline
def tile(
    x: tuple[ComplexLanes, int, int], y: tuple[ComplexLanes, int, int], terms: int, conjugate: bool
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """sum_c x[i, c] y[j, c] for i, j in (0, 1); each is a pointer and its strides in i and c."""
    left, left_next, left_step = x
    right, right_next, right_step = y
    t00 = t01 = t10 = t11 = lanes(0.0, 0.0)
    for c in range(terms):
        x0, x1 = left[c * left_step], left[c * left_step + left_next]
        y0, y1 = right[c * right_step], right[c * right_step + right_next]
        if conjugate:
            y0, y1 = conj(y0), conj(y1)
        t00, t01 = add_product(t00, x0, y0), add_product(t01, x0, y1)
        t10, t11 = add_product(t10, x1, y0), add_product(t11, x1, y1)
    return t00, t01, t10, t11


@inline
def put(corner: ComplexLanes, n: int, values: tuple[Lanes, Lanes, Lanes, Lanes]) -> None:
    corner[0], corner[1], corner[n], corner[n + 1] = values
