"""Tests of sixteen 64-bit values at an address, each giving a bit for each value that passes."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from variegate.core.compiled.lanes import LANES, broadcast, emit_bits


def _load(builder: Any, address: Any, kind: Any) -> Any:
    vector = ir.VectorType(kind, LANES)
    return builder.load(builder.inttoptr(address, vector.as_pointer()), align=8)


def _within(typing_context: Any, address: Any, low: Any, high: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = _load(builder, arguments[0], ir.DoubleType())
        above = builder.fcmp_ordered(">=", values, broadcast(builder, arguments[1]))
        below = builder.fcmp_ordered("<=", values, broadcast(builder, arguments[2]))
        return emit_bits(builder, builder.and_(above, below))

    return types.int64(types.int64, types.float64, types.float64), emit


def _sharing(typing_context: Any, address: Any, bits: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = _load(builder, arguments[0], ir.IntType(64))
        shared = builder.and_(values, broadcast(builder, arguments[1]))
        return emit_bits(builder, builder.icmp_signed("!=", shared, shared.type(None)))

    return types.int64(types.int64, types.int64), emit


within: Callable[[int, float, float], int] = intrinsic(_within)
"""Floats from a low to a high bound. NaN is not."""
sharing: Callable[[int, int], int] = intrinsic(_sharing)
"""Integers that have any of some bits."""
