"""Which calls may come in. Health checks and reflection do not pass through here."""

import grpc

from variegate.server.backends import positions
from variegate.server.backends.statuses import status_of
from variegate.server.calls.access import Tokens
from variegate.server.calls.transport import Metadata, Status
from variegate.v1 import index_pb2, search_pb2

SEARCH_SERVICE: str = search_pb2.DESCRIPTOR.services_by_name["SearchService"].full_name
INDEX_SERVICE: str = index_pb2.DESCRIPTOR.services_by_name["IndexService"].full_name

_Code = grpc.StatusCode
_REASONS = {
    _Code.UNAUTHENTICATED: "a valid bearer token is needed",
    _Code.PERMISSION_DENIED: "this token may search; Scan and IndexService need the write token",
    _Code.UNIMPLEMENTED: "IndexService is off: start the server with --allow-writes",
}


class Gate:
    def __init__(self, tokens: Tokens, allow_writes: bool, replica: positions.Unplaced) -> None:
        self._tokens = tokens
        self._allow_writes = allow_writes
        self._replica = replica

    def refusal(self, service: str, method: str, metadata: Metadata) -> Status | None:
        headers, writes = dict(metadata), service == INDEX_SERVICE
        is_off = writes and not self._allow_writes
        # A scan reads the whole catalogue, which is more than a token for searches should give.
        is_guarded = writes or (method == "Scan" and self._tokens.has_writers)
        code = _Code.UNIMPLEMENTED if is_off else self._tokens.denial(headers, is_guarded)
        if code is not None:
            return code, _REASONS[code]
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
