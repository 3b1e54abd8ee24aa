"""Sums over two vectors: the one copy of the arithmetic under every exact distance.

They take pointers of any types, and sum as widely as the left one asks: in float64 for float64, in
integers where both are integers, and else in float32. A uint16 stands for a float16. Integers are
exact, since 255² times the largest dimension fits 32 bits. All of it is generic LLVM IR, which each
CPU lowers to its best.

Given the address of a `following` vector rather than None, they prefetch it as they go.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from variegate.core.compiled.byte_products import filled, has_feature
from variegate.core.compiled.lanes import CACHE_LINE, call, emit_prefetch

_INT16, _INT32, _INT64 = ir.IntType(16), ir.IntType(32), ir.IntType(64)
_FLOAT, _DOUBLE = ir.FloatType(), ir.DoubleType()
_STEPS, _DOUBLE_STEPS = (64, 16, 1), (16, 1)
"""Components taken at a step: wide while the vector lasts, then narrower for its tail."""
_UNFUSED = ("nsz",)
"""A harmless flag, which stops Numba adding its own. Fused, equal rows would not cancel."""

Terms = Callable[[Any, Any, Any, Any], list[tuple[Any, Any]]]
"""From a builder, two vectors and the call's other arguments, the pairs to multiply and sum."""


@contextmanager
def _plain_loop(builder: Any, start: Any, stop: Any, step: int) -> Iterator[Any]:
    """A loop that LLVM leaves as written. These are short: unrolling only slows the compiler."""
    with cgutils.for_range_slice(builder, start, stop, _INT64(step)) as (index, _):
        yield index
        body = builder.block
    module = builder.module
    no_unrolling = module.add_metadata(["llvm.loop.unroll.disable"])
    hints = ir.MDValue(module, [], name=str(len(module.metadata)))
    hints.operands = (hints, no_unrolling)
    body.terminator.set_metadata("llvm.loop", hints)


def _from_halves(context: Any, builder: Any, bits: Any) -> Any:
    """Finite float16s as float32s. Without an instruction for it, LLVM would call a library."""
    floats, words = (ir.VectorType(kind, bits.type.count) for kind in (_FLOAT, _INT32))
    if has_feature(context, "f16c") or has_feature(context, "neon"):
        halves = ir.VectorType(ir.HalfType(), floats.count)
        return builder.fpext(builder.bitcast(bits, halves), floats)
    moved = builder.shl(builder.sext(bits, words), filled(words, 13))
    tiny = builder.bitcast(builder.and_(moved, filled(words, -0x70002000)), floats)
    return builder.fmul(tiny, floats([2.0**112] * floats.count), flags=_UNFUSED)


def _load(context: Any, builder: Any, pointer: Any, dtype: Any, lanes: int, kind: Any) -> Any:
    """`lanes` components, widened to `kind`."""
    stored = ir.VectorType(context.get_data_type(dtype), lanes)
    values = builder.load(builder.bitcast(pointer, stored.as_pointer()), align=1, typ=stored)
    if stored.element == kind:
        return values
    if dtype == types.uint16:
        values, dtype = _from_halves(context, builder, values), types.float32
    if dtype == types.float32:
        widen = builder.fpext
    elif kind == _INT16:
        widen = builder.sext if dtype.signed else builder.zext
    else:
        widen = builder.sitofp if dtype.signed else builder.uitofp
    return widen(values, ir.VectorType(kind, lanes))


def _pick(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INT32, len(lanes))(lanes))


def _integer_products(builder: Any, left: Any, right: Any) -> Any:
    """Multiply in 32 bits and add even to odd lanes: the pattern of `pmaddwd`."""
    lanes = left.type.count
    wide = ir.VectorType(_INT32, lanes)
    products = builder.mul(builder.sext(left, wide), builder.sext(right, wide))
    if lanes == 1:
        return products
    even, odd = (_pick(builder, products, list(range(first, lanes, 2))) for first in (0, 1))
    return builder.add(even, odd)


def _scaled(builder: Any, vector: Any, scale: Any) -> Any:
    first = builder.insert_element(vector.type(ir.Undefined), scale, _INT32(0))
    return builder.fmul(vector, _pick(builder, first, [0] * vector.type.count), flags=_UNFUSED)


