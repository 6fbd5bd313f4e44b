"""Vectors of 16 float32 for kernels, with + − * / between them.

The rows of a PSF are too short for LLVM to vectorise loops over them by itself. It does split these
vectors to suit any processor. An index counts elements from the start of a C-contiguous array of any
dimension, and nothing checks bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from gpumf.backends.numba_backend.jit import inline

LANES = 16
Vector = Any

_FLOAT, _INT = ir.FloatType(), ir.IntType(32)
_FLOATS, _INTS = ir.VectorType(_FLOAT, LANES), ir.VectorType(_INT, LANES)


class VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__("float32x16")


_vector = VectorType()


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _arithmetic(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def typer(context: Any) -> Any:
        return lambda a, b: _vector if a == _vector and b == _vector else None

    @lower_builtin(operation, VectorType, VectorType)
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*args, flags=("contract",))


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _arithmetic(getattr(operator, _name), _instruction)
    _arithmetic(getattr(operator, f"i{_name}"), _instruction)


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Turn ``emit(builder, *values)`` into an intrinsic's code; an array arrives as its data pointer."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = [
            context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
            for kind, value in zip(signature.args, args, strict=True)
        ]
        result = emit(builder, *values)
        return context.get_dummy_value() if signature.return_type == types.none else result

    return lower


def _splat(builder: Any, scalar: Any) -> Any:
    first = builder.insert_element(ir.VectorType(scalar.type, LANES)(None), scalar, _INT(0))
    return builder.shuffle_vector(first, first, _INTS(None))


def _at(builder: Any, data: Any, index: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(data, [index]), kind.as_pointer())


def _fold(builder: Any, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    for shift in (8, 4, 2, 1):
        order = _INTS([lane ^ shift for lane in range(LANES)])
        vector = combine(vector, builder.shuffle_vector(vector, vector, order))
    return builder.extract_element(vector, _INT(0))


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    return _vector(types.float32), _lowering(_splat)


@intrinsic
def lanes(typing: Any) -> Any:
    """0, 1, … 15."""
    return _vector(), _lowering(lambda builder: _FLOATS([float(lane) for lane in range(LANES)]))


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """From a float32 or int32 array."""
    if array.layout != "C" or array.dtype not in (types.float32, types.int32):
        return None
    kind = _FLOATS if array.dtype == types.float32 else _INTS

    def emit(builder: Any, data: Any, index: Any) -> Any:
        values = builder.load(_at(builder, data, index, kind), align=4, typ=kind)
        return values if kind is _FLOATS else builder.sitofp(values, _FLOATS)

    return _vector(array, types.intp), _lowering(emit)


@intrinsic
def peek(typing: Any, array: Any, index: Any) -> Any:
    """One element, with no test for a negative index."""
    return array.dtype(array, types.intp), _lowering(lambda b, data, index: b.load(b.gep(data, [index])))


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    if array.layout != "C" or array.dtype != types.float32:
        return None

    def emit(builder: Any, data: Any, index: Any, vector: Any) -> None:
        builder.store(vector, _at(builder, data, index, _FLOATS), align=4)

    return types.none(array, types.intp, _vector), _lowering(emit)


@intrinsic
def poke(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Set one element, with no test for a negative index."""

    def emit(builder: Any, data: Any, index: Any, value: Any) -> None:
        builder.store(value, builder.gep(data, [index]))

    return types.none(array, types.intp, array.dtype), _lowering(emit)


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to bring an element into the cache. It need not exist."""

    def emit(builder: Any, data: Any, index: Any) -> None:
        address = _at(builder, data, index, ir.IntType(8))
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, _INT(0), _INT(3), _INT(1))

    return types.none(array, types.intp), _lowering(emit)


@intrinsic
def pick(typing: Any, vector: Any, positions: Any) -> Any:
    """The lanes of ``vector`` at ``positions``, which are from 0 to 15 when rounded toward zero."""

    def emit(builder: Any, vector: Any, positions: Any) -> Any:
        indices, result = builder.fptosi(positions, _INTS), _FLOATS(None)
        for lane in map(_INT, range(LANES)):
            value = builder.extract_element(vector, builder.extract_element(indices, lane))
            result = builder.insert_element(result, value, lane)
        return result

    return _vector(_vector, _vector), _lowering(emit)


@intrinsic
def pair_sums(typing: Any, first: Any, second: Any) -> Any:
    """The sums of neighbouring lanes: eight from ``first``, and then eight from ``second``."""

    def emit(builder: Any, first: Any, second: Any) -> Any:
        even, odd = (_INTS(list(range(start, 2 * LANES, 2))) for start in (0, 1))
        return builder.fadd(*(builder.shuffle_vector(first, second, order) for order in (even, odd)))

    return _vector(_vector, _vector), _lowering(emit)


@intrinsic
def if_greater(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    def emit(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)

    return _vector(_vector, _vector, _vector, _vector), _lowering(emit)


@intrinsic
def greater_bits(typing: Any, a: Any, b: Any) -> Any:
    """An integer with a bit set for each lane in which a > b."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        return builder.zext(
            builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(LANES)), ir.IntType(64)
        )

    return types.int64(_vector, _vector), _lowering(emit)


