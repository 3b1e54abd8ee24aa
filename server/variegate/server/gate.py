"""Admission: the first of our code to see a call, on the one gRPC thread that accepts them."""

from collections.abc import Callable, Iterable

import grpc

from variegate.server.access import Tokens
from variegate.server.backlog import Backlog, Loop
from variegate.server.endpoint import Endpoint, Handler, at_once
from variegate.server.settings import Settings
from variegate.v1 import index_pb2, search_pb2

SEARCH_SERVICE: str = search_pb2.DESCRIPTOR.services_by_name["SearchService"].full_name
INDEX_SERVICE: str = index_pb2.DESCRIPTOR.services_by_name["IndexService"].full_name

_Code = grpc.StatusCode
_REFUSALS = {
    _Code.UNAUTHENTICATED: "a valid bearer token is needed",
    _Code.PERMISSION_DENIED: "this token may search; IndexService needs the write token",
    _Code.UNIMPLEMENTED: "IndexService is off: start the server with --allow-writes",
    _Code.UNAVAILABLE: "the server is stopping",
    _Code.RESOURCE_EXHAUSTED: "the server's queue is full (--max-queue)",
}
_MARKER_HANDLER = at_once(lambda requests, context: b"")


class Gate(grpc.ServerInterceptor):
    """Health checks and reflection always pass."""

    def __init__(self, settings: Settings, tokens: Tokens) -> None:
        self._settings = settings
        self._tokens = tokens
        self._closed = False
        self._routes: dict[str, tuple[Endpoint, Backlog, dict[_Code, Handler]]] = {}

    def guard(self, endpoints: Iterable[Endpoint], loop: Loop) -> None:
        for endpoint in endpoints:
            method = f"/{endpoint.service}/{endpoint.name}"
            backlog = Backlog(loop, method, self._settings.workers + self._settings.max_queue)
            refusals = {code: endpoint.refusal(code, text) for code, text in _REFUSALS.items()}
            self._routes[method] = endpoint, backlog, refusals

    def close(self) -> None:
        """Admit the calls that wait inside gRPC, and turn later ones away as UNAVAILABLE.

        Stopping gRPC would end the waiting ones as CANCELLED, which few callers retry.
        """
        self._flush()
        self._closed = True
        self._flush()

    def _flush(self) -> None:
        for _, backlog, _ in self._routes.values():
            backlog.flush()

    def intercept_service(
        self,
        continuation: Callable[[grpc.HandlerCallDetails], Handler],
        handler_call_details: grpc.HandlerCallDetails,
    ) -> Handler:
        route = self._routes.get(handler_call_details.method)
        if route is None:
            return continuation(handler_call_details)
        endpoint, backlog, refusals = route
        metadata = handler_call_details.invocation_metadata
        if backlog.is_marker(metadata):
            return _MARKER_HANDLER
        if self._closed:
            return refusals[_Code.UNAVAILABLE]
        writes = endpoint.service == INDEX_SERVICE
        if writes and not self._settings.allow_writes:
            return refusals[_Code.UNIMPLEMENTED]
        denial = self._tokens.denial(metadata, writes)
        if denial is not None:
            return refusals[denial]
        if endpoint.lane.is_full() or not backlog.admits():
            return refusals[_Code.RESOURCE_EXHAUSTED]
        return endpoint.handler
