"""A column of ids, checked alike for `Index`, the readers and the clients."""

import uuid
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.columns import RowError, check_length, convert_each, is_arrow, one_column
from variegate.common.errors import InvalidArgumentError, quoted
from variegate.common.values import are_keys, is_missing, key_of, whole_float

Ids = NDArray[np.int64] | list[str]


def id_column(values: object, expected_length: int | None, argument: str = "ids") -> Ids:
    """Ids as int64 or as text, whichever they all are. Repeats are left to `refuse_repeats`."""
    column = one_column(values, argument)
    if is_arrow(column):
        numeric = str(column.type).startswith(("int", "uint", "float", "double"))
        column = column.to_numpy() if numeric and not column.null_count else column.to_pylist()
    check_length(argument, len(column), expected_length)
    if isinstance(column, np.ndarray) and column.dtype.kind in "iu":
        if np.can_cast(column.dtype, np.int64) or column.max(initial=0) < 2**63:
            return np.ascontiguousarray(column, np.int64)
    elif (types := set(map(type, column))) <= {int}:
        if not len(column) or (min(column) >= -(2**63) and max(column) < 2**63):
            return np.array(column, np.int64)
    elif types == {str} and all(column) and are_keys(column):
        return list(column)
    ids = convert_each(_one_id, column, argument)
    is_text = isinstance(ids[0], str)
    for row, one in enumerate(ids):
        if isinstance(one, str) != is_text:
            problem = f"{quoted(one)} follows {quoted(ids[0])}: ids are all integers or all text"
            raise RowError(argument, row, problem)
    return ids if is_text else np.array(ids, np.int64)


def _one_id(value: Any) -> int | str:
    if is_missing(value) or (isinstance(value, str | bytes) and not value):
        raise InvalidArgumentError("the id is missing")
    if isinstance(value, str | bytes | uuid.UUID):
        return key_of(value)
    if isinstance(value, float | np.floating | Decimal) and float(value).is_integer():
        value = whole_float(value)
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        shown = value.item() if isinstance(value, np.generic) else value
        raise InvalidArgumentError(f"{quoted(shown)} is not an id: give an integer or text")
    if not -(2**63) <= int(value) < 2**63:
        raise InvalidArgumentError(
            f"{quoted(int(value))} is outside int64 (up to {2**63 - 1}): give such ids as text"
        )
    return int(value)
