"""Teaches numba vectors of LANES real or complex numbers, pointers to them, and structs.

Left to itself, LLVM vectorises few of our loops. With these types a kernel reads like its
equation for one cell, and runs on LANES cells with each instruction on any processor.
"""

import operator
import os
from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any

import numba
import numba.extending
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.imputils import lower_getattr_generic
from numba.core.typing import Signature
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import lower_builtin, models, register_model, type_callable

from .structs import LANES, PRECISION_VARIABLE, Lanes, Struct

_SINGLE = os.environ.get(PRECISION_VARIABLE) == "single"
_BYTES, _NUMBER = (4, ir.FloatType()) if _SINGLE else (8, ir.DoubleType())
real_scalar = types.float32 if _SINGLE else types.float64
complex_scalar = types.complex64 if _SINGLE else types.complex128
_WORD, _INDEX = ir.IntType(64), ir.IntType(32)
_VECTOR, _DOUBLES = ir.VectorType(_NUMBER, LANES), ir.VectorType(ir.DoubleType(), LANES)
_PAIR = ir.LiteralStructType([_VECTOR, _VECTOR])

# The compiled code runs without Python or numba, so it may neither allocate nor raise.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cpython_wrapper": True}
kernel: Any = numba.njit(no_cfunc_wrapper=True, **_OPTIONS)  # type: ignore[call-overload]
inline: Any = numba.njit(no_cfunc_wrapper=True, forceinline=True, **_OPTIONS)  # type: ignore[call-overload]
intrinsic: Any = numba.extending.intrinsic


