"""Arguments in, request messages out."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from variegate.common.arguments import Ids, RemoteSearchOptions
from variegate.common.errors import InvalidArgumentError, quoted
from variegate.v1.index_pb2 import DeleteRequest, UpsertRequest
from variegate.v1.search_pb2 import BatchSearchRequest, SearchRequest
from variegate.wire import arguments as checked
from variegate.wire.floats import float_field, write_vectors

_SCALARS = {
    "k_prime": checked.count,
    "color": checked.text,
    "separation": checked.number,
    "radius": checked.number,
    "recall": checked.number,
    "list_size": checked.count,
    "exact": checked.flag,
    "details": checked.flag,
    "allow_partial": checked.flag,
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
    # These share a oneof, where the last one set would silently win.
    rules = [name for name in ("color", "separation", "radius") if options.get(name) is not None]
    if len(rules) > 1:
        given = " and ".join(f"{name}={quoted(options[name])}" for name in rules)
        raise InvalidArgumentError(
            f"give at most one of color, separation and radius, got {given}; "
            "caps combines with separation"
        )
    for name, value in options.items():
        if name not in RemoteSearchOptions.__annotations__:
            raise TypeError(f"search got an unexpected keyword argument {name!r}")
        if value is None:
            continue
        if name in _SCALARS:
            setattr(request, name, _SCALARS[name](name, value))
        elif name == "caps":
            for field, limit in checked.by_field(name, value):
                request.caps.add(field=field, limit=checked.count(f"caps[{quoted(field)}]", limit))
        elif name == "exclude_ids":
            ids, keys = checked.ids_and_keys(name, value)
            request.exclude_ids.extend(ids)
            request.exclude_keys.extend(keys)
        else:
            for field, values in checked.by_field(name, value):
                colors = checked.alternatives(f"{name}[{quoted(field)}]", values)
                getattr(request, name).add(field=field, values=colors)


def upsert_request(
    ids: Ids,
    vectors: ArrayLike,
    colors: Mapping[str, Any] | None,
    diversity_vectors: ArrayLike | None,
) -> UpsertRequest:
    numbers, keys = checked.ids_and_keys("ids", ids)
    request = UpsertRequest(ids=numbers, keys=keys)
    write_vectors(request.vectors, checked.floats("vectors", vectors, ndim=2))
    for field, values in checked.by_field("colors", {} if colors is None else colors):
        request.colors.add(field=field, values=checked.colors(f"colors[{quoted(field)}]", values))
    if diversity_vectors is not None:
        rows = checked.floats("diversity_vectors", diversity_vectors, ndim=2)
        write_vectors(request.diversity_vectors, rows)
    return request


def delete_request(ids: Ids) -> DeleteRequest:
    numbers, keys = checked.ids_and_keys("ids", ids)
    return DeleteRequest(ids=numbers, keys=keys)
