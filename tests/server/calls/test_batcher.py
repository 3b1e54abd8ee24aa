"""Searches that share a compiled call, and those that are too costly to."""

import signal
import threading
import time

import grpc
import numpy as np
import pytest

from server.harness import DIMENSION, QUERY, READS, SEARCH, assert_same, eventually, metric
from variegate.core import Index
from variegate.server.backends import batcher
from variegate.server.backends.local import MemoryBackend
from variegate.server.calls import searches
from variegate.server.host import server as server_module
from variegate.server.host.embedded import running_backend, running_server
from variegate.v1.search_pb2 import SearchResponse
from variegate.wire.requests import batch_request, search_request
from variegate.wire.responses import hits_of

Code = grpc.StatusCode
QUERIES = np.random.default_rng(3).normal(size=(150, DIMENSION)).astype(np.float32)
SETTINGS = [
    (5, {}),
    (30, {"color": "seller"}),
    (30, {"color": "brand", "k_prime": 2, "returning": ["seller"]}),
    (7, {"where": {"brand": [1, 2]}, "details": True}),
    (9, {"separation": 1.0}),
    (4, {"radius": 3.0}),
    (3, {"where": {"brand": []}, "returning": ["brand"]}),
    (1000, {}),
]


def request_of(query, k, options):
    return search_request(query, k, options).SerializeToString()


def answer_of(call):
    return hits_of(SearchResponse.FromString(call.result()))


@pytest.fixture
def dial(stack, monkeypatch):
    monkeypatch.setattr(server_module, "_TICK_SECONDS", 0.02)

    def dial(index, **settings):
        settings = {"metrics_listen": "127.0.0.1:0", "recall_sample": 0} | settings
        server = stack.enter_context(running_server(index, **settings))
        return server, stack.enter_context(grpc.insecure_channel(server.address))

    return dial


@pytest.fixture
def all_at_once(monkeypatch):
    """Sends requests so that they are all ready together. Gives their futures."""
    real, wanted = searches.LocalEndpoint.on_swept, [0]

    def on_swept(endpoint):
        if len(endpoint._ready) >= wanted[0]:
            wanted[0] = 0
            real(endpoint)

    def send(channel, requests):
        wanted[0] = len(requests)
        return [channel.unary_unary(SEARCH).future(request) for request in requests]

    monkeypatch.setattr(searches.LocalEndpoint, "on_swept", on_swept)
    return send


@pytest.fixture
def runs(monkeypatch):
    """How many calls each compiled call has answered."""
    real, counts = batcher.Batcher.try_first, []

    def try_first(self, jobs):
        results = real(self, jobs)
        counts.append(len(results))
        return results

    monkeypatch.setattr(batcher.Batcher, "try_first", try_first)
    return counts


@pytest.mark.parametrize("inline_seconds", [1.0, 1e-12], ids=["at once", "on workers"])
def test_calls_of_any_settings_share_a_kernel_and_bad_ones_fail_alone(
    index, all_at_once, runs, dial, monkeypatch, inline_seconds
):
    monkeypatch.setattr(searches, "_INLINE_SECONDS", inline_seconds)
    server, channel = dial(index)
    channel.unary_unary(SEARCH)(request_of(QUERY, 1, {}))
    good = [(query, *SETTINGS[row % len(SETTINGS)]) for row, query in enumerate(QUERIES)]
    bad = {
        "query": request_of(QUERY * np.nan, 5, {}),
        "dimension 3": request_of(QUERY[:3], 5, {}),
        "dimension 16": request_of(QUERY, 5, {}) * 2,
        "shop": request_of(QUERY, 5, {"color": "shop"}),
        "not a valid": request_of(QUERY, 5, {})[:20],
    }
    requests = [request_of(*search) for search in good]
    calls = all_at_once(channel, [*requests[:40], *bad.values(), *requests[40:]])

    for words, call in zip(bad, calls[40:45], strict=True):
        assert call.code() is Code.INVALID_ARGUMENT
        assert words in call.details()
    for (query, k, options), call in zip(good, calls[:40] + calls[45:], strict=True):
        assert_same(answer_of(call), index.search(query, k, **options))
    assert max(runs) > 1
    assert metric(server, "variegate_requests_total", code="OK") == len(good) + 1
    assert metric(server, "variegate_search_duration_seconds_count") == len(good) + 1
    assert metric(server, "variegate_search_outcomes_total") == len(good) + 1


def test_a_burst_beyond_the_queue_is_refused_and_counted(index, dial):
    server, channel = dial(index, workers=1, max_queue=1)
    send, codes = channel.unary_unary(SEARCH), []
    while Code.RESOURCE_EXHAUSTED not in codes:
        calls = [send.future(request_of(QUERY, 1000, {})) for _ in range(200)]
        codes += [call.code() for call in calls]
    assert set(codes) == {Code.OK, Code.RESOURCE_EXHAUSTED}
    for code in set(codes):
        assert metric(server, "variegate_requests_total", code=code.name) == codes.count(code)


def test_a_call_that_expires_while_it_waits_is_not_searched(index, runs, dial, monkeypatch):
    target, waits = MemoryBackend.target, []

    def target_late(backend):
        waits.append(time.sleep(0.3))
        return target(backend)

    monkeypatch.setattr(MemoryBackend, "target", target_late)
    server, channel = dial(index)
    while not waits:
        call = channel.unary_unary(SEARCH).future(request_of(QUERY, 5, {}), timeout=0.2)
        assert call.code() is Code.DEADLINE_EXCEEDED
        eventually(lambda: metric(server, "variegate_requests_total", code="DEADLINE_EXCEEDED"))
    assert not runs


