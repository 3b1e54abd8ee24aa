"""A server inside the caller's own process, for demos and tests."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from variegate.server.backends.directory import Directory
from variegate.server.backends.local import MemoryBackend
from variegate.server.backends.protocol import Backend
from variegate.server.host.metrics_page import metrics_page
from variegate.server.host.ports import reserved_port
from variegate.server.host.server import Server
from variegate.server.settings import Settings
from variegate.server.telemetry.ledger import Ledger
from variegate.server.telemetry.metrics import LAYOUT, ProcessMetrics

if TYPE_CHECKING:
    from variegate.core.index import Index


@dataclass(frozen=True, slots=True)
class RunningServer:
    address: str
    metrics_address: str | None


@contextmanager
def running_server(
    index: "Index", listen: str = "127.0.0.1:0", metrics_listen: str | None = None, **settings: Any
) -> Iterator[RunningServer]:
    """Serve `index` for reading. `settings` are fields of `Settings`."""
    settings.setdefault("recall_correction", True)
    with running_backend(MemoryBackend(index), listen, metrics_listen, **settings) as server:
        yield server


@contextmanager
def running_backend(
    backend: Backend | Directory,
    listen: str = "127.0.0.1:0",
    metrics_listen: str | None = None,
    **settings: Any,
) -> Iterator[RunningServer]:
    """Serve any backend. The caller closes it."""
    with reserved_port("--listen", listen):
        pass  # It names the cause of a failure, which gRPC would not.
    ledger = Ledger(LAYOUT, processes=1)
    with metrics_page(metrics_listen, ledger) as metrics_address:
        server = Server(Settings(listen, **settings), backend, ProcessMetrics(ledger, 0))
        try:
            yield RunningServer(server.address, metrics_address)
        finally:
            server.drain()
