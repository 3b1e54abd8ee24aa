"""Columns in and out of messages, in bulk.

A column of numbers is a float64 array, of texts a list, and of tags a list of lists. The writers
trust their columns. The readers check only the message's own form: the index judges the rest.
"""

from collections.abc import Container, Iterable, Mapping
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.attributes import split_tags
from variegate.common.errors import InvalidArgumentError, quoted
from variegate.v1.index_pb2 import UpdateRequest, UpdateWhereRequest, UpsertRequest
from variegate.v1.search_pb2 import Column, FieldValues, NumberValues, TagValues
from variegate.wire.floats import double_field

IdColumn = NDArray[np.int64] | list[str]
Columns = dict[str, Any]
Write = UpsertRequest | UpdateRequest | UpdateWhereRequest

ATTRIBUTES = ("colors", "numbers", "tags", "payloads")
"""The kinds of field, as `upsert`, `update` and their messages name them."""


def write_ids(message: Any, ids: IdColumn, prefix: str = "") -> None:
    """Into `ids` or `keys`, which `prefix` turns into `shown_ids` and the like."""
    if isinstance(ids, list):
        getattr(message, f"{prefix}keys").extend(ids)
    else:
        getattr(message, f"{prefix}ids").extend(ids.tolist())


def read_ids(message: Any, prefix: str = "") -> IdColumn:
    ids, keys = getattr(message, f"{prefix}ids"), getattr(message, f"{prefix}keys")
    if ids and keys:
        raise InvalidArgumentError(
            f"give {prefix}ids or {prefix}keys, not both: got {len(ids)} and {len(keys)}"
        )
    return np.asarray(ids, np.int64) if ids else keys[:]


def write_attributes(request: Write, attributes: Mapping[str, Columns | None]) -> None:
    """`attributes` is keyed by names from `ATTRIBUTES`."""
    for kind, columns in attributes.items():
        for name, values in (columns or {}).items():
            _write(getattr(request, kind).add(), name, values)


def read_attributes(request: Write) -> dict[str, Columns]:
    """Keyword arguments for `Index.upsert` or `Index.update`, for the kinds that are given."""
    given = ((kind, getattr(request, kind)) for kind in ATTRIBUTES)
    return {kind: read_columns(kind, messages) for kind, messages in given if messages}


def write_fields(response: Any, fields: Mapping[str, Any], tag_fields: Container[str] = ()) -> None:
    """Into a search's or a Get's response. `tag_fields` tells an empty list's kind."""
    for name, values in fields.items():
        column = response.fields.add()
        if isinstance(values, np.ndarray):
            _write(column.numbers, name, values)
        elif isinstance(values[0], list) if values else name in tag_fields:
            _write(column.tags, name, values)
        else:
            _write(column.texts, name, values)


def read_fields(columns: Iterable[Column]) -> Columns:
    """A kind of column that a later release adds is skipped."""
    kinds = ((column, column.WhichOneof("kind")) for column in columns)
    return read_columns("fields", (getattr(column, kind) for column, kind in kinds if kind))


def read_columns(
    argument: str, messages: Iterable[FieldValues | NumberValues | TagValues]
) -> Columns:
    return by_field(argument, ((message.field, _read(message)) for message in messages))


def by_field(argument: str, pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for field, value in pairs:
        if field in values:
            raise InvalidArgumentError(
                f"{argument} may name a field once, got {quoted(field)} twice"
            )
        values[field] = value
    return values


def _write(message: FieldValues | NumberValues | TagValues, name: str, values: Any) -> None:
    message.field = name
    if isinstance(message, NumberValues):
        message.MergeFromString(double_field(NumberValues.VALUES_FIELD_NUMBER, values))
    elif isinstance(message, TagValues):
        message.values.extend(chain.from_iterable(values))
        message.counts.extend(map(len, values))
    else:
        message.values.extend(values)


def _read(message: FieldValues | NumberValues | TagValues) -> Any:
    if isinstance(message, NumberValues):
        return np.array(message.values, np.float64)
    texts = message.values[:]
    if isinstance(message, FieldValues):
        return texts
    counts = np.array(message.counts, np.int64)
    if counts.sum() != len(texts) or counts.min(initial=0) < 0:
        raise InvalidArgumentError(
            f"the counts of tags[{quoted(message.field)}] must be 0 or more and add up to its "
            f"{len(texts)} values, got {quoted(message.counts[:21])}"
        )
    return split_tags(texts, [0, *counts.cumsum().tolist()])
