"""A backend's arguments as request messages again: the inverse of `decoding`."""

from variegate.server.backends.protocol import Floats, Ids, Search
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


def _settings(search: Search) -> SearchRequest:
    request = SearchRequest(k=search.k)
    write_options(request, search.options)
    return request
