"""Teaches numba vectors of LANES real or complex numbers, pointers to them, and structs.

Left to itself, LLVM vectorises few of our loops. With these types a kernel reads like its
equation for one cell, and runs on LANES cells with each instruction on any processor.
"""

import operator
import os
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic
from numba.core.typing import Signature
from numba.core.typing.templates import (
    AttributeTemplate,
    ConcreteTemplate,
    infer_getattr,
    infer_global,
)
from numba.extending import lower_builtin, models, register_model

from .structs import LANES, PRECISION_VARIABLE, Struct

_SINGLE = os.environ.get(PRECISION_VARIABLE) == "single"
_BYTES, _NUMBER = (4, ir.FloatType()) if _SINGLE else (8, ir.DoubleType())
_WORD, _INDEX = ir.IntType(64), ir.IntType(32)
_VECTOR, _DOUBLES = ir.VectorType(_NUMBER, LANES), ir.VectorType(ir.DoubleType(), LANES)
_PAIR = ir.LiteralStructType([_VECTOR, _VECTOR])

# The compiled code runs without Python or numba, so it may neither allocate nor raise.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cpython_wrapper": True}
kernel: Any = numba.njit(no_cfunc_wrapper=True, **_OPTIONS)  # type: ignore[call-overload]
inline: Any = numba.njit(no_cfunc_wrapper=True, forceinline=True, **_OPTIONS)  # type: ignore[call-overload]


class _LanesType(types.Type):
    pass


class StructType(types.Type):
    def __init__(self, struct: type[Struct]) -> None:
        self.fields = struct.__dataclass_fields__  # type: ignore[attr-defined]
        super().__init__(struct.__name__)


_R, _C, _F = _LanesType("real_lanes"), _LanesType("complex_lanes"), types.float64
ITEMS: dict[str, Any] = {  # for each kind of array in `structs`
    "int": types.int64,
    "float": types.float64,
    "complex": types.complex128,
    "real scalar": types.float32 if _SINGLE else types.float64,
    "complex scalar": types.complex64 if _SINGLE else types.complex128,
    "real lanes": _R,
    "complex lanes": _C,
}
POINTERS: dict[str, Any] = {kind: types.CPointer(item) for kind, item in ITEMS.items()}
_TO_INTS, _TO_DOUBLES, _TO_LANES = (POINTERS[kind] for kind in ("int", "float", "complex lanes"))


@register_model(_LanesType)
@register_model(StructType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: types.Type) -> None:
        super().__init__(manager, kind, {_R: _VECTOR, _C: _PAIR}.get(kind, _WORD.as_pointer()))  # type: ignore[call-overload]


def _field_type(annotation: Any) -> types.Type:
    if annotation in (int, float):
        return ITEMS[annotation.__name__]
    if hasattr(annotation, "__metadata__"):
        return POINTERS[annotation.__metadata__[0]]
    return StructType(annotation)


@infer_getattr
class _Fields(AttributeTemplate):
    key = StructType

    def generic_resolve(self, kind: Any, name: str) -> Any:  # type: ignore[override]
        return _field_type(kind.fields[name].type)


@lower_getattr_generic(StructType)
def _field(context: Any, builder: ir.IRBuilder, kind: Any, struct: ir.Value, name: str) -> ir.Value:
    word = builder.gep(struct, [_WORD(list(kind.fields).index(name))])
    layout = context.get_value_type(_field_type(kind.fields[name].type))
    field = builder.load(builder.bitcast(word, layout.as_pointer()))
    # Structs are frozen. Knowing that, LLVM reads a field once, and not after every store.
    field.set_metadata("invariant.load", builder.module.add_metadata([]))
    return field


@infer_getattr
class _Parts(AttributeTemplate):
    key = _LanesType

    def generic_resolve(self, kind: Any, name: str) -> Any:  # type: ignore[override]
        return _R if kind == _C and name in ("real", "imag") else None


@lower_getattr_generic(_LanesType)
def _part(_: Any, builder: ir.IRBuilder, kind: Any, value: ir.Value, name: str) -> ir.Value:
    return builder.extract_value(value, int(name == "imag"))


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
        return cgutils.make_anonymous_struct(self.real.builder, [self.real.value, self.imag.value])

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


