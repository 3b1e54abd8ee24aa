"""Searches through a router, over real servers on loopback."""

import socket
import threading
import time

import grpc
import numpy as np
import pytest

from server.calls.test_access import identity  # noqa: F401
from server.harness import altered, eventually, metric, on_workers
from variegate.client import Client, InvalidArgumentError, ServiceError, VariegateError
from variegate.common.sharding import shard_of
from variegate.server.backends.job import Job
from variegate.server.backends.statuses import StatusError
from variegate.server.router import fleet, links, startup
from variegate.v1.search_pb2 import SearchRequest
from variegate.v1.search_pb2_grpc import SearchServiceStub

from .catalog import RULES, Catalog, assert_same, queries

QUERY = queries(1)[0]


@pytest.fixture
def shards(serve, parts):
    return [serve(part) for part in parts]


def test_answers_equal_the_single_index(route, shards, whole, monkeypatch):
    monkeypatch.setattr("variegate.server.router.search._CALL_COMPONENTS", 900)
    client, batch = route(shards[::-1]), queries(7)
    for rule in RULES:
        options = rule | {"exact": True, "exclude_ids": whole.search(QUERY, 3).ids}
        wanted = whole.search_batch(batch, 20, details=True, **options)
        found = client.search_batch(batch, 20, details=True, **options)
        for hits, reference in zip(found, wanted, strict=True):
            assert_same(hits, reference)
        hits = client.search(QUERY, 20, **options)
        assert_same(hits, whole.search(QUERY, 20, **options))
        assert not hits.partial and hits.distance_count >= 1000
    assert len(client.search(QUERY, 5, radius=3.0)) == 5
    assert client.search_batch([], 5) == []


def test_describe_gives_the_whole(route, shards, whole):
    info, wanted = route(shards).describe(), whole.describe()
    assert (info.item_count, info.shard, info.shard_count) == (len(whole), 0, 1)
    seller, its = info.fields[0], wanted.fields[0]
    assert (seller.largest_color, seller.missing_count) == (its.largest_color, its.missing_count)
    assert seller.largest_share == pytest.approx(its.largest_share)
    assert info.fields[1].color_count == 12


def test_mistakes_read_as_from_one_index(route, shards, whole):
    client, bad_batch = route(shards), np.vstack([queries(2), np.full((1, 8), np.nan, "f4")])
    for method, query, options in [
        ("search", QUERY[:3], {}),
        ("search", bad_batch[2], {"separation": 1.0, "allow_partial": True}),
        ("search", QUERY, {"color": "maker"}),
        ("search", QUERY, {"separation": -1.0}),
        ("search", QUERY, {"separation": 1.0, "recall": 2.0}),
        ("search", QUERY, {"separation": 1.0, "exclude_ids": ["text"]}),
        ("search", QUERY, {"separation": 1.0, "k": 5000}),
        ("search", QUERY, {"radius": 1.0, "caps": {"brand": 1}}),
        ("search_batch", bad_batch, {}),
    ]:
        with pytest.raises(InvalidArgumentError) as found:
            getattr(client, method)(query, **options)
        options.pop("allow_partial", None)
        with pytest.raises(InvalidArgumentError) as wanted:
            getattr(whole, method)(query, **options)
        assert str(found.value) == str(wanted.value)


def test_shards_are_asked_at_once_with_the_deadline(route, shards):
    together, time_left = threading.Barrier(len(shards), timeout=30), []
    for shard in shards:

        def search(job, deadline, original=shard.backend.search):
            time_left.append(deadline - time.monotonic())
            together.wait()
            return original(job, deadline)

        on_workers(shard.backend).search = search
    assert len(route(shards).search(QUERY, timeout=500)) == 10
    assert len(time_left) == 3 and all(400 < seconds < 510 for seconds in time_left)


@pytest.mark.parametrize("code", [grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED])
def test_a_search_that_meets_a_stopping_replica_is_tried_again(route, shards, code):
    errors = [StatusError(code, "stopping")]

    def search(*arguments, original=shards[0].backend.search):
        if errors:
            raise errors.pop()
        return original(*arguments)

    on_workers(shards[0].backend).search = search
    with grpc.insecure_channel(route(shards).server.address) as never_retries:
        response = SearchServiceStub(never_retries).Search(SearchRequest(query=QUERY, k=5))
    assert len(response.ids) == 5 and not errors


def test_a_part_that_is_down(route, shards, catalog, whole):
    client = route(shards, {"metrics_listen": "127.0.0.1:0"})
    assert not client.search(QUERY, allow_partial=True).partial
    shards[1].stop()
    with pytest.raises(ServiceError, match="UNAVAILABLE: part 1/3"):
        client.search(QUERY)
    lost = catalog.ids[shard_of(catalog.ids, 3) == 1]
    for rule in RULES:
        hits = client.search(QUERY, 20, allow_partial=True, exact=True, details=True, **rule)
        assert hits.partial
        wanted = whole.search(QUERY, 20, exclude_ids=lost, exact=True, details=True, **rule)
        assert_same(hits, wanted)
    assert metric(client.server, "variegate_search_partial_total") == len(RULES)

    shards[1].start()
    eventually(lambda: not client.search(QUERY, allow_partial=True).partial)
    for shard in shards:
        shard.stop()
    with pytest.raises(ServiceError, match="UNAVAILABLE"):
        client.search(QUERY, allow_partial=True)


