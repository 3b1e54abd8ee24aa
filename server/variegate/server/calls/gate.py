"""Which calls may come in. Health checks and reflection do not pass through here."""

import grpc

from variegate.common.errors import quoted
from variegate.common.names import INDEX_HEADER, MODEL_HEADER
from variegate.server.backends import positions
from variegate.server.backends.protocol import Backend, replica_of
from variegate.server.backends.statuses import status_of
from variegate.server.calls.access import Tokens
from variegate.server.calls.transport import Metadata, Status
from variegate.v1 import index_pb2, search_pb2

SEARCH_SERVICE: str = search_pb2.DESCRIPTOR.services_by_name["SearchService"].full_name
INDEX_SERVICE: str = index_pb2.DESCRIPTOR.services_by_name["IndexService"].full_name
METHODS: dict[str, tuple[str, str]] = {
    f"/{service.full_name}/{method.name}": (service.full_name, method.name)
    for api in (search_pb2, index_pb2)
    for service in api.DESCRIPTOR.services_by_name.values()
    for method in service.methods
}
"""By path, each one's service and name."""

_Code = grpc.StatusCode
_REASONS = {
    _Code.UNAUTHENTICATED: "a valid bearer token is needed",
    _Code.PERMISSION_DENIED: "this token may search; Scan and IndexService need the write token",
    _Code.UNIMPLEMENTED: "IndexService is off: start the server with --allow-writes",
}


class Gate:
    def __init__(
        self, tokens: Tokens, allow_writes: bool, backend: Backend | None = None, *, is_named: bool
    ) -> None:
        """With no `backend`, it guards the calls that are not for one index."""
        self._tokens = tokens
        self._allow_writes = allow_writes
        self._backend, self._is_named = backend, is_named
        self._replica = positions.Unplaced() if backend is None else replica_of(backend)

    def refusal(self, service: str, method: str, metadata: Metadata) -> Status | None:
        headers, writes = dict(metadata), service == INDEX_SERVICE
        is_off = writes and not self._allow_writes
        # A scan reads the whole catalogue, which is more than a token for searches should give.
        is_guarded = writes or (method == "Scan" and self._tokens.has_writers)
        code = _Code.UNIMPLEMENTED if is_off else self._tokens.denial(headers, is_guarded)
        if code is not None:
            return code, _REASONS[code]
        if INDEX_HEADER in headers and not self._is_named:
            return _Code.INVALID_ARGUMENT, (
                f"this server has one index, with no name, and not {quoted(headers[INDEX_HEADER])}"
            )
        if MODEL_HEADER in headers and (refusal := self._other_model(headers[MODEL_HEADER])):
            return refusal
        if writes:
            return None
        if (unfit := self._replica.unfit) is not None:
            return _Code.UNAVAILABLE, unfit
        if positions.HEADER in headers:
            try:
                self._replica.check_position(str(headers[positions.HEADER]))
            except Exception as error:
                return status_of(error)
        return None

    def _other_model(self, wanted: str | bytes) -> Status | None:
        try:
            if self._backend is None or not wanted or (own := self._backend.model()) == wanted:
                return None
        except Exception as error:
            return status_of(error)
        held = f"holds vectors of the model {quoted(own)}" if own else "names no model"
        return _Code.INVALID_ARGUMENT, f"the index {held}, and this call is for {quoted(wanted)}"
