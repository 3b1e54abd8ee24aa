"""Admission, limits, statuses and draining, over an index whose searches the test can hold."""

import json
import logging
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import grpc
import numpy as np
import pytest
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)
from grpc_reflection.v1alpha.reflection_pb2 import ServerReflectionRequest
from grpc_reflection.v1alpha.reflection_pb2_grpc import ServerReflectionStub

from benchmarks.serving.generator import run_load
from server.harness import QUERY, REQUEST, SEARCH, altered, eventually, metric
from variegate.client import InvalidArgumentError, ServiceError, VariegateError
from variegate.common.errors import IndexFileError, WriteError
from variegate.server.backends.statuses import StatusError
from variegate.server.host.embedded import running_backend, running_server
from variegate.server.telemetry import recall
from variegate.server.telemetry.logs import JsonFormatter
from variegate.v1.search_pb2 import SearchRequest, SearchResponse

Code = grpc.StatusCode
HEALTH = "/grpc.health.v1.Health/Check"


@pytest.fixture
def background():
    with ThreadPoolExecutor(16) as threads:
        yield threads.submit


def code_of(function, *arguments, **options):
    with pytest.raises(ServiceError) as caught:
        function(*arguments, **options)
    return caught.value.code


def wait_for_in_flight(server, count):
    eventually(lambda: metric(server, "variegate_requests_in_flight") == count)


def test_a_full_queue_refuses_at_once_and_health_still_answers(start, connect, backend, background):
    server = start(workers=8, max_queue=3)
    client = connect(server)
    backend.open.clear()
    admitted = [background(client.search, QUERY) for _ in range(5)]
    wait_for_in_flight(server, 5)

    assert [code_of(client.search, QUERY) for _ in range(4)] == [Code.RESOURCE_EXHAUSTED] * 4
    assert metric(server, "variegate_requests_total", code="RESOURCE_EXHAUSTED") == 4
    assert client.is_serving()
    assert len(backend.calls) == 2

    backend.open.set()
    assert [len(call.result()) for call in admitted] == [4] * 5
    wait_for_in_flight(server, 0)


def test_exact_searches_get_every_worker(start, connect, backend, background):
    client = connect(start(workers=14, max_exact=16))
    backend.open.clear()
    calls = [background(client.search, QUERY, exact=True) for _ in range(16)]
    eventually(lambda: len(backend.calls) == 14)
    backend.open.set()
    assert all(call.result() for call in calls)


def test_every_refusal_in_a_flood_is_counted(start, backend):
    backend.open.wait = lambda _: time.sleep(0.02)
    server = start(workers=48, max_queue=80)
    tally = run_load(server.address, SEARCH, [REQUEST], 0.3, concurrency=600)

    def counted(**labels):
        return metric(server, "variegate_requests_total", **labels)

    eventually(lambda: counted(code="RESOURCE_EXHAUSTED") == tally.refused)
    assert tally.refused > 0
    assert counted(code="OK") == len(tally.latencies) > 0


def test_callers_within_the_bound_are_never_refused(start, backend):
    del backend.batcher.try_first
    server = start(workers=48, max_queue=80)
    answered = 0
    while answered < 1000:
        tally = run_load(server.address, SEARCH, [REQUEST], 0.2, concurrency=128)
        assert tally.refused == 0
        answered += len(tally.latencies)


def test_work_whose_deadline_has_passed_is_not_started(start, connect, backend, background):
    server = start(workers=1)
    client = connect(server)
    backend.open.clear()
    first = background(client.search, QUERY)
    wait_for_in_flight(server, 1)
    late = background(code_of, client.search, QUERY, timeout=0.3)
    assert late.result() is Code.DEADLINE_EXCEEDED
    backend.open.set()
    first.result()
    eventually(lambda: metric(server, "variegate_requests_total", code="DEADLINE_EXCEEDED") == 1)
    assert len(backend.calls) == 1