@pytest.mark.parametrize("answered", [0, 1])
def test_a_part_that_hangs_leaves_time_for_a_partial_answer(route, shards, stack, answered):
    client, release, calls = route(shards), threading.Event(), []
    stack.callback(release.set)

    def search(*arguments, original=shards[0].backend.search):
        calls.append(arguments)
        if len(calls) > answered:
            release.wait(60)
        return original(*arguments)

    on_workers(shards[0].backend).search = search
    hits = client.search(QUERY, 20, separation=2.5, allow_partial=True, timeout=2)
    assert hits.partial and len(hits) == 20 and hits.separation >= 2.5
    assert len(calls) == answered + 1


def test_an_address_that_passes_to_another_part_is_not_believed(route, shards, parts):
    client = route(shards)
    shards[0].backend.batcher.try_first = lambda jobs: shards[1].backend.batcher.try_first(
        [Job.of(shards[1].backend.target(), jobs[0].search, jobs[0].queries[0])]
    )
    with pytest.raises(ServiceError, match=r"part 0/3 answered with the id .* belongs to part 1"):
        client.search(QUERY)


def test_live_recall_is_of_the_merged_answer(route, shards, whole):
    def lose_the_nearest(job, deadline, original):
        if not job.is_exact:
            job = altered(job, exclude_ids=whole.search(QUERY, 2, exact=True).ids, exact=True)
        return original(job, deadline)

    for shard in shards:
        on_workers(shard.backend).search = lambda *given, own=shard.backend.search: (
            lose_the_nearest(*given, own)
        )
    client = route(shards, {"recall_sample": 1, "recall_cpu": 1, "metrics_listen": "127.0.0.1:0"})
    client.search(QUERY, 10)
    eventually(lambda: metric(client.server, "variegate_search_recall_count"))
    assert metric(client.server, "variegate_search_recall_sum") == pytest.approx(0.8)
    assert metric(client.server, "variegate_index_items") == len(whole)


def test_a_bad_set_of_shards_is_refused(route, serve, monkeypatch):
    monkeypatch.setattr(startup, "_RECOUNTS", 1)
    small = Catalog.random(60)
    zero, one = (serve(small.part(number, 2)) for number in range(2))
    plain = Catalog(small.vectors, small.ids, {})
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        silent = f"127.0.0.1:{unused.getsockname()[1]}"
        for others, complaint in [
            ([], "part 1/2 is missing"),
            ([serve(small.part(0, 2))], "part 1/2 is missing"),
            ([silent], f"--shard-wait.*part 1/2 is missing.*{silent}: UNAVAILABLE"),
            ([one, one], "--shard is doubled"),
            ([one, serve(Catalog.random(90).part(1, 2))], "part 1/2 is doubled"),
            ([one, serve(small.whole())], "number of parts is 1, not 2"),
            ([serve(Catalog.random(60, dimension=4).part(1, 2))], "dimension is 4, not 8"),
            ([serve(small.part(1, 2, metric="cosine"))], "metric is 'cosine', not 'l2'"),
            ([serve(plain.part(1, 2))], "colour fields is"),
        ]:
            with pytest.raises(VariegateError, match=complaint):
                route([zero, *others], shard_wait=0)
        assert route([zero, silent, one]).describe().item_count == 60
    with pytest.raises(VariegateError, match="--search-proxy, for part 1, reaches part 0"):
        route([zero, one], search_proxy=zero.address)


def test_a_name_stands_for_its_addresses_as_they_change(route, serve, shards, parts, monkeypatch):
    listed = [shard.address for shard in shards]

    def resolve(name):
        if not listed:
            raise socket.gaierror("no answer")
        return list(listed)

    monkeypatch.setattr(fleet, "resolve", resolve)
    client = route(["shards.test:50051"])
    wanted = client.search(QUERY, exact=True)
    shards[2].stop()
    listed[2] = serve(parts[2]).address
    eventually(lambda: not client.search(QUERY, allow_partial=True).partial)
    listed.clear()
    time.sleep(0.3)
    assert_same(client.search(QUERY, exact=True), wanted)


def test_a_name_gives_each_server_once(monkeypatch):
    found = [(socket.AF_INET6, "::1"), (socket.AF_INET, "127.0.0.2"), (socket.AF_INET, "127.0.0.1")]

    def getaddrinfo(host, port, **_):
        return [(family, socket.SOCK_STREAM, 0, "", (place, port)) for family, place in found]

    monkeypatch.setattr(socket, "getaddrinfo", getaddrinfo)
    assert links.resolve("shard.test:7") == ["127.0.0.1:7", "127.0.0.2:7"]
    del found[1:]
    assert links.resolve("shard.test:7") == ["[::1]:7"]


def test_tls_and_tokens_on_both_sides(route, serve, parts, identity, tmp_path):  # noqa: F811
    ours, theirs = identity("router"), identity("shard")
    for name in ("inner", "outer"):
        (tmp_path / name).write_text(f"{name}-secret\r\nspare\n")
    guards = {"tls_client_ca": ours["tls_cert"], "token_file": tmp_path / "inner"}
    shards = [serve(part, **theirs, **guards) for part in parts]
    tls = {"shard_tls_ca": theirs["tls_cert"]} | {f"shard_{name}": ours[name] for name in ours}
    with pytest.raises(VariegateError, match=r"UNAUTHENTICATED.*--shard-token-file"):
        route(shards, **tls)
    tls["shard_token_file"] = tmp_path / "inner"
    with pytest.raises(VariegateError, match="no shard answers"):
        route(shards, shard_wait=0, shard_tls_name="another.test", **tls)

    front = ours | {"token_file": tmp_path / "outer"}
    client = route(shards, front, {"tls_ca": ours["tls_cert"], "token": "outer-secret"}, **tls)
    assert len(client.search(QUERY)) == 10
    with (
        Client(client.server.address, tls_ca=ours["tls_cert"], token="inner-secret") as other,
        pytest.raises(ServiceError, match="UNAUTHENTICATED"),
    ):
        other.search(QUERY)
