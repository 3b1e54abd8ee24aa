"""Numbers, tags and payloads through a real server, against the same index in process."""

import numpy as np
import pytest

from server.harness import DIMENSION, QUERY, assert_same, eventually, metric
from variegate.client import Client, InvalidArgumentError, ServiceError
from variegate.core import Index
from variegate.server.codec import responses
from variegate.server.host.embedded import running_server

QUERIES = np.random.default_rng(1).normal(size=(12, DIMENSION)).astype(np.float32)
WHOLE_REQUEST = {
    "color": "seller",
    "where": {"countries": ["US", None]},
    "between": {"price": (None, 50)},
    "boost": {"bid": 0.5},
    "returning": ["title", "price", "countries", "brand"],
}


@pytest.fixture(scope="module", params=["integer ids", "text ids"])
def ads(request, catalog):
    random, size = np.random.default_rng(2), len(catalog["vectors"])
    prices = np.where(random.random(size) < 0.1, np.nan, random.lognormal(3, 1, size))
    return Index.build(
        **catalog,
        ids=[f"ad é{row}" for row in range(size)] if request.param == "text ids" else None,
        numbers={"price": prices, "bid": random.normal(size=size)},
        tags={"countries": [["US", "DE", "日本"][row % 2 : row % 4] for row in range(size)]},
        payloads={"title": [f"title {row}" * (row % 3) for row in range(size)]},
    )


@pytest.fixture(scope="module")
def client(ads):
    with running_server(ads, recall_sample=0) as server, Client(server.address) as client:
        yield client


def ids_in(hits):
    return hits.ids.tolist() if hits.keys is None else hits.keys


@pytest.mark.parametrize(
    "arguments",
    [
        WHOLE_REQUEST,
        WHOLE_REQUEST | {"exact": True, "details": True},
        {"between": {"price": (10, 20), "bid": (0.0, None)}},
        {"between": {"price": (-np.inf, 0)}, "boost": {"bid": 1}, "returning": ["price", "title"]},
        {"boost": {"bid": -2, "price": 0.01}, "separation": 1.0},
        {"where_not": {"countries": ["DE"]}, "caps": {"seller": 2, "brand": 3}},
        {"radius": 3.0, "returning": ["countries"]},
    ],
    ids=lambda arguments: "-".join(arguments),
)
def test_answers_equal_the_indexes(client, ads, arguments):
    first = ads.search(QUERY, 15, **arguments)
    assert_same(client.search(QUERY, 15, **arguments), first)
    if "radius" not in arguments:
        arguments = arguments | {"shown_ids": ids_in(first)}
        assert_same(client.search(QUERY, 15, **arguments), ads.search(QUERY, 15, **arguments))
    local = ads.search_batch(QUERIES, **arguments)
    for remote, expected in zip(client.search_batch(QUERIES, **arguments), local, strict=True):
        assert_same(remote, expected)


def test_get_and_describe(client, ads):
    some = ids_in(ads.search(QUERY, 5))
    for ids in (some, [some[3], "none" if isinstance(some[0], str) else -5], []):
        assert_same(client.get(ids), ads.get(ids))
    assert client.describe() == ads.describe()


def test_a_response_has_limits(client, ads, monkeypatch):
    some = ids_in(ads.search(QUERY, 30))
    with pytest.raises(InvalidArgumentError, match="at most 65536 ids"):
        client.get(some * 2200)
    with pytest.raises(InvalidArgumentError, match="2097152 hits"):
        client.search_batch([QUERY] * 200, 10_000, returning=["title", "price"])
    monkeypatch.setattr(responses, "MAX_RESPONSE_BYTES", 50)
    with pytest.raises(InvalidArgumentError, match="50 bytes"):
        client.search(QUERY, 30, returning=["title"])
    with pytest.raises(InvalidArgumentError, match="50 bytes"):
        client.get(some)


def test_writes_carry_every_kind_of_field(ads, serve_folder, connect):
    server = serve_folder(ads)
    client, mirror = connect(server), Index.load(server.folder)
    old = ids_in(ads.search(QUERY, 2))
    new = ["new"] if isinstance(old[0], str) else [10**6]
    fields = {
        "colors": {"seller": ["ours"], "brand": [None]},
        "numbers": {"price": [7.5]},
        "tags": {"countries": [["US", "FR"]]},
        "payloads": {"title": ["Tea ☕"]},
    }
    changes = {"numbers": {"bid": [9.0, None]}, "tags": {"countries": [[], ["US"]]}}
    for index in (client, mirror):
        index.upsert(new, [QUERY], **fields)
        assert index.update(old, **changes) == 2
    assert_same(client.get(new + old), mirror.get(new + old))
    options = WHOLE_REQUEST | {"exact": True}
    assert (
        client.search(QUERY, **options).ids.tolist() == mirror.search(QUERY, **options).ids.tolist()
    )
    with pytest.raises(InvalidArgumentError, match="cost"):
        client.update(old, numbers={"cost": [1, 2]})
    assert metric(server, "variegate_written_items_total", operation="update") == 2


def test_update_is_a_write(client):
    with pytest.raises(ServiceError, match="--allow-writes"):
        client.update([1], numbers={"bid": [1.0]})


def test_live_recall_ranks_by_score_and_routes_are_counted(ads, stack, connect):
    server = stack.enter_context(
        running_server(ads, metrics_listen="127.0.0.1:0", recall_sample=1, recall_cpu=1)
    )
    client = connect(server)
    options = WHOLE_REQUEST | {"shown_ids": ids_in(ads.search(QUERY, 5)), "recall": 0.99}
    answers = [client.search(query, **options) for query in QUERIES]
    answers += client.search_batch(QUERIES, boost={"bid": 2.0}, recall=0.99)
    eventually(lambda: metric(server, "variegate_search_recall_count") == len(answers))
    for labels in ({"rule": "color", "filtered": "true"}, {"rule": "plain", "filtered": "false"}):
        assert metric(server, "variegate_search_recall_sum", **labels) >= 0.95 * len(QUERIES)
    routes = [hits.route for hits in answers]
    for route in ("graph", "cells", "scan"):
        assert metric(server, "variegate_search_routes_total", route=route) == routes.count(route)
    assert "" not in routes
