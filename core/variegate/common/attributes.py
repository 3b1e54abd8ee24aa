"""Numbers, tags and payloads, checked and converted alike for `Index` and the clients."""

from collections.abc import Iterable, Mapping, Set
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.columns import (
    RowError,
    check_length,
    convert_each,
    encode_colors,
    is_arrow,
    numbered,
    one_column,
)
from variegate.common.errors import InvalidArgumentError, quoted
from variegate.common.limits import MAX_PAYLOAD_BYTES, MAX_TAGS
from variegate.common.values import number_of, numbers_of, text_of


@dataclass(frozen=True, slots=True)
class TagColumn:
    """Item i has the tags `labels[c]` for each c in `codes[starts[i] : starts[i + 1]]`."""

    starts: NDArray[np.int64]
    codes: NDArray[np.int32]
    labels: list[str]

    def __len__(self) -> int:
        return len(self.starts) - 1

    def lists(self) -> list[list[str]]:
        """A list of tags for each item."""
        return split_tags(np.array(self.labels, object)[self.codes].tolist(), self.starts.tolist())


def split_tags(tags: list[str], starts: list[int]) -> list[list[str]]:
    """Tags that lie end to end, as a list for each item. The last of `starts` is their end."""
    return list(map(tags.__getitem__, map(slice, starts, starts[1:])))


def named_columns(argument: str, given: Any) -> Mapping[str, Any]:
    """The columns of `colors`, `numbers`, `tags` or `payloads`: a mapping, a table or None."""
    if given is None:
        return {}
    if hasattr(given, "columns"):
        given = {name: given[name] for name in getattr(given, "column_names", given.columns)}
    if not isinstance(given, Mapping):
        raise InvalidArgumentError(
            f"{argument} must map field names to values, not be {quoted(given)}"
        )
    for name in given:
        if not isinstance(name, str) or not name:
            raise InvalidArgumentError(
                f"{argument}: a field's name must be text, not {quoted(name)}"
            )
    return given


def one_value_each(argument: str, given: Any) -> dict[str, list[Any]]:
    """The one value that `update_where` takes for each field, as a column of one."""
    return {name: [value] for name, value in named_columns(argument, given).items()}


def number_column(
    name: str, values: object, expected_length: int | None, of_what: str = "vectors"
) -> NDArray[np.float64]:
    """A new float64 array, with NaN for no value."""
    argument = f"number field {quoted(name)}"
    column = one_column(values, argument)
    check_length(argument, len(column), expected_length, of_what)
    if is_arrow(column):
        column = _plain_or_listed(column)
    if isinstance(column, np.ndarray):
        try:
            return numbers_of(column)
        except InvalidArgumentError as error:
            raise RowError(argument, 0, str(error)) from None
    if set(map(type, column)) <= {float, int, type(None)}:
        with suppress(OverflowError):
            return np.array(column, np.float64)
    return np.array(convert_each(number_of, column, argument), np.float64)


def _plain_or_listed(column: Any) -> Any:
    """An Arrow column as an array, if NumPy has its type."""
    import pyarrow as pa

    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    plain = ("int", "uint", "halffloat", "float", "double", "timestamp", "date", "duration")
    return column.to_numpy() if str(column.type).startswith(plain) else column.to_pylist()


def payload_column(
    name: str, values: object, expected_length: int | None, of_what: str = "vectors"
) -> list[str]:
    """A text for each item, `""` for no value. A value that is not text is spelt as a colour is."""
    argument = f"payload field {quoted(name)}"
    column = one_column(values, argument)
    check_length(argument, len(column), expected_length, of_what)
    given = column.to_pylist() if is_arrow(column) else column
    if set(map(type, given)) <= {str, type(None)}:
        texts: list[str] = list(map({None: ""}.get, given, given))
        with suppress(UnicodeEncodeError):
            if max(map(len, map(str.encode, texts)), default=0) <= MAX_PAYLOAD_BYTES:
                return texts
    return convert_each(_one_payload, given, argument)


def _one_payload(value: object) -> str:
    try:
        text = text_of(value)
    except InvalidArgumentError as error:
        raise InvalidArgumentError(
            str(error).replace("a colour: give text or an integer", "a payload: give text")
        ) from None
    size = len(text) if text.isascii() else len(text.encode())
    if size > MAX_PAYLOAD_BYTES:
        raise InvalidArgumentError(
            f"{quoted(value)} has {size:,} bytes; the limit is {MAX_PAYLOAD_BYTES:,}"
        )
    return text


def tag_column(
    name: str, values: object, expected_length: int | None, of_what: str = "vectors"
) -> TagColumn:
    """Each item's tags in the order given, without repeats or empty ones. A lone value is a tag."""
    argument = f"tag field {quoted(name)}"
    column = values if isinstance(values, TagColumn) else _encode_tags(values, argument)
    check_length(argument, len(column), expected_length, of_what)
    column = _without_repeats(column)
    counts = np.diff(column.starts)
    if counts.max(initial=0) > MAX_TAGS:
        row = int(np.argmax(counts > MAX_TAGS))
        raise RowError(argument, row, f"there are {counts[row]:,} tags; the limit is {MAX_TAGS:,}")
    return column


def _encode_tags(values: object, argument: str) -> TagColumn:
    if isinstance(values, np.ndarray) and values.ndim == 2 and values.shape[1] != 1:
        values = values.tolist()
    counts, tags = _flattened(one_column(values, argument), argument)
    starts = np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])
    try:
        encoded = encode_colors(tags, argument)
    except RowError as error:
        row = int(np.searchsorted(starts, error.row, "right")) - 1
        problem = error.problem.replace("is not a colour:", "is not a tag:")
        raise RowError(argument, row, problem) from None
    return TagColumn(starts, encoded.codes, encoded.labels)


def _flattened(column: Any, argument: str) -> tuple[NDArray[Any], Any]:
    """How many tags each item has, and all of them end to end."""
    if is_arrow(column):
        lists = column.combine_chunks()
        if hasattr(lists, "value_lengths") and not str(lists.type).startswith("map"):
            return lists.value_lengths().fill_null(0).to_numpy(), lists.flatten()
        column = column.to_pylist()
    if not set(map(type, column)) <= {list, tuple}:
        column = convert_each(_one_list, column, argument)
    return np.fromiter(map(len, column), np.int64, len(column)), list(chain.from_iterable(column))


def _one_list(value: Any) -> list[Any]:
    if isinstance(value, Mapping):
        raise InvalidArgumentError(f"{quoted(value)} is not a list of tags")
    if isinstance(value, np.ndarray):
        return list(np.atleast_1d(value))
    if isinstance(value, str | bytes) or not isinstance(value, Iterable):
        return [value]
    # A set's order differs from run to run.
    return sorted(value, key=str) if isinstance(value, Set) else list(value)


def _without_repeats(column: TagColumn) -> TagColumn:
    """With `""` as label 0, which no item has, and each label once."""
    code_of = numbered(["", *column.labels])
    codes = np.fromiter(map(code_of.__getitem__, column.labels), np.int32)[column.codes]
    rows = np.repeat(np.arange(len(column)), np.diff(column.starts))
    kept = np.zeros(len(codes), bool)
    kept[np.unique(rows * len(code_of) + codes, return_index=True)[1]] = True
    kept &= codes != 0
    starts = np.concatenate([[0], np.cumsum(kept)])[column.starts]
    return TagColumn(starts, codes[kept], list(code_of))
