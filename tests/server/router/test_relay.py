"""Searches that hold none of the router's threads while the shards work."""

import threading
from concurrent.futures import ThreadPoolExecutor

import grpc
import numpy as np
import pytest

from server.harness import READS, SEARCH, eventually, metric, on_workers
from variegate.client import ServiceError
from variegate.server.backends.cancellation import on_stop
from variegate.server.calls.multi_search import MultiSearchEndpoint
from variegate.server.calls.searches import RelayEndpoint
from variegate.server.calls.transport import Call
from variegate.server.router.links import PART_HEADER
from variegate.v1.search_pb2 import MultiSearchRequest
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


@pytest.fixture
def together(monkeypatch):
    """Sends requests so that the router has them all ready at once. Gives their futures."""
    real, wanted = RelayEndpoint.on_swept, [0]

    def on_swept(endpoint):
        if len(endpoint._ready) >= wanted[0]:
            wanted[0] = 0
            real(endpoint)

    def send(method, requests, **options):
        wanted[0] = len(requests)
        return [method.future(request, **options) for request in requests]

    monkeypatch.setattr(RelayEndpoint, "on_swept", on_swept)
    return send


@pytest.mark.parametrize("is_released", [False, True], ids=["now", "a part of a release"])
def test_ready_searches_share_a_call_and_odd_ones_go_alone(
    together, dial, shards, monkeypatch, is_released
):
    if is_released:
        monkeypatch.setattr(
            MultiSearchEndpoint, "dispatch", lambda _, call: call.fail(Code.UNIMPLEMENTED, "")
        )
    try_first = shards[0].backend.batcher.try_first
    shards[0].backend.batcher.try_first = lambda jobs: (
        [None] if jobs[0].search.k == 7 else try_first(jobs[:1])
    )
    searches = [(query, k, {"color": "seller"}) for k, query in enumerate(queries(20), 1)]
    requests = [search_request(*search).SerializeToString() for search in searches]
    server, send = dial()
    bad, *calls = together(
        send, [search_request(QUERY * np.nan, 5, {}).SerializeToString(), *requests]
    )
    assert bad.code() is Code.INVALID_ARGUMENT and "NaN" in bad.details()
    responses = [call.result() for call in calls]
    shared = metric(shards[1], "variegate_requests_total", method="MultiSearch", code="OK")
    assert (shared > 0) != is_released
    assert metric(shards[0], "variegate_search_costly_total") >= 1
    assert responses == list(map(send, requests))
    eventually(lambda: metric(server, "variegate_requests_in_flight") == 0)


def test_searches_that_share_a_call_keep_their_deadlines(together, dial, shards, stack):
    thaw = threading.Event()
    stack.callback(thaw.set)
    shards[0].backend.batcher.try_first = lambda jobs: [None] if thaw.wait(60) else []
    server, send = dial()
    send = together(send, [REQUEST] * 3, timeout=2)
    assert {call.code() for call in send} == {Code.DEADLINE_EXCEEDED}
    eventually(lambda: metric(server, "variegate_requests_total", code="DEADLINE_EXCEEDED") == 3)
    eventually(lambda: metric(server, "variegate_requests_in_flight") == 0)


def test_a_shared_call_has_limits(shards, stack):
    send = stack.enter_context(grpc.insecure_channel(shards[0].address)).unary_unary(
        f"{READS}/MultiSearch"
    )
    for searches in ([], [REQUEST] * 65, [bytes(2**19)]):
        call = send.future(MultiSearchRequest(searches=searches).SerializeToString())
        assert call.code() is Code.INVALID_ARGUMENT and "1 to 64 searches" in call.details()
