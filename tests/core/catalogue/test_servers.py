"""The same calls through a server, routers and a log."""

import asyncio
import shutil

import pytest

from server.harness import eventually
from server.replication.conftest import log  # noqa: F401
from server.router.conftest import Shard, route, serve, stack  # noqa: F401
from variegate.client import AsyncClient, Client, InvalidArgumentError, ServiceError
from variegate.common.errors import VariegateError
from variegate.core import Index
from variegate.core.lifecycle import selections
from variegate.server.codec.requests import filters_of
from variegate.server.replication.backend import ReplicaBackend
from variegate.server.replication.settings import LogSettings
from variegate.server.router import backend as router_module
from variegate.v1.search_pb2 import SearchRequest

from .model import Model, as_records

# ruff: noqa: F811

WRITABLE = {"allow_writes": True}
both_ids = pytest.mark.parametrize("text_ids", [False, True])


@pytest.fixture
def replicate(serve):
    return lambda model: [serve(model.build(part, 2), **WRITABLE) for part in (0, 0, 1, 1)]


@pytest.fixture
def follow(log, stack, tmp_path):
    def follow(model):
        replicas = []
        for number, part in enumerate((0, 0, 1, 1)):
            folder, build = tmp_path / f"follower-{number}", tmp_path / f"build-{part}"
            if not build.exists():
                model.build(part, 2).save(build)
            backend = ReplicaBackend(shutil.copytree(build, folder), LogSettings.of(log.url))
            stack.callback(backend.close)
            replicas.append(Shard(backend))
            stack.callback(replicas[-1].stop)
        eventually(lambda: all(one.backend.unfit is None for one in replicas))
        return replicas

    return follow


def held(replicas):
    return dict(as_records(items for one in replicas for items in one.backend.current().scan()))


def test_a_server_follows_the_model(serve):
    model = Model(6)
    with Client(serve(model.build(), **WRITABLE).address) as client:
        for _ in range(30):
            model.write(client)
            model.check(client)
        assert {items.vectors.shape for items in client.scan(1, vectors=False)} == {(1, 0)}
        with pytest.raises(InvalidArgumentError, match="needs a filter"):
            client.delete_where(where={})


@both_ids
def test_routers_follow_the_model_before_any_survey(route, replicate, monkeypatch, text_ids):
    monkeypatch.setattr(router_module, "SURVEY_SECONDS", 600)
    model = Model(7, text_ids=text_ids)
    replicas = replicate(model)
    routers = [route(replicas, WRITABLE) for _ in range(2)]
    for step in range(28):
        model.write(routers[step % 2])
        model.check(routers[step % 2 - 1])
    assert held(replicas[::2]) == held(replicas[1::2]) == model.items


def test_replicas_of_a_log_follow_the_model(route, follow, log, monkeypatch):
    model = Model(8, text_ids=True)
    replicas = follow(model)
    client = route(replicas, WRITABLE, log=LogSettings.of(log.url))
    for step in range(32):
        model.write(client)
        model.check(client)
        if step == 16:
            replicas[0].backend.compact(0)
    eventually(lambda: held(replicas[::2]) == held(replicas[1::2]) == model.items)

    with (
        monkeypatch.context() as patched,
        pytest.raises(ServiceError, match="2 of 2 parts refused"),
    ):
        patched.setattr(selections, "MAX_WRITE_BYTES", 0)
        client.delete_where(where_not={"seller": "nobody"})
    model.upsert(client)
    model.check(client)


def test_a_change_of_fields_that_failed_part_way_is_repeated(route, replicate):
    model = Model(9)
    replicas = replicate(model)
    with Client(replicas[1].address) as one:
        one.drop_field("title")
        one.add_field("new", "color")
    with pytest.raises(VariegateError, match="list of colour fields"):
        route(replicas)
    client = route(replicas, WRITABLE)
    for _ in range(4):
        assert len(client.get(model.all_ids)) == len(model.items)
        assert len(client.search([1, 2, 3, 4], 3, caps={"seller": 2}, separation=1.0)) == 3
    client.drop_field("title")
    client.add_field("new", "color")
    assert client.describe().names_by_kind()["colors"] == ("seller", "new")
    assert {tuple(one.backend.current().get([]).fields) for one in replicas} == {
        ("seller", "new", "bid", "geo")
    }


def test_the_async_client(serve):
    async def use(address):
        async with AsyncClient(address) as client:
            await client.add_field("live", "number")
            await client.drop_field("c")
            assert await client.update_where(numbers={"live": 1}, where={"d": "a"}) == 2
            assert await client.update([2], vectors=[[7]]) == 1
            assert await client.delete_where(between={"live": (1, 1)}) == 2
            return await client.count(), as_records([items async for items in client.scan(1)])

    index = Index.build([[1], [2], [3]], colors={"c": [1, 2, 3], "d": ["a", "a", "b"]})
    found = asyncio.run(use(serve(index, **WRITABLE).address))
    assert found == (1, [(2, {"d": "b", "live": None, "vector": [7]})])


@pytest.mark.parametrize(
    ("guarded", "token", "codes"),
    [
        (["write"], None, ["OK", "UNAUTHENTICATED"]),
        (["read", "write"], "read", ["OK", "PERMISSION_DENIED"]),
        (["read", "write"], "write", ["OK", "OK"]),
        (["read"], "read", ["OK", "OK"]),
        (["read"], None, ["UNAUTHENTICATED"] * 2),
    ],
)
def test_a_scan_needs_the_write_token_if_there_is_one(serve, tmp_path, guarded, token, codes):
    def code(call):
        try:
            return call() and "OK"
        except ServiceError as error:
            return error.code.name

    for name in guarded:
        (tmp_path / name).write_text(name)
    flags = {"read": "token_file", "write": "write_token_file"}
    server = serve(Index.build([[1]]), **{flags[name]: tmp_path / name for name in guarded})
    with Client(server.address, token=token) as client:
        assert [code(client.count), code(lambda: list(client.scan()))] == codes


@pytest.mark.parametrize(
    "message",
    [SearchRequest(k=1), SearchRequest(query=[1]), SearchRequest.FromString(b"\xf8\x7f\x01")],
)
def test_what_is_no_known_filter_is_not_passed_over(message):
    with pytest.raises(InvalidArgumentError, match="filters"):
        filters_of(message)