@intrinsic
def lowest_bit(typing: Any, bits: Any) -> Any:
    return types.int64(types.int64), _lowering(lambda builder, bits: builder.cttz(bits, ir.IntType(1)(1)))


@intrinsic
def maximum(typing: Any, a: Any, b: Any) -> Any:
    return _vector(_vector, _vector), _lowering(_larger)


@intrinsic
def minimum(typing: Any, a: Any, b: Any) -> Any:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), a, b)

    return _vector(_vector, _vector), _lowering(emit)


@intrinsic
def sqrt(typing: Any, vector: Any) -> Any:
    return _vector(_vector), _lowering(lambda builder, v: _call(builder, "llvm.sqrt.v16f32", _FLOATS, v))


@intrinsic
def whole(typing: Any, vector: Any) -> Any:
    """Rounded toward zero."""
    return _vector(_vector), _lowering(lambda builder, v: builder.sitofp(builder.fptosi(v, _INTS), _FLOATS))


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    def emit(builder: Any, vector: Any) -> Any:
        return builder.fpext(_fold(builder, vector, builder.fadd), ir.DoubleType())

    return types.float64(_vector), _lowering(emit)


@intrinsic
def largest(typing: Any, vector: Any) -> Any:
    def emit(builder: Any, vector: Any) -> Any:
        return builder.fpext(_fold(builder, vector, lambda a, b: _larger(builder, a, b)), ir.DoubleType())

    return types.float64(_vector), _lowering(emit)


@intrinsic
def binary_exponent(typing: Any, vector: Any) -> Any:
    """The e for which vector / 2ᵉ is between √½ and √2, and 2⁻ᵉ."""
    pair = ir.ArrayType(_FLOATS, 2)

    def emit(builder: Any, vector: Any) -> Any:
        root_half, one, shift = (_INTS([value] * LANES) for value in (0x3F3504F3, 0x3F800000, 23))
        exponent = builder.ashr(builder.sub(builder.bitcast(vector, _INTS), root_half), shift)
        scale = builder.bitcast(builder.sub(one, builder.shl(exponent, shift)), _FLOATS)
        return builder.insert_value(
            builder.insert_value(pair(None), builder.sitofp(exponent, _FLOATS), 0), scale, 1
        )

    return types.UniTuple(_vector, 2)(_vector), _lowering(emit)


@inline
def load_some(array: Any, index: int, count: int) -> Vector:
    """The first ``count`` lanes, and zero in the rest, never reading past the end of the array."""
    if count >= LANES:
        return load(array, index)
    if index + LANES <= array.size:
        return if_greater(splat(count), lanes(), load(array, index), splat(0.0))
    vector = splat(0.0)
    for lane in range(min(count, LANES) - 1, -1, -1):
        vector = if_greater(splat(lane + 1), lanes(), splat(peek(array, index + lane)), vector)
    return vector


@inline
def padded(length: int) -> int:
    """``length`` rounded up to whole vectors."""
    return (length + LANES - 1) // LANES * LANES
