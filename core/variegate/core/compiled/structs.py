"""Dataclasses that kernels read by address.

Numba checks the type of every array on every call, which for a whole index costs more than a
search. A `Struct` packs its numbers and its arrays' addresses once, so a call passes one integer.
In a kernel an array field is a bare pointer: it has no length, counts no references, and has the
same type whether or not it is memory-mapped.
"""

import functools
import struct
from collections.abc import Callable, Iterable
from typing import Annotated, Any, TypeVar, cast, get_args, get_origin, get_type_hints

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import imputils
from numba.core.typing import templates
from numba.extending import intrinsic, models, register_model
from numpy.typing import NDArray

from variegate.core.compiled.bounds import IS_CHECKED, note_extents

Bytes = Annotated[NDArray[np.uint8], np.uint8]
Chars = Annotated[NDArray[np.int8], np.int8]
Shorts = Annotated[NDArray[np.int16], np.int16]
Halves = Annotated[NDArray[np.uint16], np.uint16]
"""The bits of float16s, which Numba lacks."""
Ints = Annotated[NDArray[np.int32], np.int32]
Longs = Annotated[NDArray[np.int64], np.int64]
Floats = Annotated[NDArray[np.float32], np.float32]
Doubles = Annotated[NDArray[np.float64], np.float64]

_FIELDS: dict[str, dict[str, Any]] = {}
"""For each struct, by qualified name, the Numba type of each field, in order."""


def _name_of(cls: type) -> str:
    return f"{cls.__module__}.{cls.__qualname__}"


class _Reference(types.Type):  # type: ignore[misc]
    """The Numba type of a pointer to the struct of this name."""


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, reference: _Reference) -> None:
        super().__init__(manager, reference, ir.IntType(64).as_pointer())


@templates.infer_getattr
class _FieldTypes(templates.AttributeTemplate):  # type: ignore[misc]
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        return _FIELDS[reference.name].get(name)


def _field_pointer(context: Any, builder: Any, reference: Any, base: Any, name: str) -> Any:
    fields = _FIELDS[reference.name]
    word = builder.gep(base, [ir.IntType(64)(list(fields).index(name))])
    return builder.bitcast(word, context.get_value_type(fields[name]).as_pointer())


def _get(context: Any, builder: Any, reference: Any, base: Any, name: str) -> Any:
    return builder.load(_field_pointer(context, builder, reference, base, name))


def _set(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    reference, given = signature.args
    value = context.cast(builder, arguments[1], given, _FIELDS[reference.name][name])
    builder.store(value, _field_pointer(context, builder, reference, arguments[0], name))


imputils.lower_getattr_generic(_Reference)(_get)
imputils.lower_setattr_generic(_Reference)(_set)


class Struct:
    """The base of a dataclass whose fields are ints, floats, arrays and other structs.

    A kernel that assigns to a field changes the packed copy, not the Python attribute.
    """

    address: int

    def __init_subclass__(cls) -> None:
        hints = get_type_hints(cls, include_extras=True)
        del hints["address"]
        _FIELDS[_name_of(cls)] = {name: _numba_type(hint) for name, hint in hints.items()}

    def __post_init__(self) -> None:
        layout, dtypes = _packing(_name_of(type(self)))
        words = []
        for name, dtype in dtypes.items():
            value = getattr(self, name)
            if isinstance(value, Struct):
                value = value.address
            elif dtype is not None:
                if value.dtype != dtype or not value.flags.c_contiguous:
                    raise TypeError(f"{name} must be a contiguous array of {dtype}")
                value = value.ctypes.data
            words.append(value)
        self.words = np.frombuffer(bytearray(layout.pack(*words)), np.uint8)
        self.address = self.words.ctypes.data
        if IS_CHECKED:
            note_extents(*vars(self).values())

    def read(self, name: str) -> int:
        """An integer field, as kernels have left it."""
        return int(self.words.view(np.int64)[list(_FIELDS[_name_of(type(self))]).index(name)])


class _Addresses(np.ndarray[Any, np.dtype[np.int64]]):
    columns: tuple[NDArray[Any], ...]


def addresses_of(columns: Iterable[Any]) -> Longs:
    """A table of the addresses of contiguous arrays, or 0 for None. It keeps them alive."""
    kept = tuple(columns)
    addresses = [0 if column is None else column.ctypes.data for column in kept]
    table = np.array(addresses or [0], np.int64).view(_Addresses)
    table.columns = kept
    note_extents(*kept)
    return table


def columns_in(table: Longs) -> tuple[NDArray[Any], ...]:
    """The arrays of a table from `addresses_of`."""
    return cast(_Addresses, table).columns


def _numba_type(hint: Any) -> Any:
    if get_origin(hint) is Annotated:
        return types.CPointer(from_dtype(np.dtype(get_args(hint)[1])))
    if issubclass(hint, Struct):
        return _Reference(_name_of(hint))
    return types.float64 if hint is float else types.int64


@functools.cache
def _packing(name: str) -> tuple[struct.Struct, dict[str, np.dtype[Any] | None]]:
    fields = _FIELDS[name]
    layout = struct.Struct("".join("d" if t == types.float64 else "q" for t in fields.values()))
    return layout, {
        field: np.dtype(str(t.dtype)) if isinstance(t, types.CPointer) else None
        for field, t in fields.items()
    }


def _converter(target: Any) -> Any:
    def convert(typing_context: Any, source: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            value, wanted = arguments[0], context.get_value_type(target)
            if isinstance(source, types.Integer):
                return builder.inttoptr(value, wanted)
            if isinstance(source, types.Array):
                value = context.make_array(source)(context, builder, value).data
            return builder.bitcast(value, wanted)

        return target(source), emit

    return intrinsic(convert)


AnyStruct = TypeVar("AnyStruct", bound=Struct)


def opener(cls: type[AnyStruct]) -> Callable[[int], AnyStruct]:
    """A function for kernels that turns an address into a `cls`."""
    return cast(Callable[[int], AnyStruct], _converter(_Reference(_name_of(cls))))


# Each views an address, a pointer or an array as a pointer to another type.
as_bytes: Callable[[Any], Bytes] = _converter(_numba_type(Bytes))
as_chars: Callable[[Any], Chars] = _converter(_numba_type(Chars))
as_halves: Callable[[Any], Halves] = _converter(_numba_type(Halves))
as_ints: Callable[[Any], Ints] = _converter(_numba_type(Ints))
as_longs: Callable[[Any], Longs] = _converter(_numba_type(Longs))
as_floats: Callable[[Any], Floats] = _converter(_numba_type(Floats))
as_doubles: Callable[[Any], Doubles] = _converter(_numba_type(Doubles))


def _address_of(typing_context: Any, pointer: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(builder.gep(arguments[0], [arguments[1]]), ir.IntType(64))

    return types.int64(pointer, types.int64), emit


address_of: Callable[[NDArray[Any], int], int] = intrinsic(_address_of)
"""The address of `pointer[index]`."""


def _address(typing_context: Any, reference: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(arguments[0], ir.IntType(64))

    return types.int64(reference), emit


address: Callable[[Struct], int] = intrinsic(_address)
"""In a kernel, the address of a struct."""
