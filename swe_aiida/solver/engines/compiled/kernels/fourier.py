"""X(k) = sum_R exp(i k.R) X(R) and back, on LANES transforms at once.

A transform has two halves: down the rows of a real-space strip, then along the columns of a
k strip. Between them is the hybrid representation. Both work in place, so k comes out in
digit-reversed order, which nothing minds: the tables in k space are stored in the same order.
"""

import cmath
import math
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import for_range, for_range_slice

from . import simd
from .simd import POINTERS, conj, inline, instruction, kernel, lanes, prefetch, wrap
from .structs import LANES, RADICES, ComplexLanes, Ints, Transform, Work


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


def _any_pass(
    sign: int, builder: ir.IRBuilder, x: Any, length: Any, entry: Any, twiddles: Any
) -> ir.Value:
    """One entry of a plan, with the butterfly of its radix; false if there is none."""
    radix, stride, first = (builder.load(builder.gep(entry, [length.type(i)])) for i in range(3))
    known, twiddled = ir.IntType(1)(0), builder.icmp_signed(">=", first, first.type(0))
    for size in RADICES:
        matches = builder.icmp_signed("==", radix, radix.type(size))
        known = builder.or_(known, matches)
        with builder.if_then(matches), builder.if_else(twiddled) as (with_twiddles, without):
            with with_twiddles:
                _emit_pass(builder, x, length, size, stride, builder.gep(twiddles, [first]), sign)
            with without:
                _emit_pass(builder, x, length, size, stride, None, sign)
    return known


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
        values = [wrap(builder, builder.load(slot)) for slot in slots]
        if sign > 0:
            values = dft(values, sign)
        for j in range(1, radix if twiddles else 0):
            index = builder.add(builder.mul(loop.index, word(radix)), word(j))
            turn = wrap(builder, builder.load(builder.gep(twiddles, [index])))
            values[j] = values[j] * (turn if sign > 0 else conj(turn))
        if sign < 0:
            values = dft(values, sign)
        for value, slot in zip(values, slots, strict=True):
            builder.store(value.value, slot)


_PASS = POINTERS["complex lanes"], types.int64, POINTERS["int"], POINTERS["complex scalar"]
_pass_to_k = instruction(types.boolean(*_PASS))(partial(_any_pass, +1))
_pass_to_real = instruction(types.boolean(*_PASS))(partial(_any_pass, -1))


@kernel
def _general_pass(
    plan: Transform, entry: Ints, x: ComplexLanes, spare: ComplexLanes, to_k: bool
) -> None:
    """Any radix, straight from the definition."""
    radix, stride, roots = entry[0], entry[1], plan.twiddles + entry[3]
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
def transform(plan: Transform, x: ComplexLanes, spare: ComplexLanes, to_k: bool) -> None:
    """The way back lacks the factor 1 / N."""
    for index in range(plan.passes):
        entry = plan.plan + 4 * (index if to_k else plan.passes - 1 - index)
        if to_k:
            done = _pass_to_k(x, plan.length, entry, plan.twiddles)
        else:
            done = _pass_to_real(x, plan.length, entry, plan.twiddles)
        if not done:
            _general_pass(plan, entry, x, spare, to_k)


@inline
def hybrid_of(work: Work, matrix: int, k_strip: int) -> ComplexLanes:
    members = (matrix * work.mesh.k_strips + k_strip) * work.star.size
    return work.hybrid + members * work.stored * work.mesh.stride


@kernel
def strip_to_hybrid(work: Work, x: ComplexLanes, matrix: int, strip: int, element: int) -> None:
    mesh = work.mesh
    hybrid = hybrid_of(work, matrix, 0) + (element * mesh.stride + strip * LANES)
    transform(mesh.down_rows, x, work.butterfly, True)
    x[mesh.rows] = lanes(0.0, 0.0)  # for the lanes that pad
    for i in range(mesh.k_strips * work.star.size):
        simd.transpose_from_rows(hybrid + i * work.stored * mesh.stride, x, mesh.k_rows + i * LANES)


@kernel
def hybrid_to_strip(work: Work, x: ComplexLanes, matrix: int, strip: int, element: int) -> None:
    mesh = work.mesh
    hybrid = hybrid_of(work, matrix, 0) + (element * mesh.stride + strip * LANES)
    for i in range(mesh.k_strips * work.star.size):
        columns = hybrid + i * work.stored * mesh.stride
        simd.transpose_to_rows(x, columns, mesh.k_rows + i * LANES)
        for j in range(LANES):  # the next element's turn comes next
            prefetch(columns + (mesh.stride + j))
    transform(mesh.down_rows, x, work.butterfly, False)
