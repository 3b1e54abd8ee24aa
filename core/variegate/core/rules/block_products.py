"""One vector's dot products with the sixteen hits of a block.

A block is cache lines, each with four dimensions of every hit, so that no sum crosses lanes.
Two lines of floats follow them.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from variegate.core.compiled.byte_products import add_products, register_bytes
from variegate.core.compiled.jit import inline
from variegate.core.compiled.lanes import CACHE_LINE, FLOATS, LANES, broadcast, lanes_type
from variegate.core.compiled.structs import Bytes, Chars

STEP = 32
"""Dimensions per turn of the loop; a block's width is a multiple of it."""
_I8, _I32, _I64 = (ir.IntType(bits) for bits in (8, 32, 64))


def _emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    size = register_bytes(context)
    chunk, parts, lines = ir.VectorType(_I8, size), CACHE_LINE // size, STEP // 4
    chunks = builder.bitcast(arguments[0], chunk.as_pointer())
    words = builder.bitcast(arguments[1], _I32.as_pointer())
    # A total for each instruction of a turn, so that none waits for another.
    nothing = ir.VectorType(_I32, size // 4)(None)
    totals = [cgutils.alloca_once_value(builder, nothing) for _ in range(lines)]
    with cgutils.for_range_slice(builder, _I64(0), arguments[2], _I64(STEP)) as (start, _):
        for offset in range(lines):
            line = builder.add(builder.lshr(start, _I64(2)), _I64(offset))
            word = builder.load(builder.gep(words, [line]), align=1)
            signed = builder.bitcast(broadcast(builder, word, size // 4), chunk)
            for part in range(parts):
                place = builder.add(builder.mul(line, _I64(parts)), _I64(part))
                pair = builder.load(builder.gep(chunks, [place]), align=1), signed
                total = totals[(offset * parts + part) % lines]
                builder.store(add_products(context, builder, builder.load(total), [pair]), total)
    sums = [reduce(builder.add, map(builder.load, totals[part::parts])) for part in range(parts)]
    whole = builder.shuffle_vector(sums[0], sums[-1], ir.VectorType(_I32, LANES)([*range(LANES)]))
    return builder.sitofp(whole, FLOATS)


def _typed(typing_context: Any, block: Any, levels: Any, width: Any) -> Any:
    return lanes_type(block, levels, types.int64), _emit


block_products: Callable[[Bytes, Chars, int], Any] = intrinsic(_typed)
"""The block's bytes are unsigned, and below 128."""


def block_size(width: int) -> int:
    return width * LANES + 2 * CACHE_LINE


block_bytes = inline(block_size)
"""`block_size`, for kernels."""