def _add_lanes(builder: Any, vector: Any) -> Any:
    lanes, kind = vector.type.count, vector.type.element
    if kind == _INT32:
        return call(builder, f"llvm.vector.reduce.add.v{lanes}i32", _INT32, vector)
    name = f"llvm.vector.reduce.fadd.v{lanes}{kind.intrinsic_name}"
    return call(builder, name, kind, kind(-0.0), vector, fastmath=("reassoc",))


def _sums(terms: Terms, count: int, left: Any, right: Any, *others: Any) -> Any:
    """The signature and code of `count` sums. `others` start with `following` or are scales."""
    is_whole = len(others) == 1 and all(
        isinstance(one.dtype, types.Integer) for one in (left, right)
    )
    result = (
        types.int32 if is_whole else types.float64 if left.dtype == types.float64 else types.float32
    )
    is_fetching, size = others[:1] == (types.int64,), right.dtype.bitwidth // 8

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, width, start = context.get_value_type(result), arguments[2], _INT64(0)
        add = builder.add if is_whole else builder.fadd
        totals = [cgutils.alloca_once_value(builder, kind(0)) for _ in range(count)]
        for lanes in _DOUBLE_STEPS if kind == _DOUBLE else _STEPS:
            stop = builder.and_(width, _INT64(-lanes))
            with builder.if_then(builder.icmp_signed("<", start, stop)):
                zeros = ir.VectorType(kind, max(1, lanes // 2) if is_whole else lanes)(None)
                parts = [cgutils.alloca_once_value(builder, zeros) for _ in totals]
                with _plain_loop(builder, start, stop, lanes) as at:
                    for line in range(0, lanes * size if is_fetching else 0, CACHE_LINE):
                        offset = builder.add(builder.mul(at, _INT64(size)), _INT64(line))
                        emit_prefetch(builder, builder.add(arguments[3], offset))
                    a, b = (
                        _load(
                            context,
                            builder,
                            builder.gep(pointer, [at]),
                            one.dtype,
                            lanes,
                            _INT16 if is_whole else kind,
                        )
                        for pointer, one in zip(arguments, (left, right), strict=False)
                    )
                    for part, pair in zip(parts, terms(builder, a, b, arguments[3:]), strict=True):
                        step = (
                            _integer_products(builder, *pair) if is_whole else builder.fmul(*pair)
                        )
                        builder.store(add(builder.load(part), step), part)
                for part, total in zip(parts, totals, strict=True):
                    builder.store(
                        add(builder.load(total), _add_lanes(builder, builder.load(part))), total
                    )
            start = stop
        values = [builder.load(total) for total in totals]
        return (
            values[0] if count == 1 else context.make_tuple(builder, signature.return_type, values)
        )

    returned = result if count == 1 else types.UniTuple(result, count)
    return returned(left, right, types.int64, *others), generate


def _gaps(builder: Any, a: Any, b: Any, others: Any) -> list[tuple[Any, Any]]:
    if len(others) == 2:
        a, b = _scaled(builder, a, others[0]), _scaled(builder, b, others[1])
    gap = builder.sub(a, b) if a.type.element == _INT16 else builder.fsub(a, b, flags=_UNFUSED)
    return [(gap, gap)]


def _compiled(typer: Callable[..., Any]) -> Callable[..., Any]:
    function: Callable[..., Any] = intrinsic(typer)
    return function


@_compiled
def squared_gap(typing: Any, left: Any, right: Any, width: Any, following: Any) -> Any:
    return _sums(_gaps, 1, left, right, following)


@_compiled
def squared_gap_to_scaled(
    typing: Any, left: Any, right: Any, width: Any, following: Any, scale: Any
) -> Any:
    """|left − scale · right|², in float64."""

    def gaps(builder: Any, a: Any, b: Any, others: Any) -> list[tuple[Any, Any]]:
        return _gaps(builder, a, _scaled(builder, b, others[1]), ())

    return _sums(gaps, 1, left, right, following, types.float64)


@_compiled
def scaled_squared_gap(typing: Any, left: Any, right: Any, width: Any, one: Any, other: Any) -> Any:
    """|one · left − other · right|², in float32."""
    return _sums(_gaps, 1, left, right, types.float32, types.float32)


@_compiled
def dot(typing: Any, left: Any, right: Any, width: Any, following: Any) -> Any:
    return _sums(lambda builder, a, b, others: [(a, b)], 1, left, right, following)


@_compiled
def dot_and_square(typing: Any, left: Any, right: Any, width: Any, following: Any) -> Any:
    """left · right, and right · right."""
    return _sums(lambda builder, a, b, others: [(a, b), (b, b)], 2, left, right, following)