def test_a_call_cancelled_while_it_waits_is_counted_and_not_started(start, stack, backend):
    server = start(workers=1)
    channel = stack.enter_context(grpc.insecure_channel(server.address))
    backend.open.clear()
    first = channel.unary_unary(SEARCH).future(REQUEST)
    eventually(lambda: backend.calls)
    second = channel.unary_unary(SEARCH).future(REQUEST)
    wait_for_in_flight(server, 2)
    second.cancel()
    channel.unary_unary(HEALTH)(b"")
    backend.open.set()
    assert first.code() is Code.OK
    eventually(lambda: metric(server, "variegate_requests_total", code="CANCELLED") == 1)
    assert len(backend.calls) == 1


def test_a_call_without_a_message_or_a_method_is_refused(start, stack):
    server = start()
    channel = stack.enter_context(grpc.insecure_channel(server.address))
    assert channel.stream_unary(SEARCH).future(iter(())).code() is Code.INVALID_ARGUMENT
    assert channel.unary_unary(SEARCH + "Again").future(REQUEST).code() is Code.UNIMPLEMENTED
    assert channel.unary_unary(SEARCH).future(REQUEST).code() is Code.OK
    wait_for_in_flight(server, 0)


def test_a_compressed_request_is_read(start, stack):
    channel = stack.enter_context(grpc.insecure_channel(start().address))
    request = SearchRequest(query=QUERY, k=9, exclude_ids=[2] * 1000).SerializeToString()
    response = channel.unary_unary(SEARCH)(request, compression=grpc.Compression.Gzip)
    assert SearchResponse.FromString(response).ids == [0, 1, 3]


def test_the_backend_gets_the_deadline_and_allow_partial(start, connect, backend):
    connect(start(), timeout=100).search(QUERY, 7, allow_partial=True, caps={"b": 1, "a": 2})
    [(search, deadline)] = backend.calls
    assert (search.k, search.allow_partial) == (7, True)
    assert list(search.options["caps"].items()) == [("b", 1), ("a", 2)]
    assert 60 < deadline - time.monotonic() < 102


def test_batches_leave_workers_for_single_searches(start, connect, backend, background):
    server = start(workers=4)
    client = connect(server)
    backend.open.clear()
    calls = [background(client.search_batch, [QUERY], 1) for _ in range(8)]
    wait_for_in_flight(server, 8)
    calls.append(background(client.search, QUERY, 2))
    eventually(lambda: sorted(search.k for search, _ in backend.calls) == [1, 2])
    backend.open.set()
    assert all(call.result() for call in calls)


def test_exact_searches_are_limited(start, connect, backend, background):
    client = connect(start(max_exact=1))
    backend.open.clear()
    first = background(client.search, QUERY, exact=True)
    eventually(lambda: backend.calls)
    assert code_of(client.search, QUERY, exact=True) is Code.RESOURCE_EXHAUSTED
    assert code_of(client.search, QUERY, recall=1) is Code.RESOURCE_EXHAUSTED
    assert code_of(client.search_batch, [QUERY], exact=True) is Code.RESOURCE_EXHAUSTED
    backend.open.set()
    assert first.result()
    assert client.search(QUERY, exact=True)


def test_limits_of_size(start, connect, backend):
    client = connect(start(max_batch=300, max_message_mib=1))
    with pytest.raises(InvalidArgumentError, match=r"300.*301"):
        client.search_batch([QUERY] * 301)
    with pytest.raises(InvalidArgumentError, match="2097152 hits"):
        client.search_batch([QUERY] * 300, k=10_000)
    with pytest.raises(ServiceError, match="1048576") as caught:
        client.search(np.ones(300_000, np.float32))
    assert caught.value.code is Code.RESOURCE_EXHAUSTED
    assert not backend.calls
    assert len(client.search_batch([QUERY] * 300)) == 300


@pytest.mark.parametrize(
    ("error", "code"),
    [
        (WriteError("the disk is full"), Code.RESOURCE_EXHAUSTED),
        (IndexFileError("cut off"), Code.FAILED_PRECONDITION),
        (StatusError(Code.ABORTED, "as told"), Code.ABORTED),
    ],
)
def test_errors_become_statuses(start, connect, backend, error, code):
    backend.error = error
    with pytest.raises(ServiceError, match=str(error)) as caught:
        connect(start(allow_writes=True)).delete([1])
    assert caught.value.code is code


