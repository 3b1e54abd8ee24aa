"""Ids and vectors from lists, NumPy, pandas, Polars or Arrow, in the engine's types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.columns import ColorColumn as ColorColumn
from variegate.common.columns import RowError as RowError
from variegate.common.columns import color_column as color_column
from variegate.common.columns import is_arrow, library_of, one_column
from variegate.common.errors import InvalidArgumentError, quoted
from variegate.common.ids import Ids as Ids
from variegate.common.ids import id_column as id_column
from variegate.common.values import is_missing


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
    if is_arrow(values) or library_of(values) == "polars":
        return _arrow_rows(one_column(values, argument), argument)
    if np.ma.is_masked(values):
        raise RowError(argument, int(np.nonzero(values.mask)[0][0]), "a number is masked")
    try:
        array = np.asarray(values)
    except (ValueError, TypeError):
        array = np.fromiter(one_column(values, argument), object)
    if array.ndim and array.dtype.kind in "OUS" and len(array):
        return _stacked_rows(array if array.dtype == object else values, argument)
    if array.shape == (0,):
        return np.empty((0, 0), np.float32)
    if array.ndim != 2 or array.dtype.kind not in "fiub":
        found = f"{array.dtype} of shape {array.shape}" if array.ndim else quoted(values)
        raise InvalidArgumentError(f"{argument} must be a row of numbers per item, not {found}")
    return array.view(np.uint8) if array.dtype == bool else array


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
    if not is_arrow(column):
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
        columns = frame.columns if is_arrow(frame) else frame.get_columns()
    arrays = [np.asarray(column) for column in columns]
    if len(arrays) == 1 and (arrays[0].dtype == object or arrays[0].ndim == 2):
        return vector_rows(columns[0], argument)
    for name, array in zip(getattr(frame, "column_names", frame.columns), arrays, strict=True):
        if array.ndim != 1 or array.dtype.kind not in "fiu":
            raise InvalidArgumentError(f"{argument}: column {quoted(name)} is not all numbers")
    return np.stack(arrays, axis=1) if arrays else np.empty((0, 0), np.float32)
