import asyncio
import re
import threading
import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import count
from pathlib import Path

import grpc
import numpy as np
import pytest
from click.testing import CliRunner

from variegate.cli.main import main
from variegate.client import AsyncClient, InvalidArgumentError, ServiceError, VariegateError
from variegate.common.sharding import shard_of
from variegate.core import Index
from variegate.server.host.embedded import running_backend
from variegate.server.router.directory import open_router
from variegate.server.router.settings import RouteSettings
from variegate.v1 import index_pb2

from ..harness import WatchedBackend, eventually, metric, on_workers

MANUAL = Path(__file__).parents[3] / "docs" / "indexes.md"


def test_each_call_reaches_the_index_and_model_that_it_names(root, serve_indexes, connect):
    server = serve_indexes(root)
    assert connect(server).list_indexes() == ["ca", "us"]
    assert connect(server, index="us", model="a").search([0, 1, 0], 1).ids.tolist() == [1]
    assert connect(server, index="ca").delete([0, 1]) == 2
    for options, cause in (
        ({}, "several indexes"),
        ({"index": "de"}, "no index named 'de'"),
        ({"index": "us", "model": "b"}, "of the model 'a', and this call is for 'b'"),
    ):
        for call in (lambda c: c.search([0, 1, 0]), lambda c: c.delete([0])):
            with pytest.raises(InvalidArgumentError, match=cause):
                call(connect(server, **options))
    searches = {"name": "variegate_requests_total", "method": "Search", "code": "OK"}
    assert [metric(server, **searches, index=name) for name in ("us", "ca")] == [1, 0]
    assert metric(server, "variegate_search_duration_seconds_bucket", index="us", le="+Inf") == 1
    eventually(lambda: metric(server, "variegate_index_items", index="ca") == 2)
    assert metric(server, "variegate_processes") == 1
    connect(server).drop_index("ca")
    assert connect(server).describe().model == "a"
    with pytest.raises(AssertionError, match="no sample"):
        metric(server, "variegate_index_items", index="ca")


def test_a_server_of_one_folder_checks_the_model(serve_folder, connect):
    server = serve_folder(Index.build(np.eye(3), model="a"))
    assert connect(server, model="a").count() == 3
    for options in ({"model": "b"}, {"index": "us"}):
        with pytest.raises(InvalidArgumentError):
            connect(server, **options).count()
    with pytest.raises(ServiceError, match="--indexes"):
        connect(server).list_indexes()
    Index.build(np.eye(3), model="b").save(server.folder)
    with pytest.raises(ServiceError, match="its model is 'b', not 'a'"):
        connect(server).reload()


def test_changes_hold_in_every_process_and_after_a_kill(root, serve, serve_indexes, connect):
    command, other = (
        serve("--indexes", root, "--allow-writes", "--processes", 2),
        serve_indexes(root),
    )
    admin, reader = connect(command), connect(other, index="ads")
    for name, size in [("us", 3), ("ca", 4)] * 5:
        admin.set_alias("ads", name)
        assert reader.count() == size
    for dimension in (2, 5):
        admin.create_index("new", dimension=dimension, text_ids=True, colors=["seller"], model="m")
        new = connect(other, index="new", model="m")
        assert new.count() == 0
        new.upsert(["x"], [[1] * dimension], colors={"seller": ["acme"]})
        assert connect(command, index="new").search([1] * dimension).keys == ["x"]
        admin.drop_index("new")
        with pytest.raises(InvalidArgumentError, match="no index named"):
            new.count()
    for _ in range(8):  # Each connection goes to either process.
        connect(command, index="ads").count()
    assert metric(command, "variegate_requests_total", method="Count", index="ca") == 8
    command.kill()

    async def afterwards():
        async with AsyncClient(serve_indexes(root).address, index="ads") as client:
            found = await client.list_aliases(), await client.count()
            await client.set_alias("ads", None)
            await client.create_index("de", 2)
            await client.drop_index("ca")
            return *found, await client.list_indexes()

    assert asyncio.run(afterwards()) == ({"ads": "ca"}, 4, ["de", "us"])


