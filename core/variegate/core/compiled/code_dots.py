"""The innermost loop: a query's dot products with the sixteen codes of one block.

A block's codes are cache lines. In each line every item has four bytes, and each byte holds
`8 // bits` dimensions, its planes. Dimension `(line * planes + plane) * 4 + byte` is there, so a
plane of a line meets four consecutive query bytes, and no sum crosses lanes. Eight-bit codes use
seven, so that AVX2's 16-bit sums cannot saturate.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from variegate.core.compiled.jit import inline, routine
from variegate.core.compiled.lanes import (
    CACHE_LINE,
    FLOATS,
    LANES,
    broadcast,
    call,
    emit_prefetch,
    lanes_type,
    prefetch,
)
from variegate.core.compiled.structs import Bytes, Chars

STEP = 32
"""Dimensions per turn of the loop; a code's width is a multiple of it."""

_I8, _I16, _I32, _I64 = (ir.IntType(bits) for bits in (8, 16, 32, 64))
_BYTES, _SHORTS = ir.VectorType(_I8, 4 * LANES), ir.VectorType(_I16, 2 * LANES)
_INTS = ir.VectorType(_I32, LANES)


def _constant(kind: Any, value: int) -> Any:
    return kind([value] * kind.count)


def _add_with_vnni(builder: Any, total: Any, line: Any, word: Any, shift: int, mask: int) -> Any:
    """Adds the products times `1 << shift`: one shift after the loop undoes that."""
    plane = builder.and_(builder.bitcast(line, _BYTES), _constant(_BYTES, mask << shift))
    query = builder.bitcast(broadcast(builder, word), _BYTES)
    return call(builder, "llvm.x86.avx512.vpdpbusd.512", _INTS, total, plane, query)


def _by_halves(builder: Any, name: str, result: Any, left: Any, right: Any) -> Any:
    """An AVX2 instruction on each half of `left`, with the same `right`."""
    count, kind = left.type.count // 2, ir.VectorType(result.element, result.count // 2)

    def pick(first: Any, second: Any, lanes: range) -> Any:
        return builder.shuffle_vector(first, second, ir.VectorType(_I32, len(lanes))(list(lanes)))

    low, high = (
        call(builder, f"llvm.x86.avx2.{name}", kind, pick(left, left, range(at, at + count)), right)
        for at in (0, count)
    )
    return pick(low, high, range(result.count))


