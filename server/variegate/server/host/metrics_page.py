"""The /metrics page. It answers also when the process has no file descriptor left."""

import errno
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any
from wsgiref.simple_server import WSGIRequestHandler

from prometheus_client import CollectorRegistry, make_wsgi_app
from prometheus_client.exposition import ThreadingWSGIServer

from variegate.server.host.ports import cannot_listen, join_address, split_address
from variegate.server.telemetry.ledger import Ledger

_PAUSE_SECONDS = 0.1


class _Handler(WSGIRequestHandler):
    timeout = 10
    """Or a silent connection would keep its thread and its descriptor for ever."""

    def log_message(self, format: str, *arguments: Any) -> None:
        """A scrape is no news."""


class _PageServer(ThreadingWSGIServer):
    """Keeps a descriptor spare, to give up for a scrape."""

    def __init__(self, host: str, port: int) -> None:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE)
        self.address_family = found[0][0]
        self._spares: list[int] = []
        super().__init__((str(found[0][4][0]), port), _Handler)
        self._keep_a_spare()

    def get_request(self) -> tuple[socket.socket, Any]:
        try:
            return self.socket.accept()
        except OSError as error:
            if error.errno not in (errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.ENOBUFS):
                raise
            if not self._spares:
                time.sleep(_PAUSE_SECONDS)  # The socket stays ready, so the loop would spin.
                raise
        os.close(self._spares.pop())
        return self.socket.accept()

    def close_request(self, request: Any) -> None:
        super().close_request(request)
        self._keep_a_spare()

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A connection that stalls or breaks is no news either, and the log is JSON."""

    def server_close(self) -> None:
        super().server_close()
        while self._spares:
            os.close(self._spares.pop())

    def _keep_a_spare(self) -> None:
        if not self._spares:
            with suppress(OSError):
                self._spares.append(os.open(os.devnull, os.O_RDONLY))


@contextmanager
def metrics_page(address: str | None, ledger: Ledger) -> Iterator[str | None]:
    """Serve /metrics, unless `address` is None. Gives the address, with port 0 resolved."""
    if address is None:
        yield None
        return
    host, port = split_address("--metrics-listen", address)
    registry = CollectorRegistry()
    registry.register(ledger)
    try:
        server = _PageServer(host, port)
    except (OSError, UnicodeError) as error:
        raise cannot_listen("--metrics-listen", address, error) from error
    server.set_app(make_wsgi_app(registry))
    threading.Thread(target=server.serve_forever, name="variegate-metrics", daemon=True).start()
    try:
        yield join_address(host, server.server_port)
    finally:
        with suppress(OSError):  # Wakes its loop, which would otherwise sleep half a second.
            server.socket.shutdown(socket.SHUT_RDWR)
        server.shutdown()
        server.server_close()
