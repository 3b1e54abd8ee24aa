"""Colours, ids and vectors from lists, NumPy, pandas, Polars or Arrow, in the engine's types."""

import uuid
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.errors import InvalidArgumentError, quoted
from variegate.common.labels import checked_text, color_label, is_missing, whole_float
from variegate.common.limits import MAX_TEXT_LENGTH

Ids = NDArray[np.int64] | list[str]


class RowError(InvalidArgumentError):
    """A bad value at a known row. A reader words it again with the file's own numbering."""

    def __init__(self, argument: str, row: int, problem: str) -> None:
        super().__init__(argument, row, problem)
        self.argument, self.row, self.problem = argument, row, problem

    def __str__(self) -> str:
        return f"{self.argument}, row {self.row}: {self.problem}"


@dataclass(frozen=True, slots=True)
class ColorColumn:
    """Item i has the colour `labels[codes[i]]`. Label 0 is `""`, for no value."""

    codes: NDArray[np.int32]
    labels: list[str]
    """In order of first use, so that the same values give the same codes from any container."""

    def __len__(self) -> int:
        return len(self.codes)


def color_column(name: str, values: object, expected_length: int) -> ColorColumn:
    """Encode the colour field `name`, which must have a value, or none, for each item."""
    argument = f"colour field {quoted(name)}"
    column = values if isinstance(values, ColorColumn) else _encode_colors(values, argument)
    _check_length(argument, len(column), expected_length)
    return column


def id_column(values: object, expected_length: int | None, argument: str = "ids") -> Ids:
    """Ids as int64 or as text, whichever they all are. Repeats are left to `refuse_repeats`."""
    column = _column(values, argument)
    if _is_arrow(column):
        numeric = str(column.type).startswith(("int", "uint", "float", "double"))
        column = column.to_numpy() if numeric and not column.null_count else column.to_pylist()
    _check_length(argument, len(column), expected_length)
    if isinstance(column, np.ndarray) and column.dtype.kind in "iu":
        if np.can_cast(column.dtype, np.int64) or column.max(initial=0) < 2**63:
            return np.ascontiguousarray(column, np.int64)
    elif (types := set(map(type, column))) <= {int}:
        if not len(column) or (min(column) >= -(2**63) and max(column) < 2**63):
            return np.array(column, np.int64)
    elif types == {str} and all(column) and max(map(len, column)) <= MAX_TEXT_LENGTH:
        return _convert_each(checked_text, column, argument)
    ids = _convert_each(_one_id, column, argument)
    is_text = isinstance(ids[0], str)
    for row, one in enumerate(ids):
        if isinstance(one, str) != is_text:
            problem = f"{quoted(one)} follows {quoted(ids[0])}: ids are all integers or all text"
            raise RowError(argument, row, problem)
    return ids if is_text else np.array(ids, np.int64)


def first_repeat(ids: Ids) -> tuple[int, int] | None:
    """The two rows of the first id to occur a second time."""
    if isinstance(ids, list):
        if len(set(ids)) == len(ids):
            return None
    elif (np.diff(np.sort(ids)) != 0).all():
        return None
    first_rows: dict[object, int] = {}
    return next(
        (first_rows[one], row)
        for row, one in enumerate(ids)
        if first_rows.setdefault(one, row) != row
    )


def refuse_repeats(ids: Ids) -> None:
    """Raise if an id occurs twice."""
    if rows := first_repeat(ids):
        repeated = ids[rows[0]] if isinstance(ids, list) else int(ids[rows[0]])
        raise InvalidArgumentError(
            f"ids: {quoted(repeated)} occurs twice, in rows {rows[0]} and {rows[1]}"
        )


