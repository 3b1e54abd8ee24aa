"""Sums of products of unsigned and signed bytes: with AVX-512 VNNI, with AVX2, or on any CPU."""

from functools import reduce
from typing import Any

from llvmlite import ir

from variegate.core.compiled.lanes import call

_I16 = ir.IntType(16)


def has_feature(context: Any, name: str) -> bool:
    return f"+{name}" in context.codegen().magic_tuple()[2].split(",")


def register_bytes(context: Any) -> int:
    """How many bytes `add_products` takes at once."""
    return 64 if has_feature(context, "avx512vnni") else 32


def filled(kind: Any, value: int) -> Any:
    return kind([value] * kind.count)


def _pair_sums(builder: Any, unsigned: Any, signed: Any, avx2: bool) -> Any:
    shorts = ir.VectorType(_I16, unsigned.type.count // 2)
    if avx2:
        return call(builder, "llvm.x86.avx2.pmadd.ub.sw", shorts, unsigned, signed)
    left, right, eight = (
        builder.bitcast(unsigned, shorts),
        builder.bitcast(signed, shorts),
        filled(shorts, 8),
    )
    even = builder.and_(left, filled(shorts, 255)), builder.ashr(builder.shl(right, eight), eight)
    odd = builder.lshr(left, eight), builder.ashr(right, eight)
    return builder.add(builder.mul(*even), builder.mul(*odd))


def add_products(context: Any, builder: Any, total: Any, pairs: list[tuple[Any, Any]]) -> Any:
    """Emit `total` plus, in each 32-bit lane, the products of its four bytes of every pair.

    Those of two neighbouring bytes, over all the pairs, must fit 16 bits.
    """
    kind = total.type
    if has_feature(context, "avx512vnni"):
        for unsigned, signed in pairs:
            total = call(builder, "llvm.x86.avx512.vpdpbusd.512", kind, total, unsigned, signed)
        return total
    avx2 = has_feature(context, "avx2")
    shorts = reduce(builder.add, (_pair_sums(builder, *pair, avx2) for pair in pairs))
    if avx2:
        ones = filled(shorts.type, 1)
        return builder.add(total, call(builder, "llvm.x86.avx2.pmadd.wd", kind, shorts, ones))
    both, sixteen = builder.bitcast(shorts, kind), filled(kind, 16)
    low = builder.ashr(builder.shl(both, sixteen), sixteen)
    return builder.add(total, builder.add(low, builder.ashr(both, sixteen)))
