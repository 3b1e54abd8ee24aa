"""Admission: the first of our code to see a call, on gRPC's one polling thread."""

from collections.abc import Callable, Iterable

import grpc

from variegate.server.access import Tokens
from variegate.server.endpoint import Endpoint, Handler
from variegate.v1 import index_pb2, search_pb2

SEARCH_SERVICE: str = search_pb2.DESCRIPTOR.services_by_name["SearchService"].full_name
INDEX_SERVICE: str = index_pb2.DESCRIPTOR.services_by_name["IndexService"].full_name

_Code = grpc.StatusCode
_REFUSALS = {
    _Code.UNAUTHENTICATED: "a valid bearer token is needed",
    _Code.PERMISSION_DENIED: "this token may search; IndexService needs the write token",
    _Code.UNIMPLEMENTED: "IndexService is off: start the server with --allow-writes",
    _Code.RESOURCE_EXHAUSTED: "the server's queue is full (--max-queue)",
}


class Gate(grpc.ServerInterceptor):
    """Health checks and reflection always pass."""

    def __init__(self, endpoints: Iterable[Endpoint], tokens: Tokens, allow_writes: bool) -> None:
        self.seen_count = 0
        self._tokens = tokens
        self._allow_writes = allow_writes
        self._routes = {
            f"/{endpoint.service}/{endpoint.name}": (
                endpoint,
                {code: endpoint.refusal(code, message) for code, message in _REFUSALS.items()},
            )
            for endpoint in endpoints
        }

    def intercept_service(
        self,
        continuation: Callable[[grpc.HandlerCallDetails], Handler],
        handler_call_details: grpc.HandlerCallDetails,
    ) -> Handler:
        self.seen_count += 1
        route = self._routes.get(handler_call_details.method)
        if route is None:
            return continuation(handler_call_details)
        endpoint, refusals = route
        writes = endpoint.service == INDEX_SERVICE
        if writes and not self._allow_writes:
            return refusals[_Code.UNIMPLEMENTED]
        denial = self._tokens.denial(handler_call_details.invocation_metadata, writes)
        if denial is not None:
            return refusals[denial]
        if endpoint.lane.is_full():
            return refusals[_Code.RESOURCE_EXHAUSTED]
        return endpoint.handler
