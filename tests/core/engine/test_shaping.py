from collections import Counter

import numpy as np
import pytest

from tests.server.harness import eventually, metric
from variegate.client import Client
from variegate.common.hits import recall_of
from variegate.core import Index, InvalidArgumentError
from variegate.server.host.embedded import running_server

from .shaping import Shop


@pytest.mark.parametrize("text_ids", [False, True])
def test_drawn_requests_get_the_reference_answer(door, text_ids):
    shop = Shop(int(text_ids), text_ids=text_ids)
    index = shop.index()
    target = door(index)
    shop.check(target, 80)
    shop.write(index)
    shop.check(target, 40)


def test_searches_of_one_shape_keep_their_own_values(door):
    shop, query = Shop(2), np.zeros(4, np.float32)
    target = door(shop.index())
    for own, limit, penalty in [(3, 1, 0.5), (3, 2, 0.25), (0, 2, 1.0), (3, 1, 0.0), (0, 1, 2.0)]:
        request = {
            "caps": {"seller": limit},
            "at_most": {"seller": {"s1": own}},
            "cap_penalty": penalty,
            "max_distance": 2.0 + limit,
            "where_not": {"tier": ["new"]},
        }
        rows, scores, _ = shop.answer(query, 20, request)
        for hits in [
            target.search(query, 20, **request),
            *target.search_batch([query], 20, **request),
        ]:
            assert (hits.ids.tolist(), hits.scores.tolist()) == (shop.ids[rows].tolist(), scores)


@pytest.mark.parametrize("method", ["auto", "diverse"])
def test_stages_in_a_batch_with_a_list_size_and_with_no_items(door, method):
    shop = Shop(5)
    index, queries = shop.index(method=method), shop.vectors[:3]
    target = door(index)
    for request in [
        {"caps": {"seller": 2}, "at_least": {"tier": {"local": 2}}},
        {"caps": {"seller": 1}, "cap_penalty": 0.5},
        {"at_most": {"seller": {"s1": 1}}},
        {"color": "seller", "group_size": 3},
    ]:
        found = target.search_batch(queries, 6, list_size=12, **request)
        for query, hits in zip(queries, found, strict=True):
            assert hits.ids.tolist() == shop.ids[shop.answer(query, 6, request)[0]].tolist()
        hits = target.search(queries[0], 6, only_ids=[], **request)
        assert (len(hits), hits.outcome.name) == (0, "EXHAUSTED")


def test_a_cut_off_narrows_the_ball_and_may_be_negative_for_inner_products(door):
    vectors = np.arange(1, 21, dtype=np.float32)[:, None]
    hits = door(Index.build(vectors)).search([0], 2, radius=15, max_distance=5)
    assert hits.ids.tolist() == [0, 4]
    hits = door(Index.build(vectors, metric="ip")).search([1], 9, max_distance=-18)
    assert hits.ids.tolist() == [19, 18, 17]


