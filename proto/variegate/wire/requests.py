"""Arguments in, request messages out."""

from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from variegate.common.arguments import SCALARS, Ids, RemoteSearchOptions
from variegate.common.attributes import named_columns, number_column, payload_column, tag_column
from variegate.common.columns import color_column
from variegate.common.errors import InvalidArgumentError, quoted
from variegate.v1.index_pb2 import DeleteRequest, UpdateRequest, UpsertRequest
from variegate.v1.search_pb2 import BatchSearchRequest, GetRequest, SearchRequest
from variegate.wire import arguments as checked
from variegate.wire.columns import write_attributes, write_ids
from variegate.wire.floats import float_field, write_vectors
from variegate.wire.options import write_options

_SCALAR_CHECKS: dict[type, Any] = {int: checked.count, float: checked.number, bool: checked.flag}
_OPTIONS: dict[str, Callable[[str, Any], Any]] = {
    **{name: _SCALAR_CHECKS[scalar.kind] for name, scalar in SCALARS.items()},
    "color": checked.text,
    "caps": checked.by_field(checked.count),
    "where": checked.by_field(checked.alternatives),
    "where_not": checked.by_field(checked.alternatives),
    "between": checked.by_field(checked.bounds),
    "boost": checked.by_field(checked.number),
    "exclude_ids": checked.ids,
    "shown_ids": checked.ids,
    "returning": checked.names,
    "allow_partial": checked.flag,
}

_COLUMNS: dict[str, Callable[[str, Any], Any]] = {
    "colors": lambda name, values: color_column(name, values, None).texts(),
    "numbers": lambda name, values: number_column(name, values, None),
    "tags": lambda name, values: tag_column(name, values, None).lists(),
    "payloads": lambda name, values: payload_column(name, values, None),
}


def search_request(query: ArrayLike, k: int, options: RemoteSearchOptions) -> SearchRequest:
    vector = checked.floats("query", query, ndim=1)
    request = SearchRequest.FromString(float_field(SearchRequest.QUERY_FIELD_NUMBER, vector))
    _set_options(request, k, options)
    return request


def batch_request(queries: ArrayLike, k: int, options: RemoteSearchOptions) -> BatchSearchRequest:
    request = BatchSearchRequest()
    write_vectors(request.queries, checked.floats("queries", queries, ndim=2))
    _set_options(request.search, k, options)
    return request


def _set_options(request: SearchRequest, k: int, options: Mapping[str, Any]) -> None:
    request.k = checked.count("k", k)
    given = {}
    for name, value in options.items():
        if name not in _OPTIONS:
            raise TypeError(f"search got an unexpected keyword argument {name!r}")
        if value is not None:
            given[name] = _OPTIONS[name](name, value)
    # These share a oneof, where the last one set would silently win.
    rules = [name for name in ("color", "separation", "radius") if name in given]
    if len(rules) > 1:
        both = " and ".join(f"{name}={quoted(options[name])}" for name in rules)
        raise InvalidArgumentError(
            f"give at most one of color, separation and radius, got {both}; "
            "caps combines with separation"
        )
    write_options(request, given)


def upsert_request(
    ids: Ids, vectors: ArrayLike, diversity_vectors: ArrayLike | None, **attributes: Any
) -> UpsertRequest:
    """`attributes` are colors, numbers, tags and payloads."""
    request = UpsertRequest()
    write_ids(request, checked.ids("ids", ids))
    write_vectors(request.vectors, checked.floats("vectors", vectors, ndim=2))
    _set_attributes(request, attributes)
    if diversity_vectors is not None:
        rows = checked.floats("diversity_vectors", diversity_vectors, ndim=2)
        write_vectors(request.diversity_vectors, rows)
    return request


def update_request(ids: Ids, **attributes: Any) -> UpdateRequest:
    """`attributes` are colors, numbers, tags and payloads."""
    request = UpdateRequest()
    write_ids(request, checked.ids("ids", ids))
    _set_attributes(request, attributes)
    return request


def _set_attributes(request: UpsertRequest | UpdateRequest, attributes: Mapping[str, Any]) -> None:
    for kind, given in attributes.items():
        columns = {
            checked.text(f"a field's name in {kind}", name): _COLUMNS[kind](name, values)
            for name, values in named_columns(kind, given).items()
        }
        write_attributes(request, {kind: columns})


def delete_request(ids: Ids) -> DeleteRequest:
    request = DeleteRequest()
    write_ids(request, checked.ids("ids", ids))
    return request


def get_request(ids: Ids) -> GetRequest:
    request = GetRequest()
    write_ids(request, checked.ids("ids", ids))
    return request
