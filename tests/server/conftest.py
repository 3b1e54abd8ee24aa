from contextlib import ExitStack, closing
from dataclasses import asdict
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest

from variegate.client import Client
from variegate.core import Index
from variegate.server.backends.local import FolderBackend
from variegate.server.host import server as server_module
from variegate.server.host.embedded import running_backend

from .harness import DIMENSION, QUERY, ServeCommand, WatchedBackend, on_workers


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def backend(tmp_path):
    """Of four items. `del backend.batcher.try_first` lets searches be quick again."""
    colors = dict.fromkeys(["seller", "a", "b", "secret"], ("w", "x", "y", "z"))
    vectors, numbers = np.outer([1, 2, 3, 4], QUERY), {"secret bid": [1, 2, 3, 4]}
    Index.build(vectors, colors=colors, numbers=numbers).save(tmp_path / "watched")
    with closing(WatchedBackend(tmp_path / "watched")) as backend:
        yield on_workers(backend)


@pytest.fixture
def start(backend, stack, monkeypatch):
    """Starts a server over `backend`."""
    monkeypatch.setattr(server_module, "_TICK_SECONDS", 0.02)

    def start(**settings):
        settings = {"workers": 4, "recall_sample": 0, "metrics_listen": "127.0.0.1:0"} | settings
        server = stack.enter_context(running_backend(backend, **settings))
        stack.callback(backend.open.set)
        return server

    return start


@pytest.fixture
def serve_folder(stack, tmp_path, monkeypatch):
    """Saves an index, and serves it with writes from this process."""
    monkeypatch.setattr(server_module, "_TICK_SECONDS", 0.02)

    def serve_folder(index):
        index.save(folder := tmp_path / "served")
        backend = stack.enter_context(closing(FolderBackend(folder, writable=True)))
        server = stack.enter_context(
            running_backend(backend, metrics_listen="127.0.0.1:0", allow_writes=True)
        )
        return SimpleNamespace(**asdict(server), folder=folder)

    return serve_folder


@pytest.fixture
def connect(stack):
    return lambda server, **options: stack.enter_context(Client(server.address, **options))


@pytest.fixture
def serve(stack, tmp_path):
    """Runs `variegate serve` with these arguments, and waits until it serves."""
    numbers = count()

    def serve(*arguments, **environment):
        server = ServeCommand(tmp_path / f"serve-{next(numbers)}.log", *arguments, **environment)
        stack.callback(server.kill)
        server.wait_until_serving()
        return server

    return serve


@pytest.fixture(scope="session")
def catalog():
    """The arguments of `Index.build`."""
    random = np.random.default_rng(0)
    size = 1500
    sellers = [None if n == 0 else f"продавец {n}" for n in random.zipf(1.5, size) % 60]
    return {
        "vectors": random.normal(size=(size, DIMENSION)).astype(np.float32),
        "colors": {"seller": sellers, "brand": random.integers(12, size=size)},
    }


@pytest.fixture(scope="session")
def index(catalog):
    ids = np.arange(len(catalog["vectors"])) << 48
    ids[:3] = 2**63 - 1, -(2**63), -1
    return Index.build(**catalog, ids=ids)


@pytest.fixture
def folder(index, tmp_path):
    index.save(tmp_path / "index")
    return tmp_path / "index"
