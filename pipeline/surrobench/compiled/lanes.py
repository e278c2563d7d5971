"""Eight float64 values that Numba treats as one number.

Rows here are a few dozen values long: too short for the compiler's own vectorizer, and too short
to repay a call into BLAS. `Lanes` supports + - * / with other lanes and with floats, and LLVM maps
it to whatever vector registers the processor has.
"""

import ctypes
import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from surrobench.arrays import Floats

WIDTH = 8
Lanes: TypeAlias = Any

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_MANTISSA_BITS = 52


def padded_zeros(*shape: int) -> Floats:
    """Zeros whose rows are rounded up to whole lanes and start on a cache line."""
    shape = (*shape[:-1], -(-shape[-1] // WIDTH) * WIDTH)
    buffer = np.zeros(math.prod(shape) + WIDTH)
    # Several times as fast as `buffer.ctypes.data`, which would dominate a small fit.
    address = ctypes.addressof(ctypes.c_char.from_buffer(buffer.data))
    return np.ndarray(shape, np.float64, buffer, -address % (8 * WIDTH))


def padded(values: Floats) -> Floats:
    result = padded_zeros(*values.shape)
    result[..., : values.shape[-1]] = values
    return result


class _LanesType(types.Type):
    pass


_LANES = _LanesType("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _DOUBLES)


def _as_lanes(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == _LANES:
        return value
    scalar = context.cast(builder, value, numba_type, types.float64)
    first = builder.insert_element(_DOUBLES(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _define_operator(operations: tuple[Callable[..., Any], ...], instruction: str) -> None:
    def typer(_: Any) -> Any:
        return lambda left, right: _LANES if _LANES in (left, right) else None

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = zip(arguments, signature.args, strict=True)
        left, right = (_as_lanes(context, builder, *operand) for operand in operands)
        return getattr(builder, instruction)(left, right, flags=["contract"])

    for operation in operations:
        type_callable(operation)(typer)
        for pair in ((_LANES, _LANES), (_LANES, types.Number), (types.Number, _LANES)):
            lower_builtin(operation, *pair)(lower)


_define_operator((operator.add, operator.iadd), "fadd")
_define_operator((operator.sub, operator.isub), "fsub")
_define_operator((operator.mul, operator.imul), "fmul")
_define_operator((operator.truediv,), "fdiv")


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, arguments[0])
    index = arguments[1]
    index = cgutils.unpack_tuple(builder, index) if hasattr(index_type, "types") else [index]
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(pointer, _DOUBLES.as_pointer())


def _call_llvm(builder: Any, name: str, result: Any, arguments: list[Any]) -> Any:
    function_type = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, function_type, f"llvm.{name}.v8f64")
    return builder.call(function, arguments, fastmath=["reassoc"] if "reduce" in name else [])


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The eight values of a padded array from `index` (an integer or a pair) on."""
    return _LANES(array, index), lambda c, b, s, a: b.load(_address(c, b, s, a), align=8)


@intrinsic
def scalar(_: Any, array: Any, index: Any) -> Any:
    """`array[index]` without the test for a negative index."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        return builder.load(builder.bitcast(address, ir.DoubleType().as_pointer()))

    return types.float64(array, index), lower


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.none(array, index, value), lower


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """One float in every lane."""
    return _LANES(value), lambda c, b, s, a: _as_lanes(c, b, a[0], s.args[0])


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes."""
    zero = ir.DoubleType()(0.0)
    return types.float64(value), lambda c, b, s, a: _call_llvm(
        b, "vector.reduce.fadd", zero.type, [zero, a[0]]
    )


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    return _LANES(value), lambda c, b, s, a: _call_llvm(b, "sqrt", _DOUBLES, [a[0]])


@intrinsic
def clip(_: Any, value: Any, lowest: Any, highest: Any) -> Any:
    """NaN stays NaN."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = arguments[0]
        for comparison, position in (("<", 1), (">", 2)):
            limit = _as_lanes(context, builder, arguments[position], signature.args[position])
            result = builder.select(builder.fcmp_ordered(comparison, result, limit), limit, result)
        return result

    return _LANES(value, lowest, highest), lower


def _shift_bits(builder: Any, value: Any, instruction: str) -> Any:
    bits = builder.bitcast(value, _INTEGERS)
    return builder.bitcast(getattr(builder, instruction)(bits, _INTEGERS(_MANTISSA_BITS)), _DOUBLES)


@intrinsic
def low_bits_as_exponent(_: Any, value: Any) -> Any:
    """2^(k − 1023), where k is the integer in the lowest bits of `value`."""
    return _LANES(value), lambda c, b, s, a: _shift_bits(b, a[0], "shl")


@intrinsic
def exponent_as_low_bits(_: Any, value: Any) -> Any:
    """2^52 + k + 1023, where 2^k ≤ value < 2^(k+1)."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        exponent = builder.bitcast(_shift_bits(builder, arguments[0], "lshr"), _INTEGERS)
        two_to_52 = _INTEGERS((1023 + _MANTISSA_BITS) << _MANTISSA_BITS)
        return builder.bitcast(builder.or_(exponent, two_to_52), _DOUBLES)

    return _LANES(value), lower