def test_bad_changes_are_refused_and_stay_inside_the_folder(root, serve_indexes, connect, tmp_path):
    Index.build(np.eye(2)).save(tmp_path / "outside")
    (root / "link").symlink_to(tmp_path / "outside")
    client = connect(serve_indexes(root))
    client.set_alias("ads", "us")
    stub = client._stubs.index  # The client itself would refuse these names.
    for name in ("../outside", str(tmp_path / "outside"), ".", "", "a/b", "x" * 65, "us\n", "link"):
        for call, request in (
            (stub.CreateIndex, index_pb2.CreateIndexRequest(name=name, dimension=2)),
            (stub.DropIndex, index_pb2.DropIndexRequest(name=name)),
            (stub.SetAlias, index_pb2.SetAliasRequest(alias="a" * bool(name), name=name)),
        ):
            with pytest.raises(grpc.RpcError) as refusal:
                call(request)
            assert refusal.value.code() is grpc.StatusCode.INVALID_ARGUMENT
    for cause, call in {
        "'us' is taken": lambda: client.create_index("us", 2),
        "'ads' is taken": lambda: client.create_index("ads", 2),
        "dimension": lambda: client.create_index("de", 0),
        "metric": lambda: client.create_index("de", 2, metric="l3"),
        "model must": lambda: client.create_index("de", 2, model="a\nb"),
        "still leads": lambda: client.drop_index("us"),
        "is an alias": lambda: client.set_alias("more", "ads"),
        "is an index": lambda: client.set_alias("ca", "us"),
    }.items():
        with pytest.raises(InvalidArgumentError, match=cause):
            call()
    assert (client.list_indexes(), client.list_aliases()) == (["ca", "us"], {"ads": "us"})
    assert len(Index.load(tmp_path / "outside")) == 2


def test_tokens_guard_the_names(root, serve_indexes, connect, tmp_path):
    for token in ("read", "write"):
        (tmp_path / token).write_text(token)
    server = serve_indexes(root, token_file=tmp_path / "read", write_token_file=tmp_path / "write")
    for call in (connect(server).list_indexes, connect(server).count):
        with pytest.raises(ServiceError, match="UNAUTHENTICATED"):
            call()
    with pytest.raises(ServiceError, match="PERMISSION_DENIED"):
        connect(server, token="read").drop_index("us")
    connect(server, token="write").drop_index("us")


def test_a_damaged_index_leaves_the_others_and_comes_back(root, serve_indexes, connect):
    manifest = root / "ca" / "manifest.json"
    whole = manifest.read_bytes()
    manifest.write_bytes(whole[:50])
    server = serve_indexes(root)
    damaged = connect(server, index="ca")
    assert connect(server, index="us").count() == 3 and damaged.is_serving()
    with pytest.raises(ServiceError, match="UNAVAILABLE: the index 'ca' is out of service"):
        damaged.count()
    assert metric(server, "variegate_replica_unfit", index="ca") == 1
    manifest.write_bytes(whole)
    Index.build(np.eye(5)).save(root / "de")
    connect(server).reload()
    assert (damaged.count(), connect(server, index="de").count()) == (4, 5)


def test_a_busy_index_leaves_the_others(root, serve_indexes, connect):
    backends = {}

    def open_folder(path):
        return backends.setdefault(path.name, on_workers(WatchedBackend(path)))

    server = serve_indexes(root, open_folder, workers=4, max_queue=2, recall_sample=0)
    busy = connect(server, index="us")
    backends["us"].open.clear()
    with ThreadPoolExecutor(8) as threads:
        calls = [threads.submit(busy.search, [1, 0, 0]) for _ in range(8)]
        try:
            eventually(lambda: sum(call.done() for call in calls) == 5)
            assert len(connect(server, index="ca").search([1, 0, 0, 0])) == 4
        finally:
            backends["us"].open.set()
    assert sum(call.exception() is None for call in calls) == 3


