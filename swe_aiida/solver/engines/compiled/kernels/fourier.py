"""X(k) = sum_R exp(i k.R) X(R) and back, on LANES transforms at once.

A transform has two halves: down the rows of a real-space strip, then along the columns of a
k strip. Between them the data is `mixed`. Both work in place, so k comes out in digit-reversed
order, which nothing minds: the tables in k space are stored in the same order.
"""

import cmath
import math
from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.cgutils import for_range, for_range_slice
from numba.core.typing import Signature

from .lanes import (
    complex_lanes,
    complex_scalar,
    conj,
    inline,
    intrinsic,
    kernel,
    lanes,
    prefetch,
    transpose_from_rows,
    transpose_to_rows,
    wrap,
)
from .structs import LANES, RADICES, ComplexLanes, Factors, Mesh, Transform


def dft(x: list[Any], sign: int) -> list[Any]:
    """y_k = sum_j exp(sign 2 pi i j k / n) x_j in few operations, for any kind of number."""
    n = len(x)
    if n == 2:
        return [x[0] + x[1], x[0] - x[1]]
    coprime = [p for p in range(2, n) if n % p == 0 and math.gcd(p, n // p) == 1]
    if coprime:  # Good and Thomas: no twiddles
        p, q = coprime[0], n // coprime[0]
        inner = [dft([x[(q * a + p * b) % n] for b in range(q)], sign) for a in range(p)]
        outer = [dft([row[k] for row in inner], sign) for k in range(q)]
        return [outer[k % q][k % p] for k in range(n)]
    p = next(p for p in range(2, n + 1) if n % p == 0)
    if p == n:
        return _odd_prime_dft(x, sign)
    q = n // p  # Cooley and Tukey
    inner = [dft(x[a::p], sign) for a in range(p)]
    outer = [dft([_turn(inner[a][k], a * k, n, sign) for a in range(p)], sign) for k in range(q)]
    return [outer[k % q][k // q] for k in range(n)]


def _turn(x: Any, steps: int, n: int, sign: int) -> Any:
    if steps == 0:
        return x
    return x * (sign * 1j if 4 * steps == n else cmath.exp(sign * 2j * math.pi * steps / n))


def _odd_prime_dft(x: list[Any], sign: int) -> list[Any]:
    n, half = len(x), range(1, len(x) // 2 + 1)
    even, odd = [x[j] + x[n - j] for j in half], [x[j] - x[n - j] for j in half]
    y = [sum(even, x[0])] * n
    for k in half:
        angles = [2 * math.pi * j * k / n for j in half]
        cosines = sum((e * math.cos(a) for e, a in zip(even, angles, strict=True)), x[0])
        first, *rest = (o * math.sin(a) for o, a in zip(odd, angles, strict=True))
        sines = sum(rest, first) * (sign * 1j)
        y[k], y[n - k] = cosines + sines, cosines - sines
    return y


def _passes_of_radices(sign: int) -> Any:
    """An intrinsic that runs one pass with the butterfly of its radix; false if there is none."""

    @intrinsic
    def run_pass(
        _: Any, x: Any, length: Any, radix: Any, stride: Any, twiddles: Any, twiddled: Any
    ) -> Any:
        def emit(
            context: BaseContext,
            builder: ir.IRBuilder,
            signature: Signature,
            values: Sequence[ir.Value],
        ) -> ir.Value:
            x, length, radix, stride, twiddles, twiddled = values
            known = ir.IntType(1)(0)
            for size in RADICES:
                matches = builder.icmp_signed("==", radix, radix.type(size))
                known = builder.or_(known, matches)
                with builder.if_then(matches), builder.if_else(twiddled) as branches:
                    for branch, table in zip(branches, (twiddles, None), strict=True):
                        with branch:
                            _emit_pass(builder, x, length, size, stride, table, sign)
            return known

        return types.boolean(x, length, radix, stride, twiddles, twiddled), emit

    return run_pass


def _emit_pass(
    builder: ir.IRBuilder, x: Any, length: Any, radix: int, stride: Any, twiddles: Any, sign: int
) -> None:
    """Decimation in frequency on the way to k, and in time on the way back."""
    word = stride.type
    with (
        for_range_slice(builder, word(0), length, builder.mul(stride, word(radix))) as (start, _),
        for_range(builder, stride) as loop,
    ):
        first = builder.gep(x, [builder.add(start, loop.index)])
        slots = [builder.gep(first, [builder.mul(stride, word(j))]) for j in range(radix)]
        values = [wrap(builder, complex_lanes, builder.load(slot)) for slot in slots]
        if sign > 0:
            values = dft(values, sign)
        for j in range(1, radix if twiddles else 0):
            index = builder.add(builder.mul(loop.index, word(radix)), word(j))
            turn = wrap(builder, complex_scalar, builder.load(builder.gep(twiddles, [index])))
            values[j] = values[j] * (turn if sign > 0 else turn.conjugate())
        if sign < 0:
            values = dft(values, sign)
        for value, slot in zip(values, slots, strict=True):
            builder.store(value.value, slot)


_pass_to_k, _pass_to_real = _passes_of_radices(+1), _passes_of_radices(-1)


@kernel
def _general_pass(
    plan: Transform, index: int, x: ComplexLanes, spare: ComplexLanes, to_k: bool
) -> None:
    """Any radix, straight from the definition."""
    entry = plan.plan + 4 * index
    radix, stride = entry[0], entry[1]
    roots: Factors = plan.twiddles + entry[3]
    for start in range(0, plan.length, radix * stride):
        for offset in range(stride):
            slots, turns = x + (start + offset), plan.twiddles + (entry[2] + offset * radix)
            for j in range(radix):
                spare[j] = slots[j * stride] if to_k else conj(slots[j * stride])
                if entry[2] >= 0 and not to_k:
                    spare[j] = turns[j] * spare[j]
            for k in range(radix):
                total, power = lanes(0.0, 0.0), 0
                for j in range(radix):
                    total += roots[power] * spare[j]
                    power += k - radix if power + k >= radix else k
                if entry[2] >= 0 and to_k:
                    total = turns[k] * total
                slots[k * stride] = total if to_k else conj(total)


@kernel
def to_k(plan: Transform, x: ComplexLanes, spare: ComplexLanes) -> None:
    for index in range(plan.passes):
        entry = plan.plan + 4 * index
        twiddles = plan.twiddles + entry[2]
        if not _pass_to_k(x, plan.length, entry[0], entry[1], twiddles, entry[2] >= 0):
            _general_pass(plan, index, x, spare, entry[0] > 0)


@kernel
def to_real(plan: Transform, x: ComplexLanes, spare: ComplexLanes) -> None:
    """Without the factor 1 / N."""
    for index in range(plan.passes - 1, -1, -1):
        entry = plan.plan + 4 * index
        twiddles = plan.twiddles + entry[2]
        if not _pass_to_real(x, plan.length, entry[0], entry[1], twiddles, entry[2] >= 0):
            _general_pass(plan, index, x, spare, entry[0] < 0)


@inline
def strip_length(mesh: Mesh) -> int:
    return mesh.rows + 1


@kernel
def strip_to_mixed(
    mesh: Mesh,
    strip: ComplexLanes,
    mixed: ComplexLanes,
    k_pitch: int,
    k_strips: int,
    spare: ComplexLanes,
) -> None:
    """`mixed` points at this strip's columns in the first k strip; `k_pitch` leads to the next."""
    to_k(mesh.down_rows, strip, spare)
    strip[mesh.rows] = lanes(0.0, 0.0)
    for k_strip in range(k_strips):
        transpose_from_rows(mixed + k_strip * k_pitch, strip, mesh.k_rows + k_strip * LANES)


@kernel
def mixed_to_strip(
    mesh: Mesh,
    strip: ComplexLanes,
    mixed: ComplexLanes,
    k_pitch: int,
    k_strips: int,
    spare: ComplexLanes,
) -> None:
    for k_strip in range(k_strips):
        transpose_to_rows(strip, mixed + k_strip * k_pitch, mesh.k_rows + k_strip * LANES)
        for i in range(LANES):  # the next plane's turn comes next
            prefetch(mixed + (k_strip * k_pitch + mesh.pitch + i))
    to_real(mesh.down_rows, strip, spare)


@kernel
def mixed_to_k(mesh: Mesh, k_strip: int, x: ComplexLanes, planes: int, spare: ComplexLanes) -> None:
    for plane in range(planes):
        columns = x + plane * mesh.pitch
        for j in range(mesh.columns * mesh.twisted):
            columns[j] = mesh.twist[k_strip * mesh.columns + j] * columns[j]
        to_k(mesh.along_columns, columns, spare)


@kernel
def k_to_mixed(mesh: Mesh, k_strip: int, x: ComplexLanes, planes: int, spare: ComplexLanes) -> None:
    for plane in range(planes):
        columns = x + plane * mesh.pitch
        to_real(mesh.along_columns, columns, spare)
        for j in range(mesh.columns * mesh.twisted):
            columns[j] = conj(mesh.twist[k_strip * mesh.columns + j]) * columns[j]
