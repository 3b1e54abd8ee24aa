"""The standard health check, without grpcio-health-checking, which would pin protobuf's version."""

from typing import Any

import grpc
from google.protobuf.wrappers_pb2 import Int32Value

WHOLE_SERVER = b""
"""A `HealthCheckRequest` that names no service."""
_SERVING = 1


def health_check(channel: grpc.Channel | grpc.aio.Channel) -> Any:
    """The Check method. It takes a request's bytes, and returns whether the status is SERVING."""
    return channel.unary_unary("/grpc.health.v1.Health/Check", response_deserializer=_is_serving)


def _is_serving(response: bytes) -> bool:
    # A `HealthCheckResponse` is one integer in field 1, as this message is.
    return Int32Value.FromString(response).value == _SERVING
