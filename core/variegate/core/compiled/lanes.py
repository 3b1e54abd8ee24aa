"""Sixteen float32s as one value, in generic LLVM vector code that suits any CPU."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
CACHE_LINE = 64
FLOATS = ir.VectorType(ir.FloatType(), LANES)
_I32 = ir.IntType(32)


class _Lanes(types.Type):  # type: ignore[misc]
    pass


lanes_type = _Lanes("lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, FLOATS)


def call(builder: Any, name: str, result: Any, *arguments: Any, **options: Any) -> Any:
    """Emit a call to an LLVM intrinsic."""
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, signature, name)
    return builder.call(function, arguments, **options)


def broadcast(builder: Any, value: Any, count: int = LANES) -> Any:
    """Emit a vector of `count` copies of a scalar."""
    empty = ir.VectorType(value.type, count)(ir.Undefined)
    first = builder.insert_element(empty, value, _I32(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(_I32, count)(None))


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == lanes_type:
        return value
    return broadcast(builder, context.cast(builder, value, kind, types.float32))


def _elementwise(result: Any, emit_operation: Callable[[Any, Any, Any], Any]) -> Any:
    """An operation on two values, each lanes or a number."""

    def operation(typing_context: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return emit_operation(
                builder,
                _as_lanes(context, builder, arguments[0], left),
                _as_lanes(context, builder, arguments[1], right),
            )

        return result(left, right), emit

    return intrinsic(operation)


def _define_operator(python_operator: Any, instruction: str) -> None:
    """Lowered directly: Numba's `overload` would compile a function for each use."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right = map(partial(_as_lanes, context, builder), arguments, signature.args)
        return getattr(builder, instruction)(left, right, flags=["contract"])

    type_callable(python_operator)(
        lambda context: lambda left, right: lanes_type if lanes_type in (left, right) else None
    )
    for kinds in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(python_operator, *kinds)(emit)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


def emit_bits(builder: Any, truths: Any) -> Any:
    """Emit an integer with a bit for each lane that is true."""
    return builder.zext(builder.bitcast(truths, ir.IntType(LANES)), ir.IntType(64))


def _emit_at_most(builder: Any, values: Any, limit: Any) -> Any:
    return emit_bits(builder, builder.fcmp_ordered("<=", values, limit))


def _emit_larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _emit_smaller(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), left, right)


def _emit_root(builder: Any, values: Any, floor: Any) -> Any:
    return call(builder, "llvm.sqrt.v16f32", FLOATS, _emit_larger(builder, values, floor))


at_most: Callable[[Any, Any], int] = _elementwise(types.int64, _emit_at_most)
"""A bit for each lane that is at most a limit. NaN is not."""
larger: Callable[[Any, Any], Any] = _elementwise(lanes_type, _emit_larger)
smaller: Callable[[Any, Any], Any] = _elementwise(lanes_type, _emit_smaller)
root: Callable[[Any, Any], Any] = _elementwise(lanes_type, _emit_root)
"""The square root of each lane, raised first to a floor."""


def _lanes_pointer(builder: Any, pointer: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [index]), FLOATS.as_pointer())


def _load(typing_context: Any, pointer: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_lanes_pointer(builder, *arguments), align=4)

    return lanes_type(pointer, types.int64), emit


def _store(typing_context: Any, pointer: Any, index: Any, values: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _lanes_pointer(builder, *arguments[:2]), align=4)

    return types.void(pointer, types.int64, values), emit


def _least(typing_context: Any, values: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lowest = call(builder, "llvm.vector.reduce.fmin.v16f32", ir.FloatType(), arguments[0])
        return builder.fpext(lowest, ir.DoubleType())

    return types.float64(values), emit


def _lowest_bit(typing_context: Any, mask: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.true_bit)

    return types.int64(types.int64), emit


def _bit_count(typing_context: Any, mask: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.int64), emit


def emit_prefetch(builder: Any, address: Any) -> None:
    pointer = builder.inttoptr(address, cgutils.voidptr_t)
    for_reading, all_levels, data_cache = _I32(0), _I32(3), _I32(1)
    call(builder, "llvm.prefetch.p0", ir.VoidType(), pointer, for_reading, all_levels, data_cache)


def _prefetch(typing_context: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        emit_prefetch(builder, arguments[0])

    return types.void(types.int64), emit


load: Callable[[Any, int], Any] = intrinsic(_load)
store: Callable[[Any, int, Any], None] = intrinsic(_store)
least: Callable[[Any], float] = intrinsic(_least)
lowest_bit: Callable[[int], int] = intrinsic(_lowest_bit)
bit_count: Callable[[int], int] = intrinsic(_bit_count)
prefetch: Callable[[int], None] = intrinsic(_prefetch)