def test_an_unforeseen_error_is_logged_without_its_text(start, connect, backend, caplog):
    backend.error = KeyError("0.12345")
    with pytest.raises(ServiceError) as caught:
        connect(start()).search(QUERY)
    assert caught.value.code is Code.INTERNAL
    [record] = [record for record in caplog.records if record.levelno == logging.ERROR]
    line = JsonFormatter().format(record)
    assert json.loads(line).items() >= {"method": "Search", "error": "KeyError"}.items()
    assert "0.12345" not in line + str(caught.value)


def test_a_servers_text_cannot_steer_the_terminal(start, connect, backend):
    backend.error = IndexFileError("a\x1b[2J\nb")
    with pytest.raises(ServiceError) as caught:
        connect(start()).search(QUERY)
    assert str(caught.value).endswith(r"a\x1b[2J\nb")


def test_only_reads_are_retried_and_only_when_unavailable(start, connect, backend):
    client = connect(start(allow_writes=True))
    for code, function, argument, attempts in (
        (Code.UNAVAILABLE, client.search, QUERY, 4),
        (Code.UNAVAILABLE, client.delete, [1], 1),
        (Code.RESOURCE_EXHAUSTED, client.search, QUERY, 1),
    ):
        backend.calls.clear()
        backend.error = StatusError(code, "not now")
        assert code_of(function, argument) is code
        assert len(backend.calls) == attempts


@pytest.mark.parametrize("allow_writes", [False, True])
def test_index_service_is_off_by_default(start, connect, stack, allow_writes):
    server = start(allow_writes=allow_writes)
    channel = stack.enter_context(grpc.insecure_channel(server.address))
    reflection = ProtoReflectionDescriptorDatabase(channel)
    services = reflection.get_services()
    assert "variegate.v1.SearchService" in services
    assert ("variegate.v1.IndexService" in services) == allow_writes
    if allow_writes:
        assert connect(server).delete([1, 2]) == 2
    else:
        with pytest.raises(ServiceError, match=r"UNIMPLEMENTED.*--allow-writes"):
            connect(server).delete([1, 2])


def test_reflection_finds_a_method_by_its_name_as_ghz_asks(start, stack):
    stub = ServerReflectionStub(stack.enter_context(grpc.insecure_channel(start().address)))
    names = [f"variegate.v1.SearchService{end}" for end in ("", ".Search", ".Seek")]
    requests = [ServerReflectionRequest(file_containing_symbol=name) for name in names]
    service, method, neither = stub.ServerReflectionInfo(iter(requests))
    assert method.file_descriptor_response.file_descriptor_proto
    assert method.file_descriptor_response == service.file_descriptor_response
    assert neither.error_response.error_code == Code.NOT_FOUND.value[0]


def test_an_unfit_replica_is_live_but_neither_ready_nor_searched(start, connect, stack, backend):
    backend.unfit, backend.lag = "it is behind", lambda: 7.0
    server = start(allow_writes=True)
    client = connect(server)
    health = HealthStub(stack.enter_context(grpc.insecure_channel(server.address)))
    assert not client.is_serving()
    assert health.Check(HealthCheckRequest(service="live")).status == HealthCheckResponse.SERVING
    with pytest.raises(ServiceError, match="UNAVAILABLE: it is behind"):
        client.search(QUERY)
    assert client.delete([1]) == 1
    assert metric(server, "variegate_replica_unfit") == 1
    assert metric(server, "variegate_replica_lag_seconds") == 7
    backend.unfit = None
    eventually(client.is_serving)
    assert client.search(QUERY)


def test_an_old_connection_is_replaced_and_its_calls_finish(start, stack, backend, caplog):
    channel = grpc.insecure_channel(start(max_connection_age=0.1, slow_call=1e-9).address)
    send = stack.enter_context(channel).unary_unary(SEARCH)
    backend.open.clear()
    call = send.future(REQUEST)
    eventually(lambda: backend.calls)
    time.sleep(0.3)
    backend.open.set()
    assert call.code() is Code.OK
    eventually(lambda: send.future(REQUEST).code() and len({r.peer for r in caplog.records}) > 1)


