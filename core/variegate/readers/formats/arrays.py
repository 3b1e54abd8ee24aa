"""Files of arrays as tables: each array is a column, whose first axis counts the rows."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.columns import RowError
from variegate.common.errors import quoted
from variegate.core.items.arrays import release_pages
from variegate.readers.tables.errors import dimension_problem, library_errors
from variegate.readers.tables.stored import StoredFile
from variegate.readers.tables.table import (
    BATCH_BYTES,
    BATCH_ROWS,
    Batch,
    Kind,
    Table,
)


@dataclass(frozen=True, slots=True)
class StoredArray:
    """An array that is known by its header, and is read only if its column is used."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    load: Callable[[], Any]
    """Gives something that can be sliced by rows."""

    @classmethod
    def of(cls, array: NDArray[Any]) -> "StoredArray":
        return cls(array.shape, array.dtype, lambda: array)

    @property
    def kind(self) -> Kind:
        if self.dtype.kind not in "fiub" or not self.shape:
            return Kind.OTHER
        if len(self.shape) > 1:
            return Kind.VECTOR
        return Kind.FRACTION if self.dtype.kind == "f" else Kind.INTEGER


class ArrayTable(Table):
    def __init__(self, file: StoredFile, arrays: dict[str, StoredArray], format_name: str) -> None:
        self._stored, self._format_name = file, format_name  # Keeps any unpacked copy.
        self.path, self.byte_count = file.path, file.size
        self.names = list(arrays)
        self._arrays = list(arrays.values())
        self.kinds = [array.kind for array in self._arrays]
        self._loaded: dict[int, Any] = {}

    def _load(self, column: int) -> Any:
        if column not in self._loaded:
            with library_errors(self.path, self._format_name):
                self._loaded[column] = self._arrays[column].load()
        return self._loaded[column]

    def mapped(self, column: int) -> NDArray[Any] | None:
        array = self._load(column)
        return array if isinstance(array, np.ndarray) and array.ndim == 2 else None

    def _row_count(self, columns: Sequence[int]) -> int:
        first = self._arrays[columns[0]].shape
        for column in columns:
            shape = self._arrays[column].shape
            name = quoted(self.names[column]) if self.names[column] else "the array"
            if not shape or sum(length != 1 for length in shape[1:]) > 1:
                raise self.error(f"{name} has the shape {shape}, not a vector or value per row")
            if problem := dimension_problem(math.prod(shape[1:])):
                raise self.error(f"{name} has the shape {shape}: {problem}")
            if shape[0] != first[0]:
                other = quoted(self.names[columns[0]])
                raise self.error(f"{name} has {shape[0]:,} rows, but {other} has {first[0]:,}")
        return first[0]

    def batches(self, columns: Sequence[int]) -> Iterator[Batch]:
        count = self._row_count(columns)
        stored = [self._arrays[column] for column in columns]
        row_bytes = sum(math.prod(array.shape[1:]) * array.dtype.itemsize for array in stored)
        step = min(max(BATCH_BYTES // max(row_bytes, 1), 1), BATCH_ROWS)
        arrays = {column: self._load(column) for column in columns}
        for start in range(0, count, step):
            stop = min(start + step, count)
            with library_errors(self.path, self._format_name):
                slices = {column: np.asarray(array[start:stop]) for column, array in arrays.items()}
            yield _Slices(slices, stop - start, self.byte_count * stop // count)
            for array in arrays.values():
                release_pages(array)


class _Slices(Batch):
    def __init__(self, slices: dict[int, NDArray[Any]], length: int, bytes_done: int) -> None:
        self._slices, self.length, self.bytes_done = slices, length, bytes_done

    def values(self, column: int) -> Any:
        values = self.whole_values(column)
        if values.ndim != 1:
            raise RowError("values", 0, f"holds {values.shape[1]:,} values a row, not one")
        return values

    def whole_values(self, column: int) -> Any:
        values = self._slices[column].reshape(self.length, -1)
        # Damaged text can hold numbers that are no character, which NumPy does not check.
        if values.dtype.kind == "U":
            points = np.ascontiguousarray(values).view(values.dtype.byteorder + "u4")
            if (bad := (points > 0x10FFFF).any(axis=1)).any():
                raise RowError("values", int(bad.argmax()), "the text is damaged")
        return values[:, 0] if values.shape[1] == 1 else values

    def vectors(self, columns: Sequence[int]) -> NDArray[Any]:
        parts = [self._slices[column].reshape(self.length, -1) for column in columns]
        for part in parts:
            if part.dtype.kind not in "fiub":
                raise RowError("vectors", 0, f"holds {quoted(str(part.dtype))}, not real numbers")
        return parts[0] if len(parts) == 1 else np.hstack(parts)
