"""Checked mode: with VARIEGATE_CHECKED=1, an access out of bounds in a kernel ends the process.

A kernel's pointers have no length, so the *extent* of each array that it may reach is noted here.
Every access at an offset from a pointer must lie in one extent with that pointer. The checks are
put into the IR, and so cover vector code too. Memory that is not an array's goes unchecked.
"""

import ctypes
import os
import sys
import threading
import weakref
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.registry import CPUDispatcher
from numpy.typing import NDArray

IS_CHECKED = os.environ.get("VARIEGATE_CHECKED") == "1"

_SYMBOL = "variegate_check_access"
_MOST_EXTENTS = _HINT_COUNT = 1 << 20
_WORD = ir.IntType(64)


def _fail(offset: int, size: int, length: int) -> None:
    place = f"{size} bytes at offset {offset} of an array of {length} bytes"
    print(f"out of bounds in a kernel: {place}", file=sys.__stderr__, flush=True)
    os.abort()


class _Extents:
    """Kernels read the table with no lock. A slot's stop is 0 while it is free."""

    def __init__(self) -> None:
        # Slot 0 has the number of slots. A hint is the slot that last served a pointer.
        self._table = np.zeros((_MOST_EXTENTS, 2), np.int64)
        self._hints = np.zeros(_HINT_COUNT, np.int32)
        self._noted: dict[int, object] = {}
        self._free: list[int] = []
        self._lock = threading.Lock()
        self._fail = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 3)(_fail)
        self._check = self._compiled_check()
        llvm.add_symbol(_SYMBOL, self._check.address)

    def _compiled_check(self) -> Any:
        table_address, hints_address = self._table.ctypes.data, self._hints.ctypes.data
        fail = self._fail

        def check(base: int, start: int, size: int) -> None:
            table = numba.carray(_as_pointer(table_address), (_MOST_EXTENTS, 2), np.int64)
            hints = numba.carray(_as_pointer(hints_address), _HINT_COUNT, np.int32)
            low, high, key = min(base, start), max(base, start + size), base >> 7 & _HINT_COUNT - 1
            if table[hints[key], 0] <= low and high <= table[hints[key], 1]:
                return
            first = stop = 0
            for slot in range(1, table[0, 0] + 1):
                own_first, own_stop = table[slot, 0], table[slot, 1]
                if own_first <= low and high <= own_stop:
                    hints[key] = slot
                    return
                if own_first <= base < max(own_stop, own_first + 1) and own_stop:
                    first, stop = own_first, own_stop
            if stop:
                fail(start - first, size, stop - first)

        return numba.cfunc("void(int64, int64, int64)")(check)

    def note(self, array: NDArray[Any]) -> None:
        key = id(array)
        with self._lock:
            if key in self._noted or not array.flags.forc:
                return
            if not self._free:
                self._table[0, 0] += 1
                self._free.append(int(self._table[0, 0]))
            slot, start = self._free.pop(), array.ctypes.data
            self._table[slot] = start, start + array.nbytes
            self._noted[key] = weakref.ref(array, lambda _: self._forget(key, slot))

    def _forget(self, key: int, slot: int) -> None:
        self._table[slot, 1] = 0
        del self._noted[key]
        self._free.append(slot)


@numba.extending.intrinsic  # type: ignore[untyped-decorator]
def _as_pointer(typing_context: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], cgutils.voidptr_t)

    return numba.types.voidptr(numba.int64), emit


_EXTENTS = _Extents() if IS_CHECKED else None


def note_extents(*values: object) -> None:
    """Of those that are arrays, for as long as they live."""
    for value in values:
        if _EXTENTS and isinstance(value, np.ndarray):
            _EXTENTS.note(value)


class CheckedDispatcher(CPUDispatcher):  # type: ignore[misc]
    def __call__(self, *arguments: object) -> Any:
        note_extents(*arguments)
        return super().__call__(*arguments)


def _base_of(pointer: Any) -> Any:
    """The pointer from which this one lies at an offset that is not a constant, if it does."""
    is_moved = False
    while getattr(pointer, "opname", "") in ("bitcast", "getelementptr"):
        indices = getattr(pointer, "indices", ())
        is_moved |= any(not isinstance(index, ir.Constant) for index in indices)
        pointer = pointer.operands[0]
    is_own = isinstance(pointer, ir.AllocaInstr | ir.GlobalValue | ir.Constant)
    return pointer if is_moved and not is_own else None


def _access(builder: Any, instruction: Any, layout: Any) -> tuple[Any, Any]:
    """Its pointer and its size. An address is an access of no bytes: it may become a base."""
    name, operands = instruction.opname, instruction.operands
    if name == "ptrtoint":
        return operands[0], _WORD(0)
    if name == "load":
        return operands[0], _WORD(instruction.type.get_abi_size(layout))
    if name == "store":
        return operands[1], _WORD(operands[0].type.get_abi_size(layout))
    if name == "call" and instruction.callee.name.startswith("llvm.masked.load"):
        pointer, _, mask, _ = instruction.args
        bits = builder.zext(builder.bitcast(mask, ir.IntType(mask.type.count)), _WORD)
        count = builder.sub(_WORD(64), builder.ctlz(bits, cgutils.false_bit))
        return pointer, builder.mul(count, _WORD(instruction.type.element.get_abi_size(layout)))
    return None, None


def add_checks(module: Any, layout: Any) -> None:
    """Before each access in a module of IR. `layout` is the target's."""
    builder, kind = ir.IRBuilder(), ir.FunctionType(ir.VoidType(), [_WORD] * 3)
    check = cgutils.get_or_insert_function(module, kind, _SYMBOL)
    for block in [block for function in module.functions for block in function.blocks]:
        instructions, block.instructions, block.terminator = block.instructions, [], None
        for instruction in instructions:
            builder.position_at_end(block)
            pointer, size = _access(builder, instruction, layout)
            if (base := _base_of(pointer)) is not None:
                builder.call(check, [*(builder.ptrtoint(p, _WORD) for p in (base, pointer)), size])
            block.instructions.append(instruction)
        block.terminator = instructions[-1] if instructions else None
