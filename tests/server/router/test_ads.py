"""Boosts, tags, ranges, pages and Get across parts, against the model of tests/core/ads."""

import numpy as np
import pytest

from tests.core.ads.model import KINDS, Model
from variegate.common.sharding import shard_of
from variegate.core import Index

PARTS = 3


def parts_of(model):
    first, parts = model.first, []
    owners = shard_of(first["ids"] if model.text_ids else np.array(first["ids"]), PARTS)
    for part in range(PARTS):
        rows = np.flatnonzero(owners == part)
        fields = {
            kind: {name: [values[row] for row in rows] for name, values in first[kind].items()}
            for kind in KINDS
        }
        ids, vectors = [first["ids"][row] for row in rows], first["vectors"][rows]
        parts.append(Index.build(vectors, ids=ids, row_numbers=rows, shard=(part, PARTS), **fields))
    return parts


@pytest.mark.parametrize(("text_ids", "max_k"), [(False, 10_000), (True, 25)])
def test_drawn_requests_get_the_answer_of_the_whole(serve, route, text_ids, max_k):
    model = Model(4, 600, text_ids=text_ids)
    shards = [serve(part, allow_writes=True) for part in parts_of(model)]
    router = route(shards, server={"max_k": max_k, "allow_writes": True})
    assert model.check(router, 12)[1] == 0
    for kind in ("update", "upsert", "delete", "update"):
        model.write(router, kind)
        assert model.check(router, 4)[1] == 0
    router.compact()
    assert model.check(router, 4)[1] == 0


@pytest.mark.parametrize("rule", [{"color": "seller", "k_prime": 3}, {"separation": 5.0}])
def test_pages_join_up_though_their_items_live_on_other_parts(serve, route, rule):
    model = Model(5, 300)
    router, shown = route([serve(part) for part in parts_of(model)]), []
    query, request = model.queries[0], rule | {"boost": {"log_bid": 2.0}}
    for _ in range(6):
        shown += router.search(query, 4, shown_ids=shown, exact=True, **request).ids.tolist()
    assert shown == model.answer(query, k=24, **request)[0]


def test_what_the_parts_need_not_agree_on(serve, route):
    model = Model(6, 200, text_ids=True)
    parts = parts_of(model)
    shards = [serve(part) for part in parts]
    router, query = route(shards), model.queries[0]
    assert router.get([5, 10**6, 3]).keys == ["ad-5", "ad-3"]
    assert router.get([]).vectors.shape == (0, len(query))
    assert router.describe().tag_fields == KINDS["tags"]

    first = router.search(query, 5, radius=100)
    second = router.search(query, 5, radius=100, shown_ids=first.keys)
    assert len({*first.keys, *second.keys}) == 10

    best, *rest = router.search(query, 11, boost={"log_bid": 1}, exact=True).keys
    assert sum(part.update([best], numbers={"log_bid": [np.inf]}) for part in parts) == 1
    assert router.search(query, 10, boost={"log_bid": 1}, exact=True).keys == rest

    shards[2].stop()
    hits = router.search(
        query, 5, color="brand", shown_ids=list(model.items)[:30], allow_partial=True
    )
    assert (hits.partial, len(hits)) == (True, 5)
