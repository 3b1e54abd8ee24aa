"""The one table from errors to gRPC status codes."""

import grpc

from variegate.common.errors import IndexFileError, InvalidArgumentError, VariegateError, WriteError


class StatusError(VariegateError):
    """Ends a call with the code given."""

    def __init__(self, code: grpc.StatusCode, message: str) -> None:
        super().__init__(message)
        self.code = code


_CODES = (
    (InvalidArgumentError, grpc.StatusCode.INVALID_ARGUMENT),
    (WriteError, grpc.StatusCode.RESOURCE_EXHAUSTED),
    (IndexFileError, grpc.StatusCode.FAILED_PRECONDITION),
    (VariegateError, grpc.StatusCode.FAILED_PRECONDITION),
)

# Clients drop a status whose trailers pass 8 KiB, and a byte that is not ASCII travels as three.
_MAX_MESSAGE_BYTES = 2000


def status_of(error: Exception) -> tuple[grpc.StatusCode, str]:
    """The code and the message for the caller. An unforeseen error's text stays private."""
    message = str(error).encode(errors="replace")[:_MAX_MESSAGE_BYTES].decode(errors="ignore")
    if isinstance(error, StatusError):
        return error.code, message
    for kind, code in _CODES:
        if isinstance(error, kind):
            return code, message
    if isinstance(error, MemoryError):
        return grpc.StatusCode.RESOURCE_EXHAUSTED, "the server is out of memory"
    return grpc.StatusCode.INTERNAL, "internal error: see the server's log"