def test_senseless_requests_are_refused(door):
    target, grouped = door(Shop(0, 20).index()), {"color": "seller", "group_size": 2}
    quota = {"tier": {"top": 2}}
    for request, message in [
        ({"cap_penalty": 0.1}, "cap_penalty needs a cap"),
        ({"cap_penalty": 0.1, "separation": 1}, "cap_penalty needs a cap"),
        ({"cap_penalty": -1, "color": "seller"}, "cap_penalty must be at least 0"),
        ({"cap_penalty": 0, "radius": 1}, "radius .* cap_penalty"),
        ({"max_distance": -1}, "max_distance must"),
        ({"max_distance": np.nan}, "max_distance must"),
        ({"group_size": 2}, "group_size needs color"),
        (grouped | {"group_size": 1025}, "group_size must"),
        (grouped | {"k_prime": 2}, "group_size .* k_prime"),
        (grouped | {"caps": {"tier": 2}}, "group_size .* caps"),
        (grouped | {"cap_penalty": 1}, "group_size .* cap_penalty"),
        (grouped | {"at_least": quota}, "group_size .* at_least"),
        (grouped | {"at_most": quota}, "group_size .* at_most"),
        (grouped | {"diversity": 0.5}, "diversity .* group_size"),
        ({"at_least": quota, "diversity": 0.5}, "diversity .* at_least"),
        ({"at_most": quota, "radius": 1}, "radius .* at_most"),
        ({"at_least": quota, "radius": 1}, "radius .* at_least"),
        ({"at_least": {"tier": {"top": 3, "new": 3}}}, "at_least adds up to 6.* k=5"),
        ({"at_least": {"tier": dict.fromkeys(range(65), 0)}}, "at_least has 65 values"),
        ({"at_least": {"tier": {"top": 1.5}}}, "'top' needs an integer"),
        ({"at_most": {"tier": {"top": -1}}}, "'top' needs an integer"),
        ({"at_most": {"tier": {1: 1, "1": 2}}}, "'1' is given twice"),
        ({"at_most": {"tier": {None: 1}}}, "no value"),
        ({"at_most": {"tier": 3}}, "at_most must be of the form"),
        ({"at_most": {"bid": {"1": 1}}}, "at_most.*'bid'"),
    ]:
        with pytest.raises(InvalidArgumentError, match=message):
            target.search(np.zeros(4), 5, **request)


@pytest.mark.parametrize("k", [10, 100])
def test_the_default_recall_holds(shop, k):
    queries = shop.queries[:100]
    plain = shop.index.search_batch(queries, k, exact=True)
    reach = float(np.median([hits.distances[-1] for hits in plain]))
    recalls = {}
    for request in [
        {"color": "brand", "cap_penalty": 0.02 * reach},
        {"color": "brand", "cap_penalty": 0.3 * reach},
        {"color": "seller", "cap_penalty": 0.1 * reach, "max_distance": 1.2 * reach},
        {"caps": {"seller": 3, "brand": 3}, "cap_penalty": 0.1 * reach},
        {"max_distance": reach},
        {"caps": {"seller": 3, "brand": 3}, "cap_penalty": 0.1 * reach, "max_distance": reach},
        {"color": "brand", "max_distance": 1.3 * reach},
        {"at_most": {"seller": {0: 1, 1: 2}}},
        {"color": "seller", "at_most": {"seller": {0: 5, 1: 0}}},
        {"color": "brand", "at_least": {"seller": {2: 3, 7: 2}}},
        {"color": "brand", "group_size": 3},
        {"color": "seller", "group_size": 3},
    ]:
        found = shop.index.search_batch(queries, k, **request)
        exact = shop.index.search_batch(queries, k, exact=True, **request)
        recalls[str(request)] = np.mean(list(map(recall_of, found, exact)))
        if "group_size" in request:
            sizes = Counter(shop.colors[request["color"]].astype(str).tolist())
            for groups in (Counter(hits.colors) for hits in found):
                assert list(groups.values()) == [min(sizes[color], 3) for color in groups]
                assert len(groups) == k
        elif "max_distance" not in request:
            assert list(map(len, found)) == list(map(len, exact)), request
    assert {request: recall for request, recall in recalls.items() if recall < 0.94} == {}


def test_live_recall_covers_them():
    requests = [
        {"color": "seller", "cap_penalty": 0.5, "max_distance": 3.0},
        {"at_most": {"seller": {"s1": 1}}, "at_least": {"tier": {"local": 2}}},
        {"color": "seller", "group_size": 3},
    ]
    settings = {"metrics_listen": "127.0.0.1:0", "recall_sample": 1, "recall_cpu": 1}
    with running_server(Shop(6).index(), **settings) as server, Client(server.address) as client:
        for request in requests:
            client.search(np.zeros(4), 8, **request)
        eventually(lambda: metric(server, "variegate_search_recall_count") == len(requests))
        assert metric(server, "variegate_search_recall_sum", rule="color") == len(requests)
