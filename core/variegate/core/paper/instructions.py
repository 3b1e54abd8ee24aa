"""The engine's sums and prefetch over rows of a matrix, and what else Numba cannot spell."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from variegate.core.compiled import sums
from variegate.core.compiled.jit import inline
from variegate.core.compiled.memory import prefetch_bytes
from variegate.core.compiled.structs import address_of, as_bytes

_INT32, _INT64, _FLOAT = ir.IntType(32), ir.IntType(64), ir.FloatType()


def _compiled(typer: Callable[..., Any]) -> Callable[..., Any]:
    function: Callable[..., Any] = intrinsic(typer)
    return function


@_compiled
def _row(typing: Any, matrix: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(matrix)(context, builder, arguments[0])
        width = builder.extract_value(array.shape, 1)
        return builder.gep(array.data, [builder.mul(arguments[1], width)])

    return types.CPointer(matrix.dtype)(matrix, types.int64), generate


@inline
def squared_gap(left: Any, i: int, right: Any, j: int) -> Any:
    """|left[i] − right[j]|²."""
    return np.float32(sums.squared_gap(_row(left, i), _row(right, j), right.shape[1], None))


@inline
def scaled_squared_gap(
    left: Any, i: int, right: Any, j: int, left_scale: Any, right_scale: Any
) -> Any:
    """|left_scale · left[i] − right_scale · right[j]|²."""
    return sums.scaled_squared_gap(
        _row(left, i), _row(right, j), right.shape[1], left_scale, right_scale
    )


@inline
def dot(left: Any, i: int, right: Any, j: int) -> Any:
    """left[i] · right[j]."""
    return np.float32(sums.dot(_row(left, i), _row(right, j), right.shape[1], None))


@inline
def prefetch(rows: Any, row: int) -> None:
    """Ask for `rows[row]`, be it a number or a row of a matrix."""
    size = rows.strides[0]
    prefetch_bytes(address_of(as_bytes(rows), row * size), size if rows.ndim > 1 else 1)


@_compiled
def is_8_bit(typing: Any, matrix: Any) -> Any:
    """A constant, so that the branch for the other element type is never optimised or emitted."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.get_constant(types.boolean, isinstance(matrix.dtype, types.Integer))

    return types.boolean(matrix), generate


@_compiled
def shift_up(typing: Any, values: Any, start: Any, stop: Any) -> Any:
    """Move `values[start:stop]` one place up."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array = context.make_array(values)(context, builder, arguments[0])
        source = builder.gep(array.data, [arguments[1]])
        count = builder.sub(arguments[2], arguments[1])
        cgutils.raw_memmove(
            builder, builder.gep(source, [_INT64(1)]), source, count, array.itemsize
        )

    return types.void(values, types.int64, types.int64), generate


@_compiled
def sortable_bits(typing: Any, value: Any) -> Any:
    """An integer that sorts as the float32 `value` does; its own bits, unless it is negative."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], _INT32)
        flip = builder.lshr(builder.ashr(bits, _INT32(31)), _INT32(1))
        return builder.sext(builder.xor(bits, flip), _INT64)

    return types.int64(types.float32), generate


@_compiled
def float_from_bits(typing: Any, bits: Any) -> Any:
    """Undo `sortable_bits`, for a value that was not negative."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(builder.trunc(arguments[0], _INT32), _FLOAT)

    return types.float32(types.int64), generate