def test_a_router_serves_its_shards_names(tmp_path, serve_indexes, connect, stack):
    def build(name, size):
        for part in range(2):
            ids = np.flatnonzero(shard_of(np.arange(size), 2) == part)
            index = Index.build(np.eye(size)[ids], ids=ids, shard=(part, 2), model=name)
            index.save(tmp_path / str(part) / name)

    build("us", 8)
    shards = tuple(serve_indexes(tmp_path / str(part)).address for part in range(2))
    names = open_router(RouteSettings(shard=shards), writable=True, max_k=100)
    router = stack.enter_context(
        running_backend(stack.enter_context(closing(names)), allow_writes=True)
    )
    admin = connect(router)
    assert admin.count() == 8
    build("ca", 9)
    admin.reload()
    assert admin.list_indexes() == ["ca", "us"]
    for name, size in (("us", 8), ("ca", 9)):
        admin.set_alias("ads", name)
        ads = connect(router, index="ads", model=name)
        assert ads.delete([0, 1, 2]) == 3
        assert ads.search(np.eye(size)[7], 20).ids.tolist()[0] == 7 and ads.count() == size - 3
    with pytest.raises(InvalidArgumentError, match="model"):
        connect(router, index="ads", model="us").count()
    with pytest.raises(VariegateError, match="neither creates nor drops"):
        admin.drop_index("us")


def test_the_commands(root, serve_indexes, tmp_path):
    def run(*words, status=0):
        result = CliRunner().invoke(main, list(map(str, words)))
        assert result.exit_code == status, result.output
        return result.output

    address, export = serve_indexes(root).address, tmp_path / "us.parquet"
    for target in (address, root):
        run("indexes", "create", target, "de", "--dimension", 3, "--model", "c", "--color", "x")
        run("indexes", "alias", target, "ads", "de")
        assert run("indexes", "list", target) == "ca\nde ads\nus\n"
        assert re.search("Model +c", run("info", address, "--index", "ads", "--model", "c"))
        run("export", address, "--index", "us", "--out", export)
        assert "model 'a'" in run("upsert", address, export, "--index", "de", status=1)
        run("indexes", "alias", target, "ads", "--remove")
        run("indexes", "drop", target, "de")
    run("build", export, "--out", root / "kept")
    run("build", export, "--out", root / "given", "--model", "d")
    run("create", root / "empty", "--dimension", 2, "--model", "e")
    models = [Index.load(root / name).describe().model for name in ("kept", "given", "empty")]
    assert models == ["a", "d", "e"]


def test_the_manuals_model_swap_loses_no_search_and_no_write(tmp_path, serve_indexes, connect):
    def embed(model, texts):
        seeds = [zlib.crc32(f"{model} {text}".encode()) for text in texts]
        return [np.random.default_rng(s).normal(size={"v1": 4, "v2": 6}[model]) for s in seeds]

    server = serve_indexes(tmp_path)
    admin = connect(server)
    admin.create_index("ads-v1", 4, metric="cosine", payloads=["text"], model="v1")
    admin.set_alias("ads", "ads-v1")
    callers, swap = re.findall(r"```python\n(.*?)```", MANUAL.read_text(), re.DOTALL)
    names = {"address": server.address, "embed": embed}
    exec(callers, names)
    expected, done = {id: f"ad {id}" for id in range(200)}, threading.Event()
    names["put"](list(expected), list(expected.values()))

    def write():
        for step in count():
            if step % 3:
                id = 1 + step * 7 % 300
                expected[id] = f"ad {id}, step {step}"
                names["put"]([id], [expected[id]])
            else:
                expected.pop(id := 1 + step * 11 % 300, None)
                names["delete"]([id])
            if done.wait(0.002):
                return

    def read():
        while not done.is_set():
            assert names["search"]("ad 0").ids[0] == 0

    with ThreadPoolExecutor(2) as threads:
        running = [threads.submit(write), threads.submit(read)]
        try:
            exec(swap, names)
        finally:
            done.set()
        for thread in running:
            thread.result()
    items = connect(server, index="ads", model="v2").get(range(301))
    assert dict(zip(items.ids.tolist(), items.fields["text"], strict=True)) == expected
    assert names["search"]("ad 0").ids[0] == 0 and admin.list_indexes() == ["ads-v2"]
