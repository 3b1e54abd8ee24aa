"""A bound on the calls that wait inside gRPC, where Python cannot count them.

When searches are cheap, the bottleneck is the one thread that accepts calls, and our own queues
never fill. Calls pile up in gRPC's backlog instead, and its own limit ends them as CANCELLED and
unseen. That backlog is first come, first served. So now and then the server sends itself a marker
call, and counts the calls that it accepts before the marker: those past the bound are refused.
"""

import logging
import os
import secrets
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import grpc

_logger = logging.getLogger(__name__)

MIN_BOUND = 128
"""Markers come once in this many calls at most, which keeps their cost under one percent."""
_MARKER_TIMEOUT = 10.0
_CONNECT_TIMEOUT = 10.0
_CHANNEL_OPTIONS = (
    ("grpc.client_idle_timeout_ms", 2**31 - 1),  # Never: the socket's name will be gone.
    ("grpc.enable_retries", 0),
    ("grpc.enable_http_proxy", 0),
)


class Loop:
    """A server's connection to itself, over a socket that no other user can reach."""

    def __init__(self, server: grpc.Server) -> None:
        """Call it before the server starts."""
        self.channel: grpc.Channel | None = None
        self._folder: tempfile.TemporaryDirectory[str] | None = None
        # A container's root may be read-only, and TMPDIR too long for a socket's name.
        for parent in (None, "/dev/shm", "/tmp"):
            with suppress(OSError, RuntimeError):
                self._folder = tempfile.TemporaryDirectory(prefix="variegate-", dir=parent)
                self._address = "unix:" + os.path.join(self._folder.name, "loop")
                server.add_insecure_port(self._address)
                return
            if self._folder is not None:
                self._folder.cleanup()
                self._folder = None

    def connect(self) -> None:
        """Call it once the server has started. It leaves nothing on disk."""
        if self._folder is not None:
            with self._folder, suppress(grpc.RpcError):
                channel = grpc.insecure_channel(self._address, _CHANNEL_OPTIONS)
                check: Any = channel.unary_unary("/grpc.health.v1.Health/Check")
                check(b"", timeout=_CONNECT_TIMEOUT)
                self.channel = channel
        if self.channel is None:
            _logger.warning("no temporary folder takes a socket, so floods are refused late")

    def close(self) -> None:
        channel, self.channel = self.channel, None
        if channel is not None:
            channel.close()


class Backlog:
    """For one method. Only gRPC's accepting thread calls `is_marker` and `admits`."""

    def __init__(self, loop: Loop, method: str, bound: int) -> None:
        self._loop = loop
        self._method = method
        self._bound = max(bound, MIN_BOUND)
        self._stamp = ("variegate-marker", secrets.token_hex(16))
        self._marker: grpc.Future[bytes] | None = None
        """Kept until the next, since gRPC cancels a call that nothing refers to."""
        self._marker_arrived = False
        self._since_marker = 0

    def is_marker(self, metadata: Sequence[tuple[str, str | bytes]]) -> bool:
        if self._stamp not in metadata:
            return False
        self._marker_arrived = True
        return True

    def admits(self) -> bool:
        """Count one accepted call, and say whether it was within the bound."""
        self._since_marker += 1
        if self._since_marker <= self._bound:
            return True
        if not self._marker_arrived and self._marker is not None and not self._marker.done():
            return False
        self._since_marker, self._marker_arrived = 0, False
        self._marker = self._send_marker()
        return True

    def flush(self) -> None:
        """Wait until the calls that are waiting now have been accepted."""
        if (marker := self._send_marker()) is not None:
            marker.exception()

    def _send_marker(self) -> "grpc.Future[bytes] | None":
        channel = self._loop.channel
        if channel is not None:
            with suppress(ValueError):  # The channel has just closed.
                send: grpc.UnaryUnaryMultiCallable[bytes, bytes] = channel.unary_unary(self._method)
                return send.future(b"", _MARKER_TIMEOUT, (self._stamp,))
        return None
