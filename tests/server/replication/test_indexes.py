import shutil
from contextlib import closing

import pytest

from variegate.cli.serve import _open_indexes
from variegate.client import Client, ServiceError
from variegate.server.host.embedded import running_backend
from variegate.server.replication.settings import LogSettings
from variegate.server.router.directory import open_router
from variegate.server.router.settings import RouteSettings

from .conftest import columns, eventually, succeeds


def test_each_named_index_has_its_own_log(log, build, stack, tmp_path):
    def serve(directory):
        stack.enter_context(closing(directory))
        return stack.enter_context(running_backend(directory, allow_writes=True)).address

    def connect(address, name):
        return stack.enter_context(Client(address, index=name))

    settings, replicas = LogSettings.of(log.url), []
    for replica in ("first", "second"):
        for name in ("us", "ca"):
            shutil.copytree(build, tmp_path / replica / name)
        replicas.append(serve(_open_indexes(tmp_path / replica, settings, writable=True)))
    route = RouteSettings(shard=tuple(replicas), log=settings)
    router = serve(open_router(route, writable=True, max_k=100))
    eventually(lambda: succeeds(lambda: connect(router, "us").upsert(**columns([10, 11]))))
    eventually(lambda: succeeds(connect(router, "ca").delete, [0]))
    for address in (router, *replicas):
        clients = [connect(address, name) for name in ("us", "ca")]
        eventually(lambda clients=clients: [client.count() for client in clients] == [12, 9])
    assert {"variegate-ads-us-0", "variegate-ads-ca-0"} <= set(log.streams())
    with pytest.raises(ServiceError, match="neither creates nor drops"):
        connect(replicas[0], "us").drop_index("us")