@pytest.mark.parametrize("options", [{"k_prime": 1}, {"radius": 3.0}], ids=["cap", "radius"])
def test_a_search_beyond_its_allowance_is_answered_as_costly(index, dial, monkeypatch, options):
    monkeypatch.setattr(batcher, "ALLOWANCE", 1)
    server, channel = dial(index)
    for query in QUERIES[:3]:
        call = channel.unary_unary(SEARCH).future(request_of(query, 20, options))
        assert_same(answer_of(call), index.search(query, 20, **options))
    assert metric(server, "variegate_search_costly_total") == 3


def test_a_shape_that_is_always_costly_is_soon_not_tried(index, runs, dial, monkeypatch):
    monkeypatch.setattr(batcher, "ALLOWANCE", 1)
    monkeypatch.setattr(server_module, "_TICK_SECONDS", 1000)
    server, channel = dial(index)
    for number, query in enumerate(QUERIES[:40]):
        channel.unary_unary(SEARCH)(request_of(query, 20, {"exclude_ids": [number]}))
    assert len(runs) == 16
    assert metric(server, "variegate_search_costly_total") == 40


def test_an_answer_too_large_for_the_shared_buffer_comes_whole(dial):
    colors = [f"{row}".ljust(16_000, "x") for row in range(80)]
    index = Index.build(QUERIES[:80], colors={"long": colors})
    _, channel = dial(index)
    for k in (80, 20, 20):
        call = channel.unary_unary(SEARCH).future(request_of(QUERY, k, {}))
        assert_same(answer_of(call), index.search(QUERY, k))


def test_repeated_settings_follow_writes_and_compactions(serve_folder, connect):
    client = connect(serve_folder(Index.build([-QUERY], colors={"seller": ["old"]})))
    assert client.search(QUERY).colors == ["old"]
    client.upsert([5], [QUERY], colors={"seller": ["new"]})
    assert client.search(QUERY).colors == ["new", "old"]
    client.delete([0])
    client.compact()
    assert client.search(QUERY).colors == ["new"]


@pytest.fixture(scope="module")
def wide():
    """Small, but a search that compares all its items with each other takes long."""
    return Index.build(np.random.default_rng(0).normal(size=(4000, 256)).astype(np.float32))


ENDLESS = {"radius": 1e9, "k_prime": 16}


def endless_batch():
    return batch_request(np.ones((1024, 256)), 2000, ENDLESS).SerializeToString()


@pytest.fixture
def kernels(monkeypatch):
    """The searches that are under way on a leash with a stop, and how the others have ended."""
    real, running, endings = batcher.Batcher.finish, set(), []

    def finish(self, job, leash, *threads):
        if not leash.stop:
            return real(self, job, leash, *threads)
        running.add(threading.get_ident())
        try:
            while True:  # Only a stop ends it, however quick the machine is.
                real(self, job, leash, *threads)
        except Exception as error:
            endings.append(str(error))
            raise
        finally:
            running.remove(threading.get_ident())

    monkeypatch.setattr(batcher.Batcher, "finish", finish)
    return running, endings


@pytest.mark.parametrize("method", ["Search", "BatchSearch"])
def test_costly_calls_share_few_threads_and_stop_when_cancelled(wide, dial, kernels, method):
    running, endings = kernels
    server, channel = dial(wide, workers=4)
    query = np.ones(256, np.float32)
    request = request_of(query, 1024, ENDLESS)
    if method == "BatchSearch":
        request = batch_request([query], 1024, ENDLESS).SerializeToString()
    calls = [channel.unary_unary(f"{READS}/{method}").future(request) for _ in range(20)]
    eventually(lambda: metric(server, "variegate_requests_in_flight") == 20 and running)
    quick_call = channel.unary_unary(SEARCH).future(request_of(query, 1, {"list_size": 1}))
    assert quick_call.exception(timeout=20) is None
    assert len(running) == 1

    for call in reversed(calls):
        call.cancel()
    eventually(lambda: metric(server, "variegate_requests_total", code="CANCELLED") == 20)
    assert set(endings) == {"the search was stopped"}


@pytest.mark.parametrize("options", [ENDLESS, {"separation": 1.0}, {"exact": True}], ids=str)
def test_a_kernel_stops_at_its_deadline(wide, dial, kernels, options):
    running, endings = kernels
    _, channel = dial(wide)
    request = request_of(np.ones(256), 1024, options)
    while not (running or endings):
        call = channel.unary_unary(SEARCH).future(request, timeout=0.1)
        assert call.code() is Code.DEADLINE_EXCEEDED
    eventually(lambda: not running)
    assert set(endings) == {"the search was stopped"}


def test_the_end_of_a_drain_stops_kernels(wide, kernels, stack):
    running, endings = kernels
    with running_backend(MemoryBackend(wide), drain_timeout=0.05) as server:
        channel = stack.enter_context(grpc.insecure_channel(server.address))
        call = channel.unary_unary(SEARCH).future(request_of(np.ones(256), 1024, ENDLESS))
        eventually(lambda: running)
    assert call.code() in (Code.UNAVAILABLE, Code.CANCELLED)
    eventually(lambda: endings == ["the search was stopped"])


def test_sigterm_ends_the_process_without_finishing_a_slow_batch(wide, serve, stack, tmp_path):
    wide.save(tmp_path / "wide")
    server = serve(tmp_path / "wide", "--drain-timeout", 0.2)
    channel = stack.enter_context(grpc.insecure_channel(server.address))
    call = channel.unary_unary(f"{READS}/BatchSearch").future(endless_batch())
    eventually(lambda: metric(server, "variegate_requests_in_flight") == 1)
    server.process.send_signal(signal.SIGTERM)
    assert server.process.wait(20) == 0
    assert call.code() in (Code.UNAVAILABLE, Code.CANCELLED)