def wrap(builder: ir.IRBuilder, value: ir.Value, number: ir.Type = _NUMBER) -> Any:
    """As a `Real` or a `Complex`. A scalar becomes such a `number`, repeated in every lane."""
    if isinstance(value.type, ir.LiteralStructType):
        return Complex(*(wrap(builder, builder.extract_value(value, i), number) for i in (0, 1)))
    if not isinstance(value.type, ir.VectorType):
        empty = ir.VectorType(number, LANES)(ir.Undefined)
        first = builder.insert_element(empty, builder.fptrunc(value, number), _INDEX(0))
        value = builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)([0] * LANES))
    return Real(builder, value)


def instruction(*signatures: Signature, called: Any = None) -> Callable[[Any], Any]:
    """Makes a function that writes LLVM's instructions with a builder callable in kernels, with
    the arguments after that. `called` is what the kernels call, if not the function itself."""

    def define(emit: Any) -> Any:
        function = called or emit
        cases = type("Cases", (ConcreteTemplate,), {"key": function, "cases": signatures})
        infer_global(function, types.Function(cases))
        for signature in signatures:
            lower = lower_builtin(function, *signature.args)
            lower(lambda _, builder, __, values: emit(builder, *values))
        return emit

    return define


def _arithmetic(*signatures: Signature, called: Any = None) -> Callable[[Any], Any]:
    """Likewise for a formula in `Real` and `Complex`."""

    def define(formula: Any) -> Any:
        def emit(builder: ir.IRBuilder, *values: ir.Value) -> ir.Value:
            return formula(*(wrap(builder, value) for value in values)).value

        instruction(*signatures, called=called or formula)(emit)
        return formula

    return define


_REALS = {_R, types.float64, ITEMS["real scalar"]}
_COMPLEXES = {_C, types.complex128, ITEMS["complex scalar"]}
for _plain, _in_place in (operator.add, operator.iadd), (operator.sub, operator.isub):
    _arithmetic(_R(_R, _R), _C(_C, _C))(_plain)
    _arithmetic(_R(_R, _R), _C(_C, _C), called=_in_place)(_plain)
_arithmetic(*(_R(a, _R) for a in _REALS), *(_C(a, _C) for a in _REALS | _COMPLEXES))(operator.mul)
_arithmetic(_R(_R), _C(_C))(operator.neg)


@_arithmetic(_C(_R, _R), _C(_F, _F), _C(_R, _F))
def lanes(real: Real, imag: Real) -> Complex:
    return Complex(real, imag)


@_arithmetic(_C(_C))
def conj(z: Complex) -> Complex:
    return Complex(z.real, -z.imag)


@_arithmetic(_C(_C))
def times_i(z: Complex) -> Complex:
    return z * 1j


@_arithmetic(_R(_C, _C))
def dot(a: Complex, b: Complex) -> Real:
    """Re(conj(a) b)."""
    return a.real * b.real + a.imag * b.imag


@_arithmetic(*(_C(_C, a, _C) for a in _COMPLEXES))
def add_product(total: Complex, a: Complex, b: Complex) -> Complex:
    """total + a b, in the order that makes four fused instructions."""
    real = total.real + a.real * b.real - a.imag * b.imag
    return Complex(real, total.imag + a.real * b.imag + a.imag * b.real)


