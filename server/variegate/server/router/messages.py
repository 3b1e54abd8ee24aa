"""A backend's arguments as request messages again: the inverse of `codec.requests`."""

from variegate.server.backends.protocol import Ids
from variegate.server.codec.requests import Floats, Search
from variegate.v1.search_pb2 import BatchSearchRequest, GetRequest, SearchRequest
from variegate.wire.columns import write_ids
from variegate.wire.floats import float_field, write_vectors
from variegate.wire.options import write_options


def search_request(query: Floats, search: Search) -> bytes:
    # The query comes first, where a shard reads it soonest.
    settings = _settings(search).SerializeToString()
    return float_field(SearchRequest.QUERY_FIELD_NUMBER, query) + settings


def batch_request(queries: Floats, search: Search) -> bytes:
    request = BatchSearchRequest(search=_settings(search))
    write_vectors(request.queries, queries)
    return request.SerializeToString()


def get_request(ids: Ids) -> bytes:
    request = GetRequest()
    write_ids(request, ids)
    return request.SerializeToString()


def _settings(search: Search) -> SearchRequest:
    request = SearchRequest(k=search.k)
    write_options(request, search.options)
    return request
