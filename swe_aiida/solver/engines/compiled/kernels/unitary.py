"""exp(-i X) of a Hermitian matrix at LANES k points, and X -> U X U^+."""

from .matrices import area, even, put, tile
from .simd import conj, inline, kernel, lanes, times_i
from .structs import ComplexLanes, Floats, Lanes

Tile = tuple[Lanes, Lanes, Lanes, Lanes]


@inline
def _tile(A: ComplexLanes, B: ComplexLanes, a: int, b: int, size: int) -> Tile:
    """Of A B^+, from row a and column b on."""
    n = even(size)
    return tile((A + a * n, n, 1), (B + b * n, n, 1), size, True)


@inline
def _mirrored(t: Tile) -> Tile:
    return conj(t[0]), conj(t[2]), conj(t[1]), conj(t[3])


@inline
def _plus(t: Tile, factor: complex, corner: ComplexLanes, n: int) -> Tile:
    top = t[0] + factor * corner[0], t[1] + factor * corner[1]
    return top[0], top[1], t[2] + factor * corner[n], t[3] + factor * corner[n + 1]


@inline
def _add_to_diagonal(X: ComplexLanes, size: int, value: float) -> None:
    for a in range(size):
        X[a * even(size) + a] += lanes(value, 0.0)


@kernel
def _square(out: ComplexLanes, X: ComplexLanes, size: int) -> None:
    n = even(size)
    for a in range(0, n, 2):
        for b in range(a, n, 2):
            t = _tile(X, X, a, b, size)
            put(out + (b * n + a), n, _mirrored(t))
            put(out + (a * n + b), n, t)


@kernel
def _quartic(
    out: ComplexLanes, c: Floats, Y: ComplexLanes, Y2: ComplexLanes, spare: ComplexLanes, size: int
) -> None:
    """c0 + c1 Y + Y^2 (c2 + c3 Y + c4 Y^2). Matrices that commute take only half a product."""
    n, c1, c3, c4 = even(size), c[1], c[3], c[4]
    for i in range(area(size)):
        spare[i] = c3 * Y[i] + c4 * Y2[i]
    _add_to_diagonal(spare, size, c[2])
    for a in range(0, n, 2):
        for b in range(a, n, 2):
            t = _plus(_tile(Y2, spare, a, b, size), c1, Y + (a * n + b), n)
            put(out + (b * n + a), n, _mirrored(t))
            put(out + (a * n + b), n, t)
    _add_to_diagonal(out, size, c[0])


@inline
def _less_i_times(corner: ComplexLanes, n: int, t: Tile) -> None:
    corner[0] -= times_i(t[0])
    corner[1] -= times_i(t[1])
    corner[n] -= times_i(t[2])
    corner[n + 1] -= times_i(t[3])


@kernel
def exponentiate(
    U: ComplexLanes, X: ComplexLanes, cosine: Floats, sine: Floats, room: ComplexLanes, size: int
) -> None:
    """U = cos X - i sin X, with `room` for four matrices."""
    n, Y, Y2 = even(size), room, room + area(size)
    sine_over_X, spare = room + 2 * area(size), room + 3 * area(size)
    _square(Y, X, size)
    _square(Y2, Y, size)
    _quartic(U, cosine, Y, Y2, spare, size)
    _quartic(sine_over_X, sine, Y, Y2, spare, size)
    for a in range(0, n, 2):
        for b in range(a, n, 2):
            t = _tile(X, sine_over_X, a, b, size)
            _less_i_times(U + (a * n + b), n, t)
            if b > a:
                _less_i_times(U + (b * n + a), n, _mirrored(t))


@kernel
def turn(X: ComplexLanes, U: ComplexLanes, spare: ComplexLanes, size: int) -> None:
    """The Hermitian X becomes U X U^+, on and above the diagonal."""
    n = even(size)
    for a in range(0, n, 2):
        for b in range(0, n, 2):
            put(spare + (a * n + b), n, _tile(U, X, a, b, size))
    for a in range(0, n, 2):
        for b in range(a, n, 2):
            put(X + (a * n + b), n, _tile(spare, U, a, b, size))
