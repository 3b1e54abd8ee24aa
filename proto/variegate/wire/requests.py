"""Arguments in, request messages out."""

from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from variegate.common.arguments import SCALARS, Ids, RemoteSearchOptions, check_interest_count
from variegate.common.attributes import (
    named_columns,
    number_column,
    one_value_each,
    payload_column,
    tag_column,
)
from variegate.common.columns import color_column
from variegate.common.errors import InvalidArgumentError, quoted
from variegate.common.filters import FIELD_KINDS, given_filters
from variegate.common.names import checked_name
from variegate.common.quotas import checked_quotas
from variegate.v1.index_pb2 import (
    AddFieldRequest,
    CreateIndexRequest,
    DeleteRequest,
    DeleteWhereRequest,
    DropFieldRequest,
    DropIndexRequest,
    SetAliasRequest,
    UpdateRequest,
    UpdateWhereRequest,
    UpsertRequest,
)
from variegate.v1.search_pb2 import (
    BatchSearchRequest,
    CountRequest,
    GetRequest,
    ScanRequest,
    SearchRequest,
)
from variegate.wire import arguments as checked
from variegate.wire.columns import write_attributes, write_ids
from variegate.wire.floats import float_field, write_vectors
from variegate.wire.options import write_options


def _quotas(argument: str, value: Any) -> dict[str, Any]:
    return checked.by_field(lambda _, counts: counts)(argument, checked_quotas(argument, value))


_SCALAR_CHECKS: dict[type, Any] = {int: checked.count, float: checked.number, bool: checked.flag}
_OPTIONS: dict[str, Callable[[str, Any], Any]] = {
    **{name: _SCALAR_CHECKS[scalar.kind] for name, scalar in SCALARS.items()},
    "color": checked.text,
    "caps": checked.by_field(checked.count),
    "at_most": _quotas,
    "at_least": _quotas,
    "where": checked.by_field(checked.alternatives),
    "where_not": checked.by_field(checked.alternatives),
    "between": checked.by_field(checked.bounds),
    "boost": checked.by_field(checked.number),
    "exclude_ids": checked.ids,
    "shown_ids": checked.ids,
    "returning": checked.names,
    "or_missing": checked.names,
    "only_ids": checked.ids,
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
    request.k = checked.count("k", k)
    _set_options(request, options)
    return request


def any_request(
    queries: ArrayLike, k: int, per_query: int | None, options: RemoteSearchOptions
) -> SearchRequest:
    rows = checked.floats("queries", queries, ndim=2)
    check_interest_count(len(rows))
    request = search_request(rows[0], k, options)
    write_vectors(request.other_queries, rows[1:])
    if per_query is not None:
        request.per_query = checked.count("per_query", per_query)
    return request


def batch_request(queries: ArrayLike, k: int, options: RemoteSearchOptions) -> BatchSearchRequest:
    request = BatchSearchRequest()
    write_vectors(request.queries, checked.floats("queries", queries, ndim=2))
    request.search.k = checked.count("k", k)
    _set_options(request.search, options)
    return request


def _set_options(request: SearchRequest, options: Mapping[str, Any]) -> None:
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


def update_request(ids: Ids, vectors: ArrayLike | None = None, **attributes: Any) -> UpdateRequest:
    """`attributes` are colors, numbers, tags and payloads."""
    request = UpdateRequest()
    write_ids(request, checked.ids("ids", ids))
    if vectors is not None:
        write_vectors(request.vectors, checked.floats("vectors", vectors, ndim=2))
    _set_attributes(request, attributes)
    return request


def _set_attributes(request: Any, attributes: Mapping[str, Any]) -> None:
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


def _filters(filters: Mapping[str, Any]) -> SearchRequest:
    message = SearchRequest()
    _set_options(message, given_filters(filters))
    return message


def count_request(filters: Mapping[str, Any]) -> CountRequest:
    return CountRequest(filters=_filters(filters))


def scan_request(batch_size: int, vectors: bool, filters: Mapping[str, Any]) -> ScanRequest:
    return ScanRequest(
        filters=_filters(filters),
        batch_size=checked.count("batch_size", batch_size),
        omit_vectors=not checked.flag("vectors", vectors),
    )


def delete_where_request(filters: Mapping[str, Any]) -> DeleteWhereRequest:
    return DeleteWhereRequest(filters=_filters(filters))


def update_where_request(filters: Mapping[str, Any], **values: Any) -> UpdateWhereRequest:
    """`values` are colors, numbers, tags and payloads."""
    request = UpdateWhereRequest(filters=_filters(filters))
    _set_attributes(request, {kind: one_value_each(kind, own) for kind, own in values.items()})
    return request


def add_field_request(name: str, kind: str) -> AddFieldRequest:
    return AddFieldRequest(name=checked.text("name", name), kind=checked.text("kind", kind))


def drop_field_request(name: str) -> DropFieldRequest:
    return DropFieldRequest(name=checked.text("name", name))


_INDEX_OPTIONS: dict[str, Callable[[str, Any], Any]] = {
    **dict.fromkeys(("dimension", "diversity_dimension"), checked.count),
    **dict.fromkeys(("metric", "diversity_metric", "model", "precision"), checked.text),
    **dict.fromkeys(FIELD_KINDS.values(), checked.names),
    "text_ids": checked.flag,
}


def create_index_request(name: str, options: Mapping[str, Any]) -> CreateIndexRequest:
    given = {}
    for option, value in options.items():
        if option not in _INDEX_OPTIONS:
            raise TypeError(f"create_index got an unexpected keyword argument {option!r}")
        if value is not None:
            given[option] = _INDEX_OPTIONS[option](option, value)
    return CreateIndexRequest(name=checked_name("name", name), **given)


def drop_index_request(name: str) -> DropIndexRequest:
    return DropIndexRequest(name=checked_name("name", name))


def set_alias_request(alias: str, name: str | None) -> SetAliasRequest:
    target = "" if name is None else checked_name("name", name)
    return SetAliasRequest(alias=checked_name("alias", alias), name=target)