@instruction(_R(_R, _R))
def lesser(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


@instruction(*(p(p, types.int64) for p in set(POINTERS.values())), called=operator.add)
def _offset(builder: ir.IRBuilder, pointer: ir.Value, items: ir.Value) -> ir.Value:
    return builder.gep(pointer, [items], inbounds=True)


@instruction(POINTERS["real lanes"](_TO_LANES))
def as_real_lanes(builder: ir.IRBuilder, pointer: ir.Value) -> ir.Value:
    return builder.bitcast(pointer, _VECTOR.as_pointer())


@instruction(POINTERS["real scalar"](_TO_LANES), POINTERS["real scalar"](POINTERS["real lanes"]))
def as_floats(builder: ir.IRBuilder, pointer: ir.Value) -> ir.Value:
    return builder.bitcast(pointer, _NUMBER.as_pointer())


@instruction(types.void(_TO_DOUBLES, _R))
def accumulate(builder: ir.IRBuilder, sums: ir.Value, values: ir.Value) -> None:
    """Adds real lanes to as many doubles. Then the order of a long sum matters in no precision."""
    total, more = builder.bitcast(sums, _DOUBLES.as_pointer()), builder.fpext(values, _DOUBLES)
    builder.store(builder.fadd(builder.load(total, align=8), more), total, align=8)


@instruction(_C(types.complex128, _TO_DOUBLES))
def rounded_product(builder: ir.IRBuilder, z: ir.Value, parts: ir.Value) -> ir.Value:
    """z times LANES complex doubles, whose real parts come first. It is rounded only once."""
    first = builder.bitcast(parts, _DOUBLES.as_pointer())
    halves = (builder.load(builder.gep(first, [_WORD(i)]), align=8) for i in (0, 1))
    exact = wrap(builder, z, ir.DoubleType()) * Complex(*(Real(builder, x) for x in halves))
    rounded = [builder.fptrunc(part.value, _VECTOR) for part in (exact.real, exact.imag)]
    return cgutils.make_anonymous_struct(builder, rounded)


@instruction(types.void(_TO_LANES, _TO_LANES, _TO_INTS))
def transpose_from_rows(builder: ir.IRBuilder, target: Any, source: Any, rows: Any) -> None:
    """target[i] in lane j becomes source[rows[j]] in lane i, for LANES vectors."""
    _transpose(builder, _vectors(builder, target), _vectors(builder, source, rows))


@instruction(types.void(_TO_LANES, _TO_LANES, _TO_INTS))
def transpose_to_rows(builder: ir.IRBuilder, target: Any, source: Any, rows: Any) -> None:
    _transpose(builder, _vectors(builder, target, rows), _vectors(builder, source))


def _vectors(builder: ir.IRBuilder, first: ir.Value, rows: Any = None) -> list[ir.Value]:
    places = [_WORD(i) for i in range(LANES)]
    if rows:
        places = [builder.load(builder.gep(rows, [i])) for i in places]
    return [builder.gep(first, [i]) for i in places]


def _transpose(builder: ir.IRBuilder, targets: list[ir.Value], sources: list[ir.Value]) -> None:
    for part in [_INDEX(0), _INDEX(0)], [_INDEX(0), _INDEX(1)]:
        rows = [builder.load(builder.gep(source, part)) for source in sources]
        for width in 1, 2, 4:  # swap the off-diagonal blocks of each width
            low = [j - width + LANES if j & width else j for j in range(LANES)]
            masks = [ir.VectorType(_INDEX, LANES)([j + s for j in low]) for s in (0, width)]
            rows = [
                builder.shuffle_vector(rows[i & ~width], rows[i | width], masks[i & width > 0])
                for i in range(LANES)
            ]
        for row, target in zip(rows, targets, strict=True):
            builder.store(row, builder.gep(target, part))


@instruction(types.void(_TO_LANES))
def prefetch(builder: ir.IRBuilder, pointer: ir.Value) -> None:
    """Asks for one complex vector to be brought near. Any address will do, even an invalid one."""
    first = builder.bitcast(pointer, cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [first.type, _INDEX, _INDEX, _INDEX])
    fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    for line in range(0, 2 * _BYTES * LANES, 64):  # to read, into the second cache, as data
        builder.call(fetch, [builder.gep(first, [_WORD(line)]), *map(_INDEX, (0, 2, 1))])


@instruction(types.int64(_TO_INTS))
def atomic_increment(builder: ir.IRBuilder, counter: ir.Value) -> ir.Value:
    """Returns the value before."""
    return builder.atomic_rmw("add", counter, _WORD(1), "seq_cst")


@instruction(types.int64(_TO_INTS))
def atomic_read(builder: ir.IRBuilder, counter: ir.Value) -> ir.Value:
    return builder.load_atomic(counter, "acquire", 8)
