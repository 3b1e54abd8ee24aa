"""Searches that hold none of the router's threads while the shards work."""

import threading
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

from server.harness import SEARCH, eventually, metric, on_workers
from variegate.client import ServiceError
from variegate.server.backends.cancellation import on_stop
from variegate.server.calls.transport import Call
from variegate.server.router.links import PART_HEADER
from variegate.wire.requests import search_request

from .catalog import assert_same, queries

QUERY = queries(1)[0]
REQUEST = search_request(QUERY, 5, {"color": "seller"}).SerializeToString()
Code = grpc.StatusCode


@pytest.fixture
def shards(serve, parts):
    return [serve(part, metrics_listen="127.0.0.1:0") for part in parts]


@pytest.fixture
def held(shards):
    """For each search under way in the first shard, the event that lets it go on."""
    waiting = []

    def search(*arguments, original=shards[0].backend.search):
        waiting.append(go_on := threading.Event())
        with on_stop(go_on.set):
            go_on.wait(60)
        return original(*arguments)

    on_workers(shards[0].backend).search = search
    return waiting


@pytest.fixture
def dial(route, shards, stack):
    def dial(**settings):
        server = route(shards, {"metrics_listen": "127.0.0.1:0"} | settings).server
        channel = stack.enter_context(grpc.insecure_channel(server.address))
        return server, channel.unary_unary(SEARCH)

    return dial


def test_more_searches_than_workers_reach_the_shards_up_to_the_queue(dial, held, shards):
    server, send = dial(workers=1, max_queue=5)
    calls = [send.future(REQUEST) for _ in range(6)]
    eventually(lambda: metric(shards[0], "variegate_requests_in_flight") == 6)
    assert send.future(REQUEST).code() is Code.RESOURCE_EXHAUSTED
    for number in range(6):
        eventually(lambda number=number: held[number:])[0].set()
    assert {call.code() for call in calls} == {Code.OK}
    eventually(lambda: metric(server, "variegate_requests_in_flight") == 0)


@pytest.mark.parametrize("ending", [Code.CANCELLED, Code.DEADLINE_EXCEEDED], ids=str)
def test_a_shard_stops_when_the_caller_goes(dial, held, ending):
    server, send = dial()
    call = send.future(REQUEST, timeout=1 if ending is Code.DEADLINE_EXCEEDED else None)
    eventually(lambda: held)
    if ending is Code.CANCELLED:
        call.cancel()
    assert held[0].wait(30)
    eventually(lambda: metric(server, "variegate_requests_total", code=ending.name) == 1)
    eventually(lambda: metric(server, "variegate_requests_in_flight") == 0)


def test_a_garbled_response_fails_its_search_alone(route, shards, monkeypatch):
    def garble(call, message, respond=Call.respond):
        respond(call, b"\xff" if PART_HEADER in dict(call.metadata) else message)

    client = route(shards)
    with monkeypatch.context() as patch:
        patch.setattr(Call, "respond", garble)
        with pytest.raises(ServiceError, match=r"INTERNAL: part \d/3 sent no valid response"):
            client.search(QUERY)
    assert len(client.search(QUERY)) == 10


def test_searches_at_once_get_their_own_answers(route, shards, parts):
    client = route(shards)

    def check(query):
        hits = client.search(query, 20, color="seller")
        # A batch waits on a thread, and shares only the merge.
        assert_same(hits, client.search_batch([query, query], 20, color="seller")[0])
        found = (part.search(query, 20, color="seller") for part in parts)
        best = {}
        for _, item, color in sorted(
            row for one in found for row in zip(one.distances, one.ids, one.colors, strict=True)
        ):
            best.setdefault(color or item, item)
        assert hits.ids.tolist() == list(best.values())[:20]

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(check, queries(200)))