def vector_rows(values: Any, argument: str) -> NDArray[Any]:
    """A 2-D array of numbers, a row per item. An array that is one already is not copied."""
    if hasattr(values, "columns"):
        return _frame_rows(values, argument)
    if _is_arrow(values) or _library(values) == "polars":
        return _arrow_rows(_column(values, argument), argument)
    if np.ma.is_masked(values):
        raise RowError(argument, int(np.nonzero(values.mask)[0][0]), "a number is masked")
    try:
        array = np.asarray(values)
    except (ValueError, TypeError):
        array = np.fromiter(_column(values, argument), object)
    if array.ndim and array.dtype.kind in "OUS" and len(array):
        return _stacked_rows(array if array.dtype == object else values, argument)
    if array.shape == (0,):
        return np.empty((0, 0), np.float32)
    if array.ndim != 2 or array.dtype.kind not in "fiub":
        found = f"{array.dtype} of shape {array.shape}" if array.ndim else quoted(values)
        raise InvalidArgumentError(f"{argument} must be a row of numbers per item, not {found}")
    return array.view(np.uint8) if array.dtype == bool else array


def _library(values: object) -> str:
    return type(values).__module__.partition(".")[0]


def _is_arrow(values: object) -> bool:
    return _library(values) == "pyarrow"


def _column(values: Any, argument: str) -> Any:
    """One value per item: as a list, a 1-D array or an Arrow chunked array."""
    if hasattr(values, "columns"):
        raise InvalidArgumentError(f"{argument} must be one column, not a whole table")
    if _is_arrow(values) or hasattr(values, "__arrow_c_stream__"):
        import pyarrow as pa

        # Arrow keeps long integers beside missing values whole, where NumPy would use floats.
        try:
            if str(getattr(values, "dtype", "")).lower() != "object":
                return pa.chunked_array([values] if isinstance(values, pa.Array) else values)
        except (pa.ArrowException, TypeError):
            pass  # Mixed types are taken one by one below.
    if isinstance(values, np.ndarray):
        if values.ndim == 2 and values.shape[1] == 1:
            values = values[:, 0]
        if values.ndim != 1:
            raise InvalidArgumentError(f"{argument} must be 1-D, not of shape {values.shape}")
        plain = values.dtype.kind in "fiubM" and not np.ma.is_masked(values)
        return np.asarray(values) if plain else values.tolist()
    if isinstance(values, str | bytes | Mapping | Set) or not isinstance(values, Iterable):
        raise InvalidArgumentError(f"{argument} must be a list of values, not {quoted(values)}")
    return values.tolist() if hasattr(values, "tolist") else list(values)


def _check_length(argument: str, length: int, expected: int | None) -> None:
    if expected is not None and length != expected:
        raise InvalidArgumentError(f"{argument} has {length:,} values for {expected:,} vectors")


def _one_id(value: Any) -> int | str:
    if is_missing(value) or (isinstance(value, str | bytes) and not value):
        raise InvalidArgumentError("the id is missing")
    if isinstance(value, str | bytes | uuid.UUID):
        return color_label(value)
    if isinstance(value, float | np.floating | Decimal) and float(value).is_integer():
        value = whole_float(value)
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        shown = value.item() if isinstance(value, np.generic) else value
        raise InvalidArgumentError(f"{quoted(shown)} is not an id: give an integer or text")
    if not -(2**63) <= int(value) < 2**63:
        raise InvalidArgumentError(f"{quoted(int(value))} is outside int64: give such ids as text")
    return int(value)


def _convert_each(convert: Any, values: Iterable[object], argument: str) -> list[Any]:
    converted: list[Any] = []
    try:
        for value in values:
            converted.append(convert(value))
    except InvalidArgumentError as error:
        raise RowError(argument, len(converted), str(error)) from None
    return converted


def _distinct(column: Any, argument: str) -> tuple[Iterable[object], NDArray[Any]]:
    """The values that differ, in order of first use, and each row's place among them."""
    if _is_arrow(column):
        return _distinct_in_arrow(column, argument)
    if isinstance(column, np.ndarray):
        values, first_rows, places = np.unique(column, return_index=True, return_inverse=True)
        order = np.argsort(first_rows)
        return values[order], np.argsort(order)[places]
    if not set(map(type, column)) <= {str, int, type(None)}:
        # True equals 1 and a list has no hash, so such values become text before they are compared.
        column = _convert_each(color_label, column, argument)
    place_of = {value: place for place, value in enumerate(dict.fromkeys(column))}
    return place_of, np.fromiter(map(place_of.__getitem__, column), np.int32, len(column))


