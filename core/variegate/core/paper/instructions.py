"""Sums over two matrix rows in vector instructions, and what else Numba cannot spell.

All of it is generic LLVM IR, which each CPU target lowers to the best instructions it has.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from variegate.core.compiled.lanes import call

_INT16, _INT32, _INT64, _FLOAT = ir.IntType(16), ir.IntType(32), ir.IntType(64), ir.FloatType()
_BYTES = ir.IntType(8).as_pointer()
_LANES = (64, 16, 1)
"""Components taken at a step: wide while the row lasts, then narrower for its tail."""
_UNFUSED = ("nsz",)
"""A harmless flag, which stops Numba adding its own. Fused, equal rows would not cancel."""


def _compiled(typer: Callable[..., Any]) -> Callable[..., Any]:
    function: Callable[..., Any] = intrinsic(typer)
    return function


def _is_8_bit(matrix: Any) -> bool:
    return isinstance(matrix.dtype, types.Integer)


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


def _load(builder: Any, pointer: Any, dtype: Any, lanes: int, kind: Any) -> Any:
    """`lanes` components, widened to `kind`."""
    stored = ir.VectorType(_FLOAT if dtype == types.float32 else ir.IntType(8), lanes)
    values = builder.load(builder.bitcast(pointer, stored.as_pointer()), align=1, typ=stored)
    if dtype == types.float32:
        return values
    if kind == _FLOAT:
        widen = builder.sitofp if dtype.signed else builder.uitofp
    else:
        widen = builder.sext if dtype.signed else builder.zext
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
    lanes = vector.type.count
    if vector.type.element == _INT32:
        return call(builder, f"llvm.vector.reduce.add.v{lanes}i32", _INT32, vector)
    name = f"llvm.vector.reduce.fadd.v{lanes}f32"
    return call(builder, name, _FLOAT, _FLOAT(-0.0), vector, fastmath=("reassoc",))


def _row_sum(left: Any, right: Any, *, of_gaps: bool, scaled: bool = False) -> Any:
    """The signature and code of a sum over `left[i]` and `right[j]`.

    Two 8-bit rows are summed exactly: 255² times the largest dimension fits 32 bits.
    """
    whole = _is_8_bit(left) and _is_8_bit(right) and not scaled
    lane_kind, sum_kind = (_INT16, _INT32) if whole else (_FLOAT, _FLOAT)

    def terms(builder: Any, a: Any, b: Any, scales: Any) -> Any:
        if scaled:
            a, b = _scaled(builder, a, scales[0]), _scaled(builder, b, scales[1])
        if of_gaps:
            a = b = builder.sub(a, b) if whole else builder.fsub(a, b, flags=_UNFUSED)
        return _integer_products(builder, a, b) if whole else builder.fmul(a, b)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        add = builder.add if whole else builder.fadd
        rows = []
        for matrix_type, matrix, row in ((left, *arguments[:2]), (right, *arguments[2:4])):
            array = context.make_array(matrix_type)(context, builder, matrix)
            width = builder.extract_value(array.shape, 1)
            rows.append((builder.gep(array.data, [builder.mul(row, width)]), matrix_type.dtype))
        total = cgutils.alloca_once_value(builder, sum_kind(0))
        start = _INT64(0)
        for lanes in _LANES:
            stop = builder.and_(width, _INT64(-lanes))
            with builder.if_then(builder.icmp_signed("<", start, stop)):
                zeros = ir.VectorType(sum_kind, max(1, lanes // 2) if whole else lanes)(None)
                sums = cgutils.alloca_once_value(builder, zeros)
                with _plain_loop(builder, start, stop, lanes) as at:
                    a, b = (
                        _load(builder, builder.gep(row, [at]), dtype, lanes, lane_kind)
                        for row, dtype in rows
                    )
                    step = terms(builder, a, b, arguments[4:])
                    builder.store(add(builder.load(sums), step), sums)
                part = _add_lanes(builder, builder.load(sums))
                builder.store(add(builder.load(total), part), total)
            start = stop
        return builder.sitofp(builder.load(total), _FLOAT) if whole else builder.load(total)

    scale_types = (types.float32, types.float32) if scaled else ()
    return types.float32(left, types.int64, right, types.int64, *scale_types), generate


@_compiled
def squared_gap(typing: Any, left: Any, i: Any, right: Any, j: Any) -> Any:
    """|left[i] − right[j]|²."""
    return _row_sum(left, right, of_gaps=True)


@_compiled
def scaled_squared_gap(
    typing: Any, left: Any, i: Any, right: Any, j: Any, left_scale: Any, right_scale: Any
) -> Any:
    """|left_scale · left[i] − right_scale · right[j]|²."""
    return _row_sum(left, right, of_gaps=True, scaled=True)


@_compiled
def dot(typing: Any, left: Any, i: Any, right: Any, j: Any) -> Any:
    """left[i] · right[j]."""
    return _row_sum(left, right, of_gaps=False)


@_compiled
def is_8_bit(typing: Any, matrix: Any) -> Any:
    """A constant, so that the branch for the other element type is never optimised or emitted."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.get_constant(types.boolean, _is_8_bit(matrix))

    return types.boolean(matrix), generate


@_compiled
def prefetch(typing: Any, rows: Any, row: Any) -> Any:
    """Ask for every cache line of `rows[row]`, be it a number or a row of a matrix."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array = context.make_array(rows)(context, builder, arguments[0])
        size = builder.extract_value(array.strides, 0)
        first = builder.add(builder.ptrtoint(array.data, _INT64), builder.mul(arguments[1], size))

        def fetch(address: Any) -> None:
            pointer = builder.inttoptr(address, _BYTES)
            for_reading, all_levels, data_cache = _INT32(0), _INT32(3), _INT32(1)
            name = "llvm.prefetch.p0"
            call(builder, name, ir.VoidType(), pointer, for_reading, all_levels, data_cache)

        if rows.ndim == 1:
            fetch(first)
            return
        line, stop = builder.and_(first, _INT64(-64)), builder.add(first, size)
        with _plain_loop(builder, line, stop, 64) as address:
            fetch(address)

    return types.void(rows, types.int64), generate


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
