"""A value for each item, from lists, NumPy, pandas, Polars or Arrow; and colours made of them."""

from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.errors import InvalidArgumentError, quoted
from variegate.common.values import label_of, labels_of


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

    def texts(self) -> list[str]:
        """A label for each item."""
        texts: list[str] = np.array(self.labels, object)[self.codes].tolist()
        return texts


def color_column(
    name: str, values: object, expected_length: int | None, of_what: str = "vectors"
) -> ColorColumn:
    """Encode the colour field `name`, which must have a value, or none, for each item."""
    argument = f"colour field {quoted(name)}"
    column = values if isinstance(values, ColorColumn) else encode_colors(values, argument)
    check_length(argument, len(column), expected_length, of_what)
    return column


def library_of(values: object) -> str:
    return type(values).__module__.partition(".")[0]


def is_arrow(values: object) -> bool:
    return library_of(values) == "pyarrow"


def one_column(values: Any, argument: str) -> Any:
    """One value per item: as a list, a 1-D array or an Arrow chunked array."""
    if hasattr(values, "columns"):
        raise InvalidArgumentError(f"{argument} must be one column, not a whole table")
    if is_arrow(values) or (hasattr(values, "__arrow_c_stream__") and find_spec("pyarrow")):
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
        if values.dtype.kind == "f":
            return np.asarray(np.ma.filled(values, np.nan))
        plain = values.dtype.kind in "iubMm" and not np.ma.is_masked(values)
        return np.asarray(values) if plain else values.tolist()
    if isinstance(values, str | bytes | Mapping | Set) or not isinstance(values, Iterable):
        raise InvalidArgumentError(f"{argument} must be a list of values, not {quoted(values)}")
    if hasattr(values, "to_numpy") and getattr(getattr(values, "dtype", 0), "kind", "") == "f":
        return values.to_numpy()  # A list would widen float32, and so change how it prints.
    return values.tolist() if hasattr(values, "tolist") else list(values)


def listed_values(column: Any) -> list[Any]:
    """A list, an array or an Arrow column, as Python's own values."""
    if is_arrow(column):
        return list(column.to_pylist())
    return list(column.tolist() if isinstance(column, np.ndarray) else column)


def check_length(
    argument: str, length: int, expected: int | None, of_what: str = "vectors"
) -> None:
    if expected is not None and length != expected:
        raise InvalidArgumentError(f"{argument} has {length:,} values for {expected:,} {of_what}")


def convert_each(convert: Any, values: Iterable[object], argument: str) -> list[Any]:
    converted: list[Any] = []
    try:
        for value in values:
            converted.append(convert(value))
    except InvalidArgumentError as error:
        raise RowError(argument, len(converted), str(error)) from None
    return converted


def numbered(values: Iterable[Any]) -> dict[Any, int]:
    """Each distinct value's place, in order of first use."""
    return dict(zip(dict.fromkeys(values), count()))


def _distinct(column: Any, argument: str) -> tuple[Iterable[object], NDArray[Any]]:
    """The values that differ, in order of first use, and each row's place among them."""
    if is_arrow(column):
        return _distinct_in_arrow(column, argument)
    if isinstance(column, np.ndarray):
        values, first_rows, places = np.unique(column, return_index=True, return_inverse=True)
        order = np.argsort(first_rows)
        return values[order], np.argsort(order)[places]
    if not set(map(type, column)) <= {str, int, type(None)}:
        # True equals 1 and a list has no hash, so such values become text before they are compared.
        column = convert_each(label_of, column, argument)
    place_of = numbered(column)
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


def encode_colors(values: object, argument: str) -> ColorColumn:
    distinct, places = _distinct(one_column(values, argument), argument)
    try:
        labels = labels_of(distinct)
    except InvalidArgumentError:
        try:
            labels = convert_each(label_of, distinct, argument)  # This finds the row.
        except RowError as error:
            raise RowError(argument, int(np.argmax(places == error.row)), error.problem) from None
    code_of = numbered(["", *labels])
    codes = np.fromiter(map(code_of.__getitem__, labels), np.int32, len(labels))
    return ColorColumn(codes[places], list(code_of))
