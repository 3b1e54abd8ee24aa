"""No caller starves another, by what it sends or by what it fails to send."""

import json
import logging
import threading
import time

import grpc
import pytest

from server.harness import QUERY, READS, REQUEST, SEARCH, WRITES, eventually, metric
from variegate.client import InvalidArgumentError
from variegate.server.backends import cancellation
from variegate.server.calls import arrivals, pools
from variegate.server.calls.limits import MAX_SEARCH_BYTES, MAX_SEARCH_TEXTS
from variegate.server.telemetry.logs import JsonFormatter
from variegate.v1.index_pb2 import DeleteRequest
from variegate.v1.search_pb2 import BatchSearchRequest, SearchRequest, Vectors

Code = grpc.StatusCode


@pytest.fixture
def dial(stack):
    return lambda server: stack.enter_context(grpc.insecure_channel(server.address))


@pytest.fixture
def stall(stack):
    """Opens a call, sends these messages, and then neither sends nor ends."""
    over = threading.Event()
    stack.callback(over.set)

    def stall(channel, method, *messages):
        def sending():
            yield from messages
            over.wait()

        call = channel.stream_unary(method).future(sending())
        stack.callback(call.cancel)
        return call

    return stall


def test_calls_with_no_message_keep_nobody_waiting(start, connect, dial, stall):
    server = start(workers=2, max_queue=0, allow_writes=True)
    channel = dial(server)
    methods = [SEARCH, f"{READS}/BatchSearch", f"{WRITES}/Upsert", f"{WRITES}/Delete"]
    stalled = [stall(channel, method) for method in methods * 4]
    stalled += [stall(channel, SEARCH, REQUEST) for _ in range(4)]
    assert channel.unary_unary(SEARCH)(REQUEST, timeout=20)
    client = connect(server, timeout=20)
    assert client.search_batch([QUERY])
    assert client.delete([1]) == 1
    assert not any(call.done() for call in stalled)


def test_only_so_many_messages_may_be_slow_and_only_for_so_long(start, dial, stall, monkeypatch):
    monkeypatch.setattr(arrivals, "SLOW_SECONDS", 0.05)
    monkeypatch.setattr(arrivals, "MAX_SLOW", 3)
    server = start()
    channel = dial(server)
    stalled = [stall(channel, SEARCH) for _ in range(8)]
    eventually(lambda: metric(server, "variegate_requests_total", code="RESOURCE_EXHAUSTED") == 5)
    eventually(lambda: sum(call.done() for call in stalled) == 5)
    assert {call.code() for call in stalled if call.done()} == {Code.RESOURCE_EXHAUSTED}

    monkeypatch.setattr(arrivals, "RECEIVE_TIMEOUT", 0.1)
    eventually(lambda: metric(server, "variegate_requests_total", code="CANCELLED") == 3)
    assert [call.code() for call in stalled].count(Code.CANCELLED) == 3


def test_messages_that_wait_take_bounded_memory(start, dial, backend, monkeypatch):
    monkeypatch.setattr(pools, "HELD_MESSAGES", 2)
    server = start(max_message_mib=1)
    send = dial(server).unary_unary(f"{READS}/BatchSearch")
    queries = Vectors(values=QUERY, dimension=len(QUERY))
    request = BatchSearchRequest(
        queries=queries, search={"k": 1, "exclude_ids": [-1] * 80_000}
    ).SerializeToString()
    backend.open.clear()
    held = [send.future(request) for _ in range(2)]
    eventually(lambda: metric(server, "variegate_requests_in_flight") == 2)
    assert send.future(request).code() is Code.RESOURCE_EXHAUSTED
    backend.open.set()
    assert {call.code() for call in held} == {Code.OK}
    assert send(request)


@pytest.mark.parametrize(
    "method",
    [f"{READS}/{name}" for name in ("Search", "BatchSearch", "Describe", "Get")]
    + [f"{WRITES}/{name}" for name in ("Upsert", "Update", "Delete", "Stamp", "Compact", "Reload")],
)
def test_a_call_needs_exactly_one_valid_message(start, dial, backend, method):
    send = dial(start(allow_writes=True)).stream_unary(method)
    valid = REQUEST if method == SEARCH else b""
    for messages, words in (([], "one"), ([valid, valid], "one"), ([b"\xff\xff"], "not a valid")):
        call = send.future(iter(messages))
        assert call.code() is Code.INVALID_ARGUMENT
        assert words in call.details()
    assert not backend.calls


