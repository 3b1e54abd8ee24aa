from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import astuple
from itertools import count

import pytest

from variegate.client import Client
from variegate.server.backends.local import FolderBackend, MemoryBackend
from variegate.server.host import server as server_module
from variegate.server.host.embedded import running_backend
from variegate.server.router import backend as backend_module
from variegate.server.router.backend import RouterBackend
from variegate.server.router.settings import RouteSettings

from .catalog import Catalog


@pytest.fixture(scope="session")
def catalog():
    """Large enough for each of three parts to have cells, and so to be approximate."""
    return Catalog.random(6000)


@pytest.fixture(scope="session")
def whole(catalog):
    return catalog.whole()


@pytest.fixture(scope="session")
def parts(catalog):
    return [catalog.part(number, 3) for number in range(3)]


class Shard:
    """A real server on loopback, in this process."""

    def __init__(self, backend, **settings):
        self.backend, self._settings, self.address = backend, settings, "127.0.0.1:0"
        self.start()

    def start(self):
        self._running = ExitStack()
        settings = {"workers": 4, "recall_sample": 0, "drain_timeout": 0} | self._settings
        server = running_backend(self.backend, self.address, **settings)
        self.address, self.metrics_address = astuple(self._running.enter_context(server))

    def stop(self):
        self._running.close()


@pytest.fixture
def stack(monkeypatch):
    monkeypatch.setattr(server_module, "_TICK_SECONDS", 0.02)
    monkeypatch.setattr(backend_module, "SURVEY_SECONDS", 0.1)
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def serve(stack, tmp_path):
    """Serves an index. With `allow_writes`, from a folder of its own."""
    numbers, shards, backends = count(), [], stack.enter_context(ExitStack())

    def serve(index, **settings):
        if settings.get("allow_writes"):
            folder = tmp_path / f"replica-{next(numbers)}"
            index.save(folder)
            backend = backends.enter_context(closing(FolderBackend(folder, writable=True)))
        else:
            backend = MemoryBackend(index)
        shards.append(Shard(backend, **settings))
        return shards[-1]

    @stack.callback
    def stop_all():
        with ThreadPoolExecutor(8) as pool:
            list(pool.map(Shard.stop, shards))

    return serve


@pytest.fixture
def route(stack, serve):
    """Starts a router over shards or addresses, and gives a client with its `server`."""

    def route(shards, server=None, client=None, **flags):
        addresses = tuple(getattr(shard, "address", shard) for shard in shards)
        server = {"workers": 4, "recall_sample": 0} | (server or {})
        backend = RouterBackend(
            RouteSettings(addresses, **flags),
            writable=server.get("allow_writes", False),
            max_k=server.get("max_k", 10_000),
        )
        stack.callback(backend.close)
        running = stack.enter_context(running_backend(backend, **server))
        connection = stack.enter_context(Client(running.address, timeout=60, **(client or {})))
        connection.server, connection.backend = running, backend
        return connection

    return route
