"""A backend's arguments as request messages again: the inverse of `decoding`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.server.backends.protocol import Floats, Ids, Items, Search
from variegate.v1.index_pb2 import DeleteRequest, UpsertRequest
from variegate.v1.search_pb2 import BatchSearchRequest, GetRequest, SearchRequest
from variegate.wire.columns import write_ids
from variegate.wire.floats import float_field, write_vectors
from variegate.wire.options import write_options


def search_request(query: Floats, search: Search) -> SearchRequest:
    request = _settings(search)
    request.MergeFromString(float_field(SearchRequest.QUERY_FIELD_NUMBER, query))
    return request


def batch_request(queries: Floats, search: Search) -> BatchSearchRequest:
    request = BatchSearchRequest(search=_settings(search))
    write_vectors(request.queries, queries)
    return request


def get_request(ids: Ids) -> GetRequest:
    request = GetRequest()
    write_ids(request, ids)
    return request


def upsert_request(items: Items, rows: NDArray[np.int64]) -> UpsertRequest:
    """For some of the items."""
    colors = {name: _some(values, rows) for name, values in (items.colors or {}).items()}
    request = UpsertRequest(**_id_fields(_some(items.ids, rows)), colors=_columns(colors))
    write_vectors(request.vectors, items.vectors[rows])
    if items.diversity_vectors is not None:
        write_vectors(request.diversity_vectors, items.diversity_vectors[rows])
    return request


def delete_request(ids: Ids, rows: NDArray[np.int64]) -> DeleteRequest:
    """For some of the ids."""
    return DeleteRequest(**_id_fields(_some(ids, rows)))


def _settings(search: Search) -> SearchRequest:
    request = SearchRequest(k=search.k)
    write_options(request, search.options)
    return request


def _some(values: Ids, rows: NDArray[np.int64]) -> Any:
    if isinstance(values, list):
        return list(map(values.__getitem__, rows.tolist()))
    return values[rows]


def _id_fields(ids: Ids, prefix: str = "") -> dict[str, Any]:
    return {f"{prefix}keys": ids} if isinstance(ids, list) else {f"{prefix}ids": ids.tolist()}


def _columns(columns: dict[str, list[str]]) -> list[Any]:
    return [{"field": name, "values": values} for name, values in columns.items()]