def _pair_products(builder: Any, line: Any, word: Any, shift: int, mask: int, avx2: bool) -> Any:
    """The products of one plane, added in pairs to 16 bits."""
    shifted = builder.lshr(builder.bitcast(line, _SHORTS), _constant(_SHORTS, shift))
    if avx2:
        plane = builder.and_(builder.bitcast(shifted, _BYTES), _constant(_BYTES, mask))
        query = builder.bitcast(broadcast(builder, word, LANES // 2), ir.VectorType(_I8, 2 * LANES))
        return _by_halves(builder, "pmadd.ub.sw", _SHORTS, plane, query)
    eight, masks = _constant(_SHORTS, 8), _constant(_SHORTS, mask)
    query = builder.bitcast(broadcast(builder, word), _SHORTS)
    even = builder.mul(builder.and_(shifted, masks), builder.ashr(builder.shl(query, eight), eight))
    odd = builder.mul(builder.and_(builder.lshr(shifted, eight), masks), builder.ashr(query, eight))
    return builder.add(even, odd)


def _widen_pairs(builder: Any, shorts: Any, avx2: bool) -> Any:
    if avx2:
        ones = _constant(ir.VectorType(_I16, LANES), 1)
        return _by_halves(builder, "pmadd.wd", _INTS, shorts, ones)
    pairs, sixteen = builder.bitcast(shorts, _INTS), _constant(_INTS, 16)
    low = builder.ashr(builder.shl(pairs, sixteen), sixteen)
    return builder.add(low, builder.ashr(pairs, sixteen))


def _dots_for(bits: int) -> Callable[[Bytes, Chars, int, int], Any]:
    planes, mask = 8 // bits, min((1 << bits) - 1, 127)
    shifts = [group % planes * bits for group in range(STEP // 4)]

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        features = context.codegen().magic_tuple()[2].split(",")
        vnni, avx2 = "+avx512vnni" in features, "+avx2" in features
        lines = builder.bitcast(arguments[0], _INTS.as_pointer())
        words = builder.bitcast(arguments[1], _I32.as_pointer())
        # A total for each instruction of a turn, so that none waits for another.
        totals = [cgutils.alloca_once_value(builder, _INTS(None)) for _ in shifts]
        with cgutils.for_range(builder, builder.udiv(arguments[2], _I64(STEP))) as turn:
            turn_lines = builder.gep(lines, [builder.mul(turn.index, _I64(bits))])
            turn_words = builder.gep(words, [builder.mul(turn.index, _I64(len(shifts)))])
            ahead = builder.add(arguments[3], builder.mul(turn.index, _I64(bits * CACHE_LINE)))
            for line in range(bits):
                emit_prefetch(builder, builder.add(ahead, _I64(line * CACHE_LINE)))
            # A plane within a nibble is masked where it lies, and its sum is shifted once a turn.
            pairs = dict.fromkeys((shift % 4 for shift in shifts), _SHORTS(None))
            for group, shift in enumerate(shifts):
                line = builder.load(builder.gep(turn_lines, [_I64(group // planes)]), align=1)
                word = builder.load(builder.gep(turn_words, [_I64(group)]), align=1)
                if vnni:
                    total = builder.load(totals[group])
                    total = _add_with_vnni(builder, total, line, word, shift, mask)
                    builder.store(total, totals[group])
                    continue
                place = shift % 4
                products = _pair_products(builder, line, word, shift - place, mask << place, avx2)
                pairs[place] = builder.add(pairs[place], products)
                # Sixteen bits hold a whole turn of narrow codes, but one line of 7-bit ones.
                if bits == 8 or group == len(shifts) - 1:
                    parts = (builder.ashr(pairs[at], _constant(_SHORTS, at)) for at in pairs)
                    widened = _widen_pairs(builder, reduce(builder.add, parts), avx2)
                    builder.store(builder.add(builder.load(totals[0]), widened), totals[0])
                    pairs = dict.fromkeys(pairs, _SHORTS(None))
        result = _INTS(None)
        for total, shift in zip(totals, shifts, strict=True):
            result = builder.add(result, builder.ashr(builder.load(total), _constant(_INTS, shift)))
        return builder.sitofp(result, FLOATS)

    def dots(typing_context: Any, block: Any, query: Any, width: Any, following: Any) -> Any:
        return lanes_type(block, query, types.int64, types.int64), emit

    compiled: Callable[[Bytes, Chars, int, int], Any] = intrinsic(dots)
    return compiled


_dots_1, _dots_2, _dots_4, _dots_7 = map(_dots_for, (1, 2, 4, 8))


@routine
def code_dots(block: Bytes, query: Chars, width: int, bits: int, following: int) -> Any:
    """The dot product of `query` with each item's unsigned code.

    Line by line it asks for the block at `following`: all at once, the requests would queue.
    """
    tail = following + width * bits * (LANES // 8)
    prefetch(tail)
    prefetch(tail + CACHE_LINE)
    if bits == 1:
        return _dots_1(block, query, width, following)
    if bits == 2:
        return _dots_2(block, query, width, following)
    if bits == 4:
        return _dots_4(block, query, width, following)
    return _dots_7(block, query, width, following)


@inline
def code_bytes(width: int, bits: int) -> int:
    """The size of a block's codes. Two lines of floats follow: the biases, then the scales."""
    return width * bits * (LANES // 8)


@inline
def code_middle(bits: int) -> float:
    """The code that stands for zero."""
    return 63.0 if bits == 8 else ((1 << bits) - 1) / 2


def block_size(width: int, bits: int) -> int:
    return width * bits * (LANES // 8) + 2 * CACHE_LINE


block_bytes = inline(block_size)
"""`block_size`, for kernels."""
