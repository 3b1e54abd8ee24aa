import asyncio
import shutil
import socket
import subprocess
import time
from contextlib import ExitStack, closing
from itertools import count

import nats
import numpy as np
import pytest

from benchmarks.replication.log_cluster import free_addresses, nats_server
from server.harness import eventually
from server.router.conftest import Shard, route, serve, stack  # noqa: F401
from variegate.client import ServiceError
from variegate.core import Index
from variegate.server.replication import appender, backend, follower, notices
from variegate.server.replication.bucket import Bucket
from variegate.server.replication.connection import Connection
from variegate.server.replication.faults import LogDownError, NoStreamError
from variegate.server.replication.settings import LogSettings
from variegate.server.replication.stream import Stream

STREAM = "variegate-ads-0"


class Nats:
    """One node alone, which needs no election."""

    def __init__(self, folder, *flags):
        self.address, self.folder, self._flags = next(free_addresses()), folder, flags
        self.url = f"nats://{self.address}/ads"
        self.start()

    def start(self):
        host, port = self.address.split(":")
        command = [nats_server(), "-js", "-a", host, "-p", port, "-sd", self.folder, *self._flags]
        self._process = subprocess.Popen(command, stderr=subprocess.DEVNULL)

        def listens():
            with socket.socket() as probe:
                return probe.connect_ex((host, int(port))) == 0

        eventually(listens)

    def close(self):
        self._process.kill()
        self._process.wait()

    def do(self, action):
        """As an operator would, with a client of their own."""

        async def run():
            async with await nats.connect(f"nats://{self.address}") as client:
                return await action(client.jetstream())

        return asyncio.run(run())

    def streams(self):
        return [info.config.name for info in self.do(lambda jetstream: jetstream.streams_info())]

    def delete(self, *streams):
        for name in streams:
            self.do(lambda jetstream, name=name: jetstream.delete_stream(name))

    def objects(self):
        with closing(Connection(LogSettings.of(self.url))) as connection:
            return Bucket(Stream(connection, "ads", 0)).names()


@pytest.fixture
def log(tmp_path):
    with closing(Nats(tmp_path / "nats")) as node:
        yield node


def bids(target, ids=range(1000)):
    items = target.get(list(ids))
    return dict(zip(items.ids.tolist(), items.fields["bid"].tolist(), strict=True))


def held(replica):
    return bids(replica.backend.current())


def state_of(log, stream=STREAM):
    return log.do(lambda jetstream: jetstream.stream_info(stream, ">")).state


def succeeds(write, *arguments):
    try:
        write(*arguments)
    except ServiceError:
        time.sleep(0.05)
        return False
    return True


def refusal(url, **flags):
    with closing(Connection(LogSettings.of(url, **flags))) as connection:
        with pytest.raises(LogDownError) as caught:
            Stream(connection, "ads", 0).poll()
        return None if caught.type is NoStreamError else str(caught.value)


def columns(ids, bid=0.0):
    ids = list(ids)
    return {
        "ids": ids,
        "vectors": np.array([[len(str(id_)), bid, 1, 0] for id_ in ids], np.float32),
        "colors": {"seller": ["a"] * len(ids)},
        "numbers": {"bid": [bid] * len(ids)},
        "payloads": {"title": [""] * len(ids)},
    }


@pytest.fixture
def build(tmp_path):
    Index.build(**columns(range(10)), threads=1).save(tmp_path / "build")
    return tmp_path / "build"


@pytest.fixture
def follow(log, build, stack, tmp_path, monkeypatch):  # noqa: F811
    """Starts a replica, by default on a new copy of the build."""
    for name in ("POLL_SECONDS", "RETENTION_SECONDS", "DOUBT_SECONDS", "LISTEN_SECONDS"):
        monkeypatch.setattr(follower, name, 0.03)
    monkeypatch.setattr(follower, "_RETRY_SECONDS", 0.03)
    monkeypatch.setattr(appender, "DOUBT_SECONDS", 0.03)
    monkeypatch.setattr(backend, "START_SECONDS", 60)
    numbers = count()

    def follow(folder=None, url=log.url, **flags):
        folder = folder or shutil.copytree(build, tmp_path / f"replica-{next(numbers)}")
        own = stack.enter_context(ExitStack())
        served = backend.ReplicaBackend(folder, LogSettings.of(url, **flags))
        own.callback(served.close)
        page = next(free_addresses())
        replica = Shard(served, metrics_listen=page)
        replica.metrics_address = page
        own.callback(replica.stop)
        replica.folder, replica.close = folder, own.close
        return replica

    return follow


@pytest.fixture
def router(log, route):  # noqa: F811
    def router(*replicas, url=log.url, **flags):
        settings = {"allow_writes": True, "write_threads": 8, "metrics_listen": "127.0.0.1:0"}
        return route(replicas, settings, log=LogSettings.of(url, **flags))

    return router


@pytest.fixture
def impatient(monkeypatch):
    """Routers soon take a silent replica to be down."""
    monkeypatch.setattr(appender, "SILENCE_SECONDS", 0.1)
    monkeypatch.setattr(notices, "SILENCE_SECONDS", 0.1)
