"""The one table from errors to gRPC status codes."""

import errno
import os
from contextlib import ExitStack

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
_SPARE_FILES = 8


def status_of(error: Exception) -> tuple[grpc.StatusCode, str]:
    """The code and the message for the caller. An unforeseen error's text stays private."""
    message = str(error).encode(errors="replace")[:_MAX_MESSAGE_BYTES].decode(errors="ignore")
    if isinstance(error, StatusError):
        return error.code, message
    if not isinstance(error, InvalidArgumentError) and _is_out_of_files():
        return grpc.StatusCode.RESOURCE_EXHAUSTED, "the server has too many open files (ulimit -n)"
    for kind, code in _CODES:
        if isinstance(error, kind):
            return code, message
    if isinstance(error, MemoryError):
        return grpc.StatusCode.RESOURCE_EXHAUSTED, "the server is out of memory"
    return grpc.StatusCode.INTERNAL, "internal error: see the server's log"


def _is_out_of_files() -> bool:
    """Found by trying: SQLite and imports hide this cause, and it looks like a damaged index."""
    try:
        with ExitStack() as opened:
            for _ in range(_SPARE_FILES):
                opened.callback(os.close, os.open(os.devnull, os.O_RDONLY))
    except OSError as error:
        return error.errno in (errno.EMFILE, errno.ENFILE)
    return False