def test_a_huge_filter_is_refused_before_the_backend_sees_it(start, connect, dial, backend):
    server = start()
    client = connect(server)
    values = list(map(str, range(MAX_SEARCH_TEXTS // 2 + 1)))
    for options in (
        {"where": {"a": values, "b": values}},
        {"where_not": {"a": values}, "exclude_ids": values},
    ):
        with pytest.raises(InvalidArgumentError, match=str(MAX_SEARCH_TEXTS)):
            client.search(QUERY, **options)
    with pytest.raises(InvalidArgumentError, match=str(MAX_SEARCH_TEXTS)):
        client.search_batch([QUERY], where={"a": values, "b": values})
    thousand = SearchRequest(where=[{"field": "a", "values": ["seller"] * 1000}])
    many_fields = SearchRequest(where=[{}] * 5000)
    for more, words in (
        (thousand.SerializeToString() * 2000, str(MAX_SEARCH_BYTES)),
        (many_fields.SerializeToString(), "4096 fields"),
    ):
        call = dial(server).unary_unary(SEARCH).future(REQUEST + more)
        assert call.code() is Code.INVALID_ARGUMENT
        assert words in call.details()
    assert not backend.calls
    assert client.search(QUERY, where={"a": [*values, "w"]})


@pytest.mark.parametrize(
    "costly",
    [
        {"k": 1000, "radius": 1.0},
        {"k": 5000},
        {"k": 1000, "separation": 1.0},
        {"exclude_ids": range(2**40, 2**40 + 5000)},
    ],
    ids=lambda fields: "-".join(fields),
)
def test_calls_that_look_costly_leave_workers_for_the_rest(start, dial, backend, costly):
    del backend.batcher.try_first
    server = start(workers=8)
    send = dial(server).unary_unary(SEARCH)
    backend.open.clear()
    request = SearchRequest(query=QUERY, **{"k": 2} | costly).SerializeToString()
    calls = [send.future(request) for _ in range(12)]
    eventually(lambda: metric(server, "variegate_requests_in_flight") == 12)
    assert send(REQUEST, timeout=20)
    eventually(lambda: len(backend.calls) == 2)
    backend.open.set()
    assert {call.code() for call in calls} == {Code.OK}
    assert metric(server, "variegate_search_costly_total") == 12


@pytest.mark.parametrize("code", ["CANCELLED", "DEADLINE_EXCEEDED"])
def test_a_backend_hears_when_its_caller_goes(start, dial, backend, code):
    begun, heard = threading.Event(), threading.Event()

    def search(job, deadline):
        with cancellation.on_stop(heard.set):
            begun.set()
            heard.wait(30)
        cancellation.check_deadline(deadline)

    backend.search = search
    server = start()
    send = dial(server).unary_unary(SEARCH)
    if code == "CANCELLED":
        call = send.future(REQUEST)
        assert begun.wait(30)
        call.cancel()
    else:
        while not begun.is_set():
            assert send.future(REQUEST, timeout=0.2).code() is Code.DEADLINE_EXCEEDED
    assert heard.wait(20)
    eventually(lambda: metric(server, "variegate_requests_total", code=code))


def test_a_write_must_land_before_its_callers_clock_runs_out(start, dial, backend):
    send = dial(start(allow_writes=True)).unary_unary(f"{WRITES}/Delete")
    send(b"")
    send(DeleteRequest(ids=[1]).SerializeToString(), timeout=1001)
    assert 900 < backend.calls[1][1] - time.monotonic() < 1001


def test_slow_calls_are_logged_at_a_bounded_rate_and_without_values(start, dial, caplog):
    send = dial(start(slow_call=1e-9)).unary_unary(SEARCH)
    request = SearchRequest(
        query=[0.12345] * len(QUERY),
        k=4,
        k_prime=2,
        where=[{"field": "secret", "values": ["secret-1", "secret-2"]}],
        between=[{"field": "secret bid", "low": 54321}],
        color="secret",
        exclude_ids=[987654321],
    ).SerializeToString()
    trace = "4bf92f3577b34da6a3ce929d0e0e4736"
    began = time.monotonic()
    send(request, metadata=[("traceparent", f"00-{trace}-00f067aa0ba902b7-01")])
    for _ in range(50):
        send(request, metadata=[("traceparent", "secret")])

    records = [record for record in caplog.records if record.levelno == logging.WARNING]
    assert 10 <= len(records) <= 10 + time.monotonic() - began
    lines = list(map(JsonFormatter().format, records))
    assert not any(word in line for line in lines for word in ("secret", "0.1234", "54321"))
    first = json.loads(lines[0])
    shape = {"k": 4, "k_prime": 2, "color": True, "where": 2, "between": 1, "exclude_ids": 1}
    expected = {"message": "slow call", "method": "Search", "code": "OK", "trace_id": trace}
    assert first.items() >= {**expected, "shape": shape}.items()
    assert first["distances"] == 0
    assert "127.0.0.1" in first["peer"]
    assert "trace_id" not in lines[1]
