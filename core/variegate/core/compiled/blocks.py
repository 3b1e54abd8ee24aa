"""Sets of rows as *blocks*: a first row, shifted, and a bit for it and each of the next 15."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from variegate.core.compiled.jit import inline, routine
from variegate.core.compiled.lanes import LANES, bit_count, broadcast, call, emit_bits
from variegate.core.compiled.structs import Bytes, Doubles, Ints, Longs

FULL_MASK = (1 << LANES) - 1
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


def _store_rows(typing_context: Any, rows: Any, place: Any, block: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        first, mask = _parts(builder, arguments[2])
        every = builder.add(broadcast(builder, builder.trunc(first, _I32)), _INTS([*range(LANES)]))
        name = f"llvm.experimental.vector.compress.v{LANES}i32"
        target = builder.bitcast(builder.gep(arguments[0], [arguments[1]]), _INTS.as_pointer())
        builder.store(call(builder, name, _INTS, every, mask, _INTS(ir.Undefined)), target, align=4)

    return types.void(rows, types.int64, types.int64), emit


within: Callable[[Doubles, int, float, float], int] = intrinsic(_within)
"""A bit for each of a block's values from a low to a high bound. NaN is not."""
sharing: Callable[[Longs | Bytes, int, int], int] = intrinsic(_sharing)
"""A bit for each of a block's values that has any of some bits."""
_store_block: Callable[[Ints, int, int], None] = intrinsic(_store_rows)


@inline
def narrowed(block: int, bits: int) -> int:
    return block & (bits | ~FULL_MASK)


@routine
def list_rows(blocks: Longs, count: int, rows: Ints) -> int:
    """Returns how many there are. It may write to sixteen places beyond them."""
    listed = 0
    for place in range(count):
        _store_block(rows, listed, blocks[place])
        listed += bit_count(blocks[place] & FULL_MASK)
    return listed


def masks_of(blocks: NDArray[np.int64]) -> NDArray[np.uint8]:
    """A row of sixteen 0s and 1s for each block."""
    bits = np.unpackbits(blocks.astype("<u2").view(np.uint8), bitorder="little")
    return bits.reshape(-1, LANES)


def rows_in(blocks: NDArray[np.int64]) -> NDArray[np.int32]:
    places, lanes = np.nonzero(masks_of(blocks))
    return ((blocks[places] >> LANES) + lanes).astype(np.int32)
