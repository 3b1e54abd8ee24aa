"""Sets of rows as *blocks*: a first row, shifted, and a bit for it and each of the next 15."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from variegate.core.compiled.jit import inline, routine
from variegate.core.compiled.lanes import (
    CACHE_LINE,
    FLOATS,
    LANES,
    bit_count,
    broadcast,
    call,
    emit_bits,
    lanes_type,
    prefetch,
)
from variegate.core.compiled.structs import Bytes, Doubles, Floats, Ints, Longs

FULL_MASK = (1 << LANES) - 1
_AHEAD = 16
_I1, _I16, _I32, _I64 = (ir.IntType(bits) for bits in (1, 16, 32, 64))
_INTS = ir.VectorType(_I32, LANES)


def _parts(builder: Any, block: Any) -> tuple[Any, Any]:
    mask = builder.bitcast(builder.trunc(block, _I16), ir.VectorType(_I1, LANES))
    return builder.ashr(block, _I64(LANES)), mask


def _load(builder: Any, column: Any, block: Any) -> Any:
    """The block's values, and 0 in its other lanes, whose rows need not exist."""
    (first, mask), element = _parts(builder, block), column.type.pointee
    kind = ir.VectorType(element, LANES)
    pointer = builder.bitcast(builder.gep(column, [first]), kind.as_pointer())
    name = f"llvm.masked.load.v{LANES}{element.intrinsic_name}.p0"
    return call(builder, name, kind, pointer, _I32(1), mask, kind(None))


def _within(typing_context: Any, column: Any, block: Any, low: Any, high: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = _load(builder, *arguments[:2])
        above = builder.fcmp_ordered(">=", values, broadcast(builder, arguments[2]))
        below = builder.fcmp_ordered("<=", values, broadcast(builder, arguments[3]))
        return emit_bits(builder, builder.and_(above, below))

    return types.int64(column, types.int64, types.float64, types.float64), emit


def _sharing(typing_context: Any, column: Any, block: Any, bits: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = _load(builder, *arguments[:2])
        wanted = builder.trunc(arguments[2], values.type.element)
        shared = builder.and_(values, broadcast(builder, wanted))
        return emit_bits(builder, builder.icmp_signed("!=", shared, shared.type(None)))

    return types.int64(column, types.int64, types.int64), emit


def _store_compressed(builder: Any, target: Any, place: Any, values: Any, mask: Any) -> None:
    name = f"llvm.experimental.vector.compress.v{LANES}{values.type.element.intrinsic_name}"
    kept = call(builder, name, values.type, values, mask, values.type(ir.Undefined))
    pointer = builder.bitcast(builder.gep(target, [place]), values.type.as_pointer())
    builder.store(kept, pointer, align=4)


def _store_lanes(typing_context: Any, target: Any, place: Any, block: Any, values: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        _store_compressed(
            builder, arguments[0], arguments[1], arguments[3], _parts(builder, arguments[2])[1]
        )

    return types.void(target, types.int64, types.int64, values), emit


def _looked_up(typing_context: Any, table: Any, column: Any, block: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        codes, values = _load(builder, *arguments[1:]), FLOATS(None)
        for lane in map(_I32, range(LANES)):
            value = builder.load(builder.gep(arguments[0], [builder.extract_element(codes, lane)]))
            values = builder.insert_element(values, value, lane)
        return values

    return lanes_type(table, column, types.int64), emit


def _weighted_sums(
    typing: Any, columns: Any, chosen: Any, weights: Any, count: Any, block: Any, start: Any
) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses, numbers, factors, terms, rows, first = arguments
        total = cgutils.alloca_once_value(builder, broadcast(builder, first))
        with cgutils.for_range(builder, terms) as term:
            number = builder.load(builder.gep(numbers, [term.index]))
            address = builder.load(builder.gep(addresses, [number]))
            values = _load(builder, builder.inttoptr(address, factors.type), rows)
            is_given = builder.fcmp_ordered("==", values, values)
            values = builder.select(is_given, values, values.type(None))
            weight = broadcast(builder, builder.load(builder.gep(factors, [term.index])))
            builder.store(builder.fadd(builder.load(total), builder.fmul(values, weight)), total)
        return builder.fptrunc(builder.load(total), FLOATS)

    return lanes_type(columns, chosen, weights, types.int64, types.int64, types.float64), emit


def _store_rows(typing_context: Any, rows: Any, place: Any, block: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        first, mask = _parts(builder, arguments[2])
        every = builder.add(broadcast(builder, builder.trunc(first, _I32)), _INTS([*range(LANES)]))
        _store_compressed(builder, arguments[0], arguments[1], every, mask)

    return types.void(rows, types.int64, types.int64), emit


within: Callable[[Doubles, int, float, float], int] = intrinsic(_within)
"""A bit for each of a block's values from a low to a high bound. NaN is not."""
sharing: Callable[[Longs | Bytes, int, int], int] = intrinsic(_sharing)
"""A bit for each of a block's values that has any of some bits."""
looked_up: Callable[[Floats, Ints, int], Any] = intrinsic(_looked_up)
"""A table's entry for each of a block's codes."""
weighted_sums: Callable[[Longs, Longs, Doubles, int, int, float], Any] = intrinsic(_weighted_sums)
"""For each of a block's rows, a start plus its weighted values in some columns, with NaN as 0."""
store_rows: Callable[[Ints, int, int], None] = intrinsic(_store_rows)
store_lanes: Callable[[Floats, int, int, Any], None] = intrinsic(_store_lanes)
"""Each stores what a block's bits choose, end to end, and may write to sixteen places."""


@inline
def narrowed(block: int, bits: int) -> int:
    return block & (bits | ~FULL_MASK)


@inline
def prefetch_block(column: int, blocks: Longs, place: int, count: int) -> None:
    """Of a column of 8-byte values, what the block some way after `place` will read."""
    address = column + 8 * (blocks[min(place + _AHEAD, count - 1)] >> LANES)
    prefetch(address + CACHE_LINE - 8)
    prefetch(address + 2 * CACHE_LINE - 8)


@routine
def list_rows(blocks: Longs, count: int, rows: Ints) -> int:
    """Returns how many there are. It may write to sixteen places beyond them."""
    listed = 0
    for place in range(count):
        store_rows(rows, listed, blocks[place])
        listed += bit_count(blocks[place] & FULL_MASK)
    return listed


def masks_of(blocks: NDArray[np.int64]) -> NDArray[np.uint8]:
    """A row of sixteen 0s and 1s for each block."""
    bits = np.unpackbits(blocks.astype("<u2").view(np.uint8), bitorder="little")
    return bits.reshape(-1, LANES)


def rows_in(blocks: NDArray[np.int64]) -> NDArray[np.int32]:
    places, lanes = np.nonzero(masks_of(blocks))
    return ((blocks[places] >> LANES) + lanes).astype(np.int32)