def _distinct_in_arrow(column: Any, argument: str) -> tuple[Iterable[object], NDArray[Any]]:
    import pyarrow as pa

    try:
        if pa.types.is_dictionary(column.type):
            column = column.cast(column.type.value_type)
        if pa.types.is_floating(column.type):
            return _distinct(column.to_numpy(), argument)
        encoded = column.dictionary_encode(null_encoding="encode").combine_chunks()
        return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()
    except pa.ArrowException:
        return _distinct(column.to_pylist(), argument)


def _encode_colors(values: object, argument: str) -> ColorColumn:
    distinct, places = _distinct(_column(values, argument), argument)
    try:
        labels = _convert_each(color_label, distinct, argument)
    except RowError as error:
        raise RowError(argument, int(np.argmax(places == error.row)), error.problem) from None
    code_of = {label: code for code, label in enumerate(dict.fromkeys(["", *labels]))}
    codes = np.fromiter(map(code_of.__getitem__, labels), np.int32, len(labels))
    return ColorColumn(codes[places], list(code_of))


def _stacked_rows(rows: Any, argument: str) -> NDArray[Any]:
    arrays: list[NDArray[Any]] = []
    for row, vector in enumerate(rows):
        if is_missing(vector):
            raise RowError(argument, row, "the vector is missing")
        try:
            array = np.asarray(vector.tolist() if getattr(vector, "dtype", 0) == "O" else vector)
        except (ValueError, TypeError):
            array = np.empty(())
        if array.ndim != 1 or array.dtype.kind not in "fiu":
            raise RowError(argument, row, f"{quoted(vector)} is not a list of numbers")
        if arrays and len(array) != len(arrays[0]):
            raise RowError(argument, row, other_length(len(array), len(arrays[0])))
        arrays.append(array)
    return np.stack(arrays)


def other_length(length: int, dimension: int) -> str:
    """The problem with a vector that is not as long as the first."""
    return f"the vector has {length:,} numbers, but the first has {dimension:,}"


def _arrow_rows(column: Any, argument: str) -> NDArray[Any]:
    if not _is_arrow(column):
        return vector_rows(column, argument)
    import pyarrow as pa
    import pyarrow.compute as pc

    lists = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    if isinstance(lists, pa.ExtensionArray):
        lists = lists.storage
    if not hasattr(lists, "value_lengths"):
        raise InvalidArgumentError(f"{argument} must be lists of numbers, not {lists.type}")
    if not len(lists):
        return np.empty((0, 0), np.float32)
    if lists.null_count:
        raise RowError(argument, pc.index(lists.is_null(), True).as_py(), "the vector is missing")
    lengths = lists.value_lengths().to_numpy()
    dimension = int(lengths[0])
    if (row := int(np.argmax(lengths != dimension))) > 0:
        raise RowError(argument, row, other_length(lengths[row], dimension))
    numbers = lists.flatten()
    if numbers.null_count:
        row = pc.index(numbers.is_null(), True).as_py() // dimension
        raise RowError(argument, row, "a number in the vector is missing")
    if pa.types.is_decimal(numbers.type):
        numbers = numbers.cast(pa.float64())
    flat: NDArray[Any] = numbers.to_numpy(zero_copy_only=False)
    if flat.dtype.kind not in "fiu":
        raise InvalidArgumentError(f"{argument} must be lists of numbers, not {lists.type}")
    return flat.reshape(len(lists), dimension)


def _frame_rows(frame: Any, argument: str) -> NDArray[Any]:
    """A table is one column of lists, or a column per dimension."""
    columns = [c for _, c in frame.items()] if hasattr(frame, "items") else None
    if columns is None:
        columns = frame.columns if _is_arrow(frame) else frame.get_columns()
    arrays = [np.asarray(column) for column in columns]
    if len(arrays) == 1 and (arrays[0].dtype == object or arrays[0].ndim == 2):
        return vector_rows(columns[0], argument)
    for name, array in zip(getattr(frame, "column_names", frame.columns), arrays, strict=True):
        if array.ndim != 1 or array.dtype.kind not in "fiu":
            raise InvalidArgumentError(f"{argument}: column {quoted(name)} is not all numbers")
    return np.stack(arrays, axis=1) if arrays else np.empty((0, 0), np.float32)
