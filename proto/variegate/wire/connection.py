"""How both clients reach a server: credentials, deadlines and retries."""

import ipaddress
import json
import os
import re
import ssl
from pathlib import Path
from typing import Any

import grpc

from variegate.common.errors import InvalidArgumentError, quoted
from variegate.common.names import INDEX_HEADER, MODEL_HEADER, checked_model, checked_name
from variegate.v1.index_pb2_grpc import IndexServiceStub
from variegate.v1.search_pb2_grpc import SearchServiceStub
from variegate.wire.arguments import number

FilePath = str | os.PathLike[str]

DEFAULT_TIMEOUT = 10.0
WRITE_TIMEOUT = 60.0
"""Longer than a server holds a write back, so that a refusal arrives with its cause."""
MAINTENANCE_TIMEOUT = 3600.0
"""For `compact` and `reload`, whose time grows with the index."""
_MAX_TIMEOUT = 10**8

# CANCELLED is what gRPC says to a call that arrives just as its server stops.
# RESOURCE_EXHAUSTED is not retried, since that would add load to a server that has too much.
RETRIED_CODES = ("UNAVAILABLE", "CANCELLED")
# Only reads are retried: a late second copy of a write could undo another caller's.
_SERVICE_CONFIG = {
    "loadBalancingConfig": [{"round_robin": {}}],
    "methodConfig": [
        {
            "name": [{"service": "variegate.v1.SearchService"}],
            "retryPolicy": {
                "maxAttempts": 4,
                "initialBackoff": "0.05s",
                "maxBackoff": "0.5s",
                "backoffMultiplier": 3,
                "retryableStatusCodes": RETRIED_CODES,
            },
        }
    ],
}

_READS_WHILE_IDLE = tuple(map(int, grpc.__version__.split(".")[:2])) >= (1, 80)
"""Older grpcio would see the answer to an idle ping too late, and drop a sound server."""

_CHANNEL_OPTIONS = (
    ("grpc.service_config", json.dumps(_SERVICE_CONFIG)),
    ("grpc.max_receive_message_length", -1),
    # Each client gets its own connection, so that several spread over a server's processes.
    ("grpc.use_local_subchannel_pool", 1),
    # gRPC's own waits grow to two minutes, long after a restarted server is back.
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 2000),
    # A frozen server closes no connection, and would keep its turn for good. Servers hang up on
    # pings that are under 5 seconds apart. The two waits add up to less than DEFAULT_TIMEOUT, so a
    # search that was sent to such a server is retried on another.
    ("grpc.keepalive_time_ms", 5500),
    ("grpc.http2.ping_timeout_ms", 3500),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.keepalive_permit_without_calls", int(_READS_WHILE_IDLE)),
)


class Stubs:
    def __init__(self, channel: grpc.Channel | grpc.aio.Channel) -> None:
        self.search: Any = SearchServiceStub(channel)  # type: ignore[no-untyped-call]
        self.index: Any = IndexServiceStub(channel)  # type: ignore[no-untyped-call]


def channel_options(address: str) -> tuple[tuple[str, Any], ...]:
    """gRPC would ask the proxy in `http_proxy` even for this machine's own addresses."""
    return (*_CHANNEL_OPTIONS, ("grpc.enable_http_proxy", int(not is_local(address))))


def is_local(address: str) -> bool:
    """Whether a gRPC target names only this machine."""
    if address.startswith(("unix:", "unix-abstract:")):
        return True
    hosts = re.sub(r"^(dns|ipv4|ipv6):(//[^/]*/|/)?", "", address).split(",")
    return all(map(_is_local_host, hosts))


def _is_local_host(address: str) -> bool:
    if address.startswith("["):
        host = address[1:].partition("]")[0]
    else:
        host = address.partition(":")[0] if address.count(":") == 1 else address
    try:
        ip = ipaddress.ip_address(host)
    except ValueError:
        return host.lower().removesuffix(".").rpartition(".")[2] == "localhost"
    ip = getattr(ip, "ipv4_mapped", None) or ip
    return ip.is_loopback or ip.is_unspecified


def checked_address(address: object) -> str:
    if not isinstance(address, str) or not address or not address.isprintable():
        raise InvalidArgumentError(f"address must be HOST:PORT, got {quoted(address)}")
    return address


def checked_timeout(timeout: object) -> float:
    seconds = number("timeout", timeout)
    if not 0 < seconds <= _MAX_TIMEOUT:
        raise InvalidArgumentError(
            f"timeout must be above 0 and at most {_MAX_TIMEOUT} seconds, got {quoted(timeout)}"
        )
    return seconds


def default_timeouts(timeout: object) -> tuple[float, float]:
    """For a client's reads, and for its writes."""
    if timeout is None:
        return DEFAULT_TIMEOUT, WRITE_TIMEOUT
    seconds = checked_timeout(timeout)
    return seconds, seconds


def call_metadata(
    token: object, index: object = None, model: object = None
) -> tuple[tuple[str, str], ...]:
    headers = {
        INDEX_HEADER: index is not None and checked_name("index", index),
        MODEL_HEADER: checked_model(model),
        "authorization": token is not None and _bearer(token),
    }
    return tuple((key, str(value)) for key, value in headers.items() if value)


def _bearer(token: object) -> str:
    text = token.strip() if isinstance(token, str) else ""
    if not (text and text.isascii() and text.isprintable()):
        raise InvalidArgumentError("token must be one line of printable ASCII text")
    return f"Bearer {text}"


def channel_credentials(
    tls: bool, ca: FilePath | None, cert: FilePath | None, key: FilePath | None
) -> grpc.ChannelCredentials | None:
    """None for a plain connection."""
    if (cert is None) != (key is None):
        raise InvalidArgumentError("tls_cert and tls_key must be given together")
    if not tls and ca is None and cert is None:
        return None
    # gRPC would report a bad file only as a failure to connect.
    trial = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        if ca is not None:
            trial.load_verify_locations(ca)
    except OSError as error:
        raise InvalidArgumentError(
            f"tls_ca must be a PEM file of certificates, got {quoted(str(ca))}: {error}"
        ) from error
    try:
        if cert is not None:
            trial.load_cert_chain(cert, key, password="")
    except OSError as error:
        raise InvalidArgumentError(
            "tls_cert and tls_key must be PEM files of a certificate and its unencrypted key, "
            f"got {quoted(str(cert))} and {quoted(str(key))}: {error}"
        ) from error
    return grpc.ssl_channel_credentials(
        *(None if path is None else Path(path).read_bytes() for path in (ca, key, cert))
    )