class Real:
    """A real vector while its instructions are being written."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder, self.value = builder, value

    def _emit(self, instruction: str, other: "Real | float") -> "Real":
        if isinstance(other, Complex):
            return NotImplemented
        right = other.value if isinstance(other, Real) else _VECTOR([float(other)] * LANES)
        # "contract" lets a product and a sum become one fused instruction.
        value = getattr(self.builder, instruction)(self.value, right, flags=("contract",))
        return Real(self.builder, value)

    def __add__(self, other: "Real") -> "Real":
        return self._emit("fadd", other)

    def __sub__(self, other: "Real") -> "Real":
        return self._emit("fsub", other)

    def __mul__(self, other: "Real | float") -> "Real":
        return self._emit("fmul", other)

    def __neg__(self) -> "Real":
        return Real(self.builder, self.builder.fneg(self.value))


class Complex:
    """A complex vector while its instructions are being written."""

    def __init__(self, real: Real, imag: Real) -> None:
        self.real, self.imag = real, imag

    @property
    def value(self) -> ir.Value:
        insert = self.real.builder.insert_value
        return insert(insert(_PAIR(ir.Undefined), self.real.value, 0), self.imag.value, 1)

    def __add__(self, other: "Complex") -> "Complex":
        return Complex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: "Complex") -> "Complex":
        return Complex(self.real - other.real, self.imag - other.imag)

    def __neg__(self) -> "Complex":
        return Complex(-self.real, -self.imag)

    def __mul__(self, other: Any) -> "Complex":
        if isinstance(other, Real | float):
            return Complex(self.real * other, self.imag * other)
        if other in (1j, -1j):
            turned = Complex(-self.imag, self.real)
            return turned if other == 1j else -turned
        return Complex(
            self.real * other.real - self.imag * other.imag,
            self.real * other.imag + self.imag * other.real,
        )

    __rmul__ = __mul__

    def conjugate(self) -> "Complex":
        return Complex(self.real, -self.imag)


class _LanesType(types.Type):
    pass


class StructType(types.Type):
    def __init__(self, struct: type[Struct]) -> None:
        self.struct = struct
        super().__init__(struct.__name__)


real_lanes, complex_lanes = _LanesType("real_lanes"), _LanesType("complex_lanes")
_ITEMS = {
    "int": types.int64,
    "float": types.float64,
    "complex": types.complex128,
    "real scalar": real_scalar,
    "complex scalar": complex_scalar,
    "real lanes": real_lanes,
    "complex lanes": complex_lanes,
}


@register_model(_LanesType)
@register_model(StructType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: types.Type) -> None:
        layouts: dict[types.Type, ir.Type] = {real_lanes: _VECTOR, complex_lanes: _PAIR}
        super().__init__(manager, kind, layouts.get(kind, _WORD.as_pointer()))


def wrap(builder: ir.IRBuilder, kind: types.Type, value: ir.Value) -> Any:
    """A scalar is repeated in every lane."""
    if kind == complex_lanes or isinstance(kind, types.Complex):
        part = kind.underlying_float if isinstance(kind, types.Complex) else real_lanes
        return Complex(*(wrap(builder, part, builder.extract_value(value, i)) for i in (0, 1)))
    if isinstance(kind, types.Float):
        return _repeated(builder, value if kind == real_scalar else builder.fptrunc(value, _NUMBER))
    return Real(builder, value)


def _repeated(builder: ir.IRBuilder, value: ir.Value) -> Real:
    first = builder.insert_element(ir.VectorType(value.type, LANES)(ir.Undefined), value, _INDEX(0))
    everywhere = ir.VectorType(_INDEX, LANES)([0] * LANES)
    return Real(builder, builder.shuffle_vector(first, first, everywhere))


def _define(function: Callable[..., Any], emit: Any, *signatures: tuple[Any, ...]) -> None:
    """Makes `function` callable in kernels. A signature is the arguments, then the result."""
    results = {signature[:-1]: signature[-1] for signature in signatures}
    typers: dict[int, Any] = {
        1: lambda a: results.get((a,)),
        2: lambda a, b: results.get((a, b)),
        3: lambda a, b, c: results.get((a, b, c)),
    }
    type_callable(function)(lambda _: typers[len(signatures[0]) - 1])

    def lower(
        _: Any, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        return emit(*map(wrap, [builder] * len(values), signature.args, values)).value

    for arguments in results:
        lower_builtin(function, *arguments)(lower)


def _only_in_kernels(name: str) -> Callable[..., Lanes]:
    def function(*_: Any) -> Lanes:
        raise TypeError(f"{name} can be called only inside a kernel")

    function.__name__ = function.__qualname__ = name
    return function


lanes, conj, times_i, dot = map(_only_in_kernels, ("lanes", "conj", "times_i", "dot"))
add_product, lesser = map(_only_in_kernels, ("add_product", "lesser"))


def _lesser(a: Real, b: Real) -> Real:
    return Real(
        a.builder, a.builder.select(a.builder.fcmp_ordered("<", a.value, b.value), a.value, b.value)
    )


def _add_product(total: Complex, a: Complex, b: Complex) -> Complex:
    """total + a b, in the order that makes four fused instructions."""
    real = total.real + a.real * b.real - a.imag * b.imag
    return Complex(real, total.imag + a.real * b.imag + a.imag * b.real)


_R, _C, _F = real_lanes, complex_lanes, types.float64
_REALS, _COMPLEXES = (_F, real_scalar, _R), (types.complex128, complex_scalar, _C)
for _operator in operator.add, operator.iadd, operator.sub, operator.isub:
    _emit = operator.add if _operator in (operator.add, operator.iadd) else operator.sub
    _define(_operator, _emit, (_R, _R, _R), (_C, _C, _C))
_define(
    operator.mul,
    operator.mul,
    *((a, _C, _C) for a in _REALS + _COMPLEXES),
    *((a, _R, _R) for a in _REALS),
)
_define(operator.neg, operator.neg, (_R, _R), (_C, _C))
_define(lanes, Complex, (_R, _R, _C), (_F, _F, _C), (_R, _F, _C))  # from its two parts
_define(conj, Complex.conjugate, (_C, _C))
_define(times_i, lambda z: z * 1j, (_C, _C))
_define(dot, lambda a, b: a.real * b.real + a.imag * b.imag, (_C, _C, _R))  # Re(conj(a) b)
_define(lesser, _lesser, (_R, _R, _R))
_define(add_product, _add_product, *((_C, a, _C, _C) for a in _COMPLEXES))


@type_callable(operator.add)
def _type_offset(_: Any) -> Any:
    def typer(pointer: Any, offset: Any) -> Any:
        valid = isinstance(pointer, types.CPointer) and isinstance(offset, types.Integer)
        return pointer if valid else None

    return typer


@lower_builtin(operator.add, types.CPointer, types.Integer)
def _offset(
    _: Any, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
) -> ir.Value:
    return builder.gep(values[0], [values[1]], inbounds=True)


def _reinterpret(item: types.Type) -> Any:
    @intrinsic
    def cast(_: Any, pointer: Any) -> Any:
        def emit(
            context: BaseContext,
            builder: ir.IRBuilder,
            signature: Signature,
            values: Sequence[ir.Value],
        ) -> ir.Value:
            return builder.bitcast(values[0], context.get_value_type(signature.return_type))

        return types.CPointer(item)(pointer), emit

    return cast


as_real_lanes, as_floats = _reinterpret(real_lanes), _reinterpret(real_scalar)


@intrinsic
def accumulate(_: Any, sums: Any, values: Any) -> Any:
    """Adds real lanes to as many doubles. Then the order of a long sum matters in no precision."""

    def emit(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        values: Sequence[ir.Value],
    ) -> None:
        total = builder.bitcast(values[0], _DOUBLES.as_pointer())
        more = builder.fpext(values[1], _DOUBLES) if _SINGLE else values[1]
        builder.store(builder.fadd(builder.load(total, align=8), more), total, align=8)

    return types.void(types.CPointer(types.float64), real_lanes), emit


@intrinsic
def rounded_product(_: Any, z: Any, parts: Any) -> Any:
    """z times LANES complex doubles, whose real parts come first. It is rounded only once."""

    def emit(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        values: Sequence[ir.Value],
    ) -> ir.Value:
        first = builder.bitcast(values[1], _DOUBLES.as_pointer())
        halves = (builder.load(builder.gep(first, [_WORD(i)]), align=8) for i in (0, 1))
        factor = Complex(*(_repeated(builder, builder.extract_value(values[0], i)) for i in (0, 1)))
        exact = factor * Complex(*(Real(builder, half) for half in halves))
        rounded = (builder.fptrunc(part.value, _VECTOR) for part in (exact.real, exact.imag))
        return Complex(*(Real(builder, part) for part in rounded)).value

    return complex_lanes(types.complex128, types.CPointer(types.float64)), emit


def _field_type(annotation: Any) -> types.Type:
    if annotation in (int, float):
        return _ITEMS[annotation.__name__]
    if hasattr(annotation, "__metadata__"):
        return types.CPointer(_ITEMS[annotation.__metadata__[0]])
    return StructType(annotation)


@infer_getattr
class _Fields(AttributeTemplate):
    key = StructType

    def generic_resolve(self, kind: Any, name: str) -> Any:  # type: ignore[override]
        return _field_type(kind.struct.__annotations__[name])


@infer_getattr
class _Parts(AttributeTemplate):
    key = _LanesType

    def generic_resolve(self, kind: Any, name: str) -> Any:  # type: ignore[override]
        return real_lanes if kind == complex_lanes and name in ("real", "imag") else None


@lower_getattr_generic(StructType)
def _get_field(
    context: BaseContext, builder: ir.IRBuilder, kind: Any, value: ir.Value, name: str
) -> ir.Value:
    index = [field.name for field in fields(kind.struct)].index(name)
    layout = context.get_value_type(_field_type(kind.struct.__annotations__[name]))
    field = builder.load(builder.bitcast(builder.gep(value, [_WORD(index)]), layout.as_pointer()))
    # Structs are frozen. Knowing that, LLVM reads a field once, and not after every store.
    field.set_metadata("invariant.load", builder.module.add_metadata([]))
    return field


@lower_getattr_generic(_LanesType)
def _get_part(_: Any, builder: ir.IRBuilder, kind: Any, value: ir.Value, name: str) -> ir.Value:
    return builder.extract_value(value, int(name == "imag"))


def _transposition(listed: int) -> Any:
    """target[i] in lane j becomes source[j] in lane i, for LANES complex vectors. Those of the
    target (0) or of the source (1) are the `listed` rows, and the others follow one another."""

    @intrinsic
    def transpose(_: Any, target: Any, source: Any, rows: Any) -> Any:
        def emit(
            context: BaseContext,
            builder: ir.IRBuilder,
            signature: Signature,
            values: Sequence[ir.Value],
        ) -> None:
            places = [[_WORD(i) for i in range(LANES)]] * 2
            places[listed] = [builder.load(builder.gep(values[2], [i])) for i in places[0]]
            for part in range(2):
                out, into = (
                    [builder.gep(values[side], [i, _INDEX(part)]) for i in places[side]]
                    for side in (0, 1)
                )
                for row, pointer in zip(_transposed(builder, into), out, strict=True):
                    builder.store(row, pointer)

        return types.void(target, source, rows), emit

    return transpose


def _transposed(builder: ir.IRBuilder, pointers: list[ir.Value]) -> list[ir.Value]:
    rows, width = [builder.load(pointer) for pointer in pointers], 1
    while width < LANES:  # swap the off-diagonal blocks of each width
        low = [j - width + LANES if j & width else j for j in range(LANES)]
        masks = [ir.VectorType(_INDEX, LANES)([j + s for j in low]) for s in (0, width)]
        rows = [
            builder.shuffle_vector(rows[i & ~width], rows[i | width], masks[i & width > 0])
            for i in range(LANES)
        ]
        width *= 2
    return rows


transpose_to_rows, transpose_from_rows = _transposition(0), _transposition(1)


@intrinsic
def prefetch(_: Any, pointer: Any) -> Any:
    """Asks for one complex vector to be brought near. Any address will do, even an invalid one."""

    def emit(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        values: Sequence[ir.Value],
    ) -> None:
        first = builder.bitcast(values[0], ir.IntType(8).as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [first.type, _INDEX, _INDEX, _INDEX])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for line in range(0, 2 * _BYTES * LANES, 64):  # to read, into the second cache, as data
            builder.call(fetch, [builder.gep(first, [_WORD(line)]), *map(_INDEX, (0, 2, 1))])

    return types.void(pointer), emit


@intrinsic
def atomic_increment(_: Any, counter: Any) -> Any:
    """Returns the value before."""

    def emit(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        values: Sequence[ir.Value],
    ) -> ir.Value:
        return builder.atomic_rmw("add", values[0], _WORD(1), "seq_cst")

    return types.int64(counter), emit


@intrinsic
def atomic_read(_: Any, counter: Any) -> Any:
    def emit(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        values: Sequence[ir.Value],
    ) -> ir.Value:
        return builder.load_atomic(values[0], "acquire", 8)

    return types.int64(counter), emit


@intrinsic
def yield_core(_: Any) -> Any:
    def emit(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        values: Sequence[ir.Value],
    ) -> None:
        kind = ir.FunctionType(_INDEX, [])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "sched_yield"), [])

    return types.void(), emit


@intrinsic
def sleep_microseconds(_: Any, duration: Any) -> Any:
    def emit(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        values: Sequence[ir.Value],
    ) -> None:
        kind = ir.FunctionType(_INDEX, [_INDEX])
        usleep = cgutils.get_or_insert_function(builder.module, kind, "usleep")
        builder.call(usleep, [builder.trunc(values[0], _INDEX)])

    return types.void(types.int64), emit