def test_draining_turns_health_off_and_finishes_accepted_calls(backend, connect, background):
    running = ExitStack()
    server = running.enter_context(
        running_backend(backend, metrics_listen="127.0.0.1:0", workers=1, drain_delay=1)
    )
    client = connect(server)
    backend.open.clear()
    calls = [background(client.search, QUERY) for _ in range(3)]
    eventually(lambda: backend.calls)
    stopping = background(running.close)
    eventually(lambda: not client.is_serving())
    eventually(lambda: background(client.is_serving).exception())
    assert not stopping.done()
    backend.open.set()
    assert all(call.result() for call in calls)
    stopping.result()


def test_draining_cancels_no_call_that_waits_inside_grpc(backend, stack):
    del backend.batcher.try_first
    with running_backend(backend, max_queue=1000, recall_sample=0) as server:
        channel = stack.enter_context(grpc.insecure_channel(server.address))
        search = channel.unary_unary(SEARCH)
        search(REQUEST)
        calls = [search.future(REQUEST) for _ in range(500)]
        # Sent last on the same connection, so its answer shows that the rest have arrived.
        channel.unary_unary(HEALTH)(b"")
    assert {call.code() for call in calls} == {Code.OK}


def test_calls_that_outlast_the_drain_end_cleanly(backend, stack, caplog):
    before = set(threading.enumerate())
    with running_backend(backend, workers=1, drain_timeout=0.1, recall_sample=0) as server:
        started = set(threading.enumerate()) - before
        [acceptor] = [thread for thread in started if thread.name == "variegate-accept"]
        backend.open.clear()
        channel = stack.enter_context(grpc.insecure_channel(server.address))
        calls = [channel.unary_unary(SEARCH).future(REQUEST) for _ in range(3)]
        eventually(lambda: backend.calls)
        channel.unary_unary(HEALTH)(b"")
    assert {call.code() for call in calls} <= {Code.UNAVAILABLE, Code.CANCELLED}
    backend.open.set()
    eventually(lambda: not acceptor.is_alive())
    assert len(backend.calls) == 1
    assert not [record for record in caplog.records if record.levelno >= logging.ERROR]


def test_a_busy_port_is_refused(start):
    server = start()
    with pytest.raises(VariegateError, match=r"--listen.*in use"):
        start(listen=server.address)
    with pytest.raises(VariegateError, match=r"--metrics-listen.*in use"):
        start(metrics_listen=server.metrics_address)


def test_live_recall_measures_the_answer_that_was_sent(start, connect, backend):
    def search(job, deadline, real=backend.search):
        return real(job if job.is_exact else altered(job, exclude_ids=[3]), deadline)

    backend.search = search
    server = start(recall_sample=1)
    connect(server).search(QUERY, 4, color="seller", list_size=5)
    eventually(lambda: metric(server, "variegate_search_recall_count") == 1)
    assert metric(server, "variegate_search_recall_sum", rule="color") == 0.75
    assert backend.calls[1][0].options == {"color": "seller", "exact": True}


def test_live_recall_pairs_each_query_of_a_batch_with_its_own_answer(index, stack, connect):
    server = stack.enter_context(
        running_server(index, metrics_listen="127.0.0.1:0", recall_sample=1, recall_cpu=1)
    )
    queries = np.random.default_rng(0).normal(size=(30, len(QUERY)))
    connect(server).search_batch(queries, list_size=len(index))
    eventually(lambda: metric(server, "variegate_search_recall_count") == 30)
    assert metric(server, "variegate_search_recall_sum") == 30


def test_live_recall_drops_samples_beyond_its_share(start, connect, monkeypatch):
    monkeypatch.setattr(recall, "_MAX_CREDIT_SECONDS", 1e-9)
    server = start(recall_sample=1, recall_cpu=1e-9)
    connect(server).search_batch([QUERY] * 20)
    eventually(lambda: metric(server, "variegate_recall_samples_dropped_total") == 19)
    eventually(lambda: metric(server, "variegate_search_recall_count") == 1)
