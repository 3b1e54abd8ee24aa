"""The one place where gRPC's errors become ours."""

import grpc

from variegate.common.errors import InvalidArgumentError, VariegateError


class ServiceError(VariegateError):
    """A call that the server refused or did not answer, for a cause other than its arguments."""

    def __init__(self, message: str, code: grpc.StatusCode = grpc.StatusCode.UNKNOWN) -> None:
        super().__init__(message)
        self.code = code


def translated(error: grpc.RpcError, address: str) -> VariegateError:
    return error_of(error.code(), error.details() or "", address)


def error_of(code: grpc.StatusCode, text: str, address: str) -> VariegateError:
    # The text comes from another machine, and may be printed on a terminal.
    text = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
    if code is grpc.StatusCode.INVALID_ARGUMENT:
        return InvalidArgumentError(text)
    return ServiceError(f"{address}: {code.name}: {text}", code)
