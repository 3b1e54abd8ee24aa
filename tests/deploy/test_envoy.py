"""The shipped Envoy configuration and its preStop hook, before a stand-in for the routers."""

import os
import subprocess
import threading
import urllib.request
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import grpc
import pytest
from grpc_health.v1 import health, health_pb2, health_pb2_grpc

from benchmarks.serving.shard_cluster import on_loopback

from .harness import DEPLOY, free_addresses, started, tool, wait_until

SEARCHES, WRITES = "variegate.v1.SearchService", "variegate.v1.IndexService"
ANY_SIZE = [("grpc.max_receive_message_length", -1), ("grpc.enable_retries", 0)]


@pytest.fixture
def envoy(tmp_path):
    state = SimpleNamespace(searches=0, writing=threading.Event(), release=threading.Event())

    def search(request, context):
        state.searches += 1
        if state.searches % 2:
            context.abort(grpc.StatusCode.CANCELLED, "stopping")
        return b"%d" % len(request)

    def upsert(request, context):
        if request:
            state.writing.set()
            state.release.wait(60)
        return b"written"

    server = grpc.server(ThreadPoolExecutor(4), options=ANY_SIZE)
    for service, name, method in (SEARCHES, "Search", search), (WRITES, "Upsert", upsert):
        handlers = {name: grpc.unary_unary_rpc_method_handler(method)}
        server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(service, handlers)])
    checks = health.HealthServicer()
    checks.set(SEARCHES, health_pb2.HealthCheckResponse.SERVING)
    health_pb2_grpc.add_HealthServicer_to_server(checks, server)
    upstream = f"127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}"
    server.start()

    state.places = dict(zip(("clients", "shards", "admin"), free_addresses(3), strict=True))
    config, log = tmp_path / "envoy.yaml", tmp_path / "log"
    config.write_text(on_loopback(state.places, defaultdict(lambda: [upstream])))
    options = "--disable-hot-restart", "--concurrency", "1", "--drain-strategy", "immediate"
    with started([tool("envoy", "the dev extra"), "-c", config, *options], log):
        wait_until(lambda: "starting workers" in log.read_text(), 60, log.read_text)
        yield state
    state.release.set()
    server.stop(0)


def test_the_largest_search_is_retried(envoy):
    for listener in ("clients", "shards"):
        with grpc.insecure_channel(envoy.places[listener], ANY_SIZE) as channel:
            search = channel.unary_unary(f"/{SEARCHES}/Search")
            answer = search(bytes(32 << 20), 60, [("variegate-shard", "shard-0")], None, True)
        assert int(answer) == 32 << 20
    assert envoy.searches == 4


def test_the_stop_hook_sends_clients_away_and_waits_for_open_writes(envoy, tmp_path):
    def sent_away():
        url = f"http://{envoy.places['admin']}/stats?filter=clients.downstream_cx_drain_close"
        assert upsert(b"", 30) == b"written"
        with urllib.request.urlopen(url, timeout=10) as page:
            return int(page.read().split()[-1]) > 0

    variables = {"ADMIN_PORT": envoy.places["admin"].partition(":")[2], "SETTLE_SECONDS": "0"}
    with grpc.insecure_channel(envoy.places["clients"], ANY_SIZE) as channel:
        upsert = channel.unary_unary(f"/{WRITES}/Upsert")
        slow = upsert.future(b"slow", 60, wait_for_ready=True)
        assert envoy.writing.wait(30) and not sent_away()
        command = ["bash", DEPLOY / "envoy/drain.sh"]
        with started(command, tmp_path / "hook", env=os.environ | variables) as hook:
            wait_until(sent_away, 30, lambda: "no GOAWAY was sent")
            with pytest.raises(subprocess.TimeoutExpired):
                hook.wait(0.5)
            envoy.release.set()
            assert slow.result() == b"written"
            assert hook.wait(30) == 0
