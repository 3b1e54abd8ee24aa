"""Connections to shards, and what their failures mean to the router's caller."""

import json
import socket
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any

import grpc
from google.protobuf.message import DecodeError, Message
from google.protobuf.message_factory import GetMessageClass

from variegate.common.errors import InvalidArgumentError, VariegateError
from variegate.server.backends.statuses import StatusError
from variegate.server.calls.access import read_tokens
from variegate.server.host.ports import join_address, split_address
from variegate.server.router.outbound import Link, Reply
from variegate.server.router.settings import RouteSettings
from variegate.server.router.timers import Timers
from variegate.v1 import index_pb2, search_pb2
from variegate.wire.connection import call_metadata, channel_credentials
from variegate.wire.errors import error_of

PART_HEADER = "variegate-shard"
"""Tells a proxy which part a search is for."""

_Code = grpc.StatusCode
_METHODS = {
    method.name: (
        f"/{service.full_name}/{method.name}".encode(),
        GetMessageClass(method.output_type),
    )
    for api in (search_pb2, index_pb2)
    for service in api.DESCRIPTOR.services_by_name.values()
    for method in service.methods
}
"""By name, each one's path and its kind of response."""
OUTAGES = frozenset(
    {_Code.UNAVAILABLE, _Code.CANCELLED, _Code.DEADLINE_EXCEEDED, _Code.RESOURCE_EXHAUSTED}
)
_OPTIONS = (
    ("grpc.max_receive_message_length", -1),
    ("grpc.enable_http_proxy", 0),
    ("grpc.enable_channelz", 0),
    # A new link must not inherit the back-off of an old one to the same address.
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1000),
    # A machine that vanishes closes no connection.
    ("grpc.keepalive_time_ms", 10_000),
    ("grpc.http2.ping_timeout_ms", 5_000),
    ("grpc.keepalive_timeout_ms", 5_000),
    ("grpc.keepalive_permit_without_calls", 1),
    # A write that meets a connection's end, and so was never begun, is sent again if it fits here.
    ("grpc.per_rpc_retry_buffer_size", 32 * 2**20),
)
_BALANCED: dict[str, Any] = {"loadBalancingConfig": [{"round_robin": {}}]}


def resolve(name: str) -> list[str]:
    """A name's addresses. Of one family only, or a server with both would count as two."""
    host, port = split_address("--shard", name)
    found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    family = socket.AF_INET if any(entry[0] == socket.AF_INET for entry in found) else found[0][0]
    return sorted({join_address(str(entry[4][0]), port) for entry in found if entry[0] == family})


class Dialer:
    """Holds the router's credentials towards its shards, and the timers of its calls."""

    def __init__(self, settings: RouteSettings) -> None:
        self._settings = settings
        try:
            self._credentials = channel_credentials(
                False, settings.shard_tls_ca, settings.shard_tls_cert, settings.shard_tls_key
            )
        except InvalidArgumentError as error:
            raise InvalidArgumentError(f"the --shard-tls flags are refused: {error}") from error
        if settings.shard_tls_name and self._credentials is None:
            raise InvalidArgumentError("--shard-tls-name needs --shard-tls-ca")
        self.read_token()
        self.timers = Timers()

    def read_token(self) -> None:
        """If the file is refused, the old token stays."""
        path = self._settings.shard_token_file
        token = None if path is None else read_tokens("--shard-token-file", path)[0]
        self._metadata = call_metadata(token, self._settings.index)

    def to_replica(self, address: str, name: str) -> Link:
        """One server, which `name` resolved to."""
        return self._link(f"ipv{6 if address.startswith('[') else 4}:{address}", name, {})

    def to_proxy(self, name: str) -> Link:
        return self._link(f"dns:///{name}", name, _BALANCED)

    def start(
        self,
        link: Link,
        method: str,
        request: bytes,
        deadline: float,
        then: Callable[[Reply], None],
        part: int | None = None,
        metadata: Sequence[tuple[str, str]] = (),
    ) -> Reply:
        """As `Link.start`."""
        if part is not None:
            metadata = (*metadata, (PART_HEADER, f"shard-{part}"))
        path = _METHODS[method][0]
        return link.start(path, request, deadline, (*self._metadata, *metadata), then)

    def call(
        self, link: Link, method: str, request: Message, deadline: float, part: int | None = None
    ) -> Future[Reply]:
        """For a thread that will wait."""
        ended: Future[Reply] = Future()
        self.start(link, method, request.SerializeToString(), deadline, ended.set_result, part)
        return ended

    def _link(self, target: str, name: str, config: dict[str, Any]) -> Link:
        options = (
            *_OPTIONS,
            ("grpc.service_config", json.dumps(config)),
            ("grpc.default_authority", self._settings.shard_tls_name or name),
        )
        if self._credentials is None:
            return Link(grpc.insecure_channel(target, options))
        return Link(grpc.secure_channel(target, self._credentials, options))


def response_of(reply: Reply, method: str, who: str) -> Any:
    """Or else it raises the shard's error, as the router's own."""
    if reply.code is not _Code.OK:
        raise _failure(reply, who)
    try:
        return _METHODS[method][1].FromString(reply.message)
    except DecodeError:
        raise StatusError(_Code.INTERNAL, f"{who} sent no valid response to {method}") from None


def _failure(reply: Reply, who: str) -> VariegateError:
    ours = error_of(reply.code, reply.details, who)
    if isinstance(ours, InvalidArgumentError):
        return ours
    code, message = reply.code, str(ours)
    if code in (_Code.UNAUTHENTICATED, _Code.PERMISSION_DENIED):  # Not the caller's token.
        return StatusError(_Code.FAILED_PRECONDITION, f"{message} (--shard-token-file)")
    if code is _Code.UNIMPLEMENTED:
        return StatusError(_Code.FAILED_PRECONDITION, message)
    return StatusError(_Code.UNAVAILABLE if code is _Code.CANCELLED else code, message)


def is_outage(error: VariegateError) -> bool:
    """Whether the shard is down, too slow or too busy, rather than asked amiss."""
    return isinstance(error, StatusError) and error.code in OUTAGES
