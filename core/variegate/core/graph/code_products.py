"""The innermost loop: a vector's dot products with sixteen codes, wherever they lie."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from variegate.core.compiled.byte_products import add_products, filled, register_bytes
from variegate.core.compiled.lanes import CACHE_LINE, FLOATS, LANES, emit_prefetch, lanes_type
from variegate.core.compiled.structs import Bytes, Chars, Ints
from variegate.core.graph.graph_structs import TAIL_BYTES

AHEAD = 2 * LANES
"""How many codes ahead to prefetch."""
_AT_ONCE = 4
_I8, _I16, _I32, _I64 = (ir.IntType(bits) for bits in (8, 16, 32, 64))


def _pick(builder: Any, left: Any, right: Any, lanes: range) -> Any:
    return builder.shuffle_vector(left, right, ir.VectorType(_I32, len(lanes))(list(lanes)))


def _sum_each(builder: Any, totals: list[Any]) -> Any:
    """One vector of the sums of sixteen. Each step halves what is left of two at once."""
    count = totals[0].type.count
    while len(totals) * count > LANES:
        totals = [
            builder.add(*(_pick(builder, *pair, range(at, 2 * count, 2)) for at in (0, 1)))
            for pair in zip(totals[::2], totals[1::2], strict=True)
        ]
    return totals[0] if len(totals) == 1 else _pick(builder, *totals, range(LANES))  # type: ignore[call-arg]


def _emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    codes, width, low_levels, high_levels, rows, first, last = arguments
    size = register_bytes(context)
    chunk, words = ir.VectorType(_I8, size), ir.VectorType(_I16, size // 2)

    def code_at(offset: int) -> Any:
        place = builder.add(first, _I64(offset))
        place = builder.select(builder.icmp_signed("<", place, last), place, last)
        row = builder.sext(builder.load(builder.gep(rows, [place])), _I64)
        return builder.gep(codes, [builder.mul(row, width)])

    def load(pointer: Any, offset: Any, kind: Any) -> Any:
        return builder.load(
            builder.bitcast(builder.gep(pointer, [offset]), kind.as_pointer()), align=1
        )

    totals, tails = [], ir.VectorType(_I64, LANES)(None)
    for start in range(0, LANES, _AT_ONCE):
        lanes = range(start, start + _AT_ONCE)
        these, later = [code_at(lane) for lane in lanes], [code_at(lane + AHEAD) for lane in lanes]
        nothing = ir.VectorType(_I32, size // 4)(None)
        sums = [cgutils.alloca_once_value(builder, nothing) for _ in lanes]
        with cgutils.for_range_slice(builder, _I64(0), width, _I64(CACHE_LINE)) as (line, _):
            for code in later:
                emit_prefetch(builder, builder.ptrtoint(builder.gep(code, [line]), _I64))
            for part in range(0, CACHE_LINE, size):
                at = builder.add(line, _I64(part))
                levels = load(low_levels, at, chunk), load(high_levels, at, chunk)
                for code, total in zip(these, sums, strict=True):
                    both = load(code, at, words)
                    halves = (
                        builder.and_(builder.bitcast(half, chunk), filled(chunk, 15))
                        for half in (both, builder.lshr(both, filled(words, 4)))
                    )
                    pairs = list(zip(halves, levels, strict=True))
                    builder.store(add_products(context, builder, builder.load(total), pairs), total)
        totals += [builder.load(total) for total in sums]
        for lane, code in zip(lanes, these, strict=True):
            tail = load(code, builder.sub(width, _I64(TAIL_BYTES)), _I64)
            tails = builder.insert_element(tails, tail, _I32(lane))
    tails = builder.bitcast(tails, ir.VectorType(_I32, 2 * LANES))
    lengths, steps = (_pick(builder, tails, tails, range(at, 2 * LANES, 2)) for at in (0, 1))
    values = [
        builder.sitofp(_sum_each(builder, totals), FLOATS),
        builder.bitcast(lengths, FLOATS),
        builder.bitcast(steps, FLOATS),
        builder.sitofp(builder.and_(steps, filled(steps.type, 255)), FLOATS),
    ]
    return context.make_tuple(builder, signature.return_type, values)


def _typed(
    typing: Any, codes: Any, width: Any, low: Any, high: Any, rows: Any, first: Any, last: Any
) -> Any:
    word = types.int64
    return types.UniTuple(lanes_type, 4)(codes, word, low, high, rows, word, word), _emit


code_products: Callable[[Bytes, int, Chars, Chars, Ints, int, int], tuple[Any, Any, Any, Any]] = (
    intrinsic(_typed)
)
"""For the codes of `rows[first:]`: the products of their levels, then their lengths, steps and
residuals out of 255. Lanes beyond `rows[last]` repeat it."""
