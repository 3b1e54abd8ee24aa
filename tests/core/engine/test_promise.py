"""The recall promise, on drawn catalogues, queries, filters and histories of writes.

The exact answers are NumPy's own.
"""

import numpy as np
import pytest

from variegate.common.hits import recall_of
from variegate.core import Index

from .reference import distances, embedded

QUERIES = 200


class Shop:
    """An index, beside plain arrays of all that it should hold."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.metric, self.dimension = ["l2", "cosine", "ip"][seed % 3], rng.choice([24, 48, 128])
        self.basis = rng.normal(size=(rng.choice([6, 16]), self.dimension))
        self.basis /= np.sqrt(len(self.basis))
        self.topics = 0.7 * rng.normal(size=(60, self.dimension))
        self.copies = [1, 20, 1, 5][seed % 4]
        self.vectors, self.topic = self.draw_items([6000, 6000, 1100, 6000, 0][seed % 5], range(40))
        self.seller, self.bid = self.draw_fields(len(self.vectors))
        self.alive = np.ones(len(self.vectors), bool)
        self.index = Index.build(self.vectors, metric=self.metric, **self.fields(slice(None)))

    def draw(self, topic):
        spread = self.rng.normal(size=(len(topic), len(self.basis))) @ self.basis
        noise = 0.18 * self.rng.normal(size=spread.shape)
        return (self.topics[topic] + spread + noise).astype(np.float32)

    def draw_items(self, count, topics):
        topic = self.rng.choice(topics, count // self.copies)
        vectors = self.draw(topic).repeat(self.copies, axis=0)
        vectors += 0.03 * self.rng.normal(size=vectors.shape).astype(np.float32)
        return vectors, topic.repeat(self.copies)

    def draw_fields(self, count):
        return self.rng.zipf(1.3, count) % 500, self.rng.lognormal(0, 0.5, count)

    def fields(self, rows):
        colors = {"seller": self.seller[rows], "topic": self.topic[rows]}
        return {"colors": colors, "numbers": {"bid": self.bid[rows]}}

    def write(self):
        """Items of old and new topics come, and a whole topic goes."""
        first, (vectors, topic) = len(self.vectors), self.draw_items(500, range(34, 46))
        seller, bid = self.draw_fields(len(vectors))
        self.vectors, self.topic = np.vstack([self.vectors, vectors]), np.append(self.topic, topic)
        self.seller, self.bid = np.append(self.seller, seller), np.append(self.bid, bid)
        self.alive = np.append(self.alive, np.ones(len(vectors), bool))
        new = np.arange(first, len(self.vectors))
        self.index.upsert(new, vectors, **self.fields(new))
        gone = np.flatnonzero(self.alive & (self.topic == self.rng.integers(4)))
        self.alive[gone] = False
        self.index.delete(gone)

    def draw_queries(self, kind):
        if kind == "blends":
            pair = (self.draw(self.rng.integers(46, size=QUERIES)) for _ in range(2))
            return sum(pair) / np.float32(2)
        topics = {"gone": range(4), "new": range(40, 46), "unseen": range(46, 60)}[kind]
        return self.draw(self.rng.choice(topics, QUERIES))

    def draw_request(self):
        request, eligible = {}, self.alive.copy()
        choice = self.rng.integers(4)
        if choice == 1:
            request["where_not"] = {"topic": [0, 1, 2, 3, 40, 41]}
            eligible &= ~np.isin(self.topic, request["where_not"]["topic"])
        elif choice == 2:
            request["between"] = {"bid": (1.2, None)}
            eligible &= self.bid >= 1.2
        if self.rng.random() < 0.5:
            request["color"] = "seller"
        return request, eligible

    def shares_missed(self, queries, k, recall, request, eligible):
        rows = np.flatnonzero(eligible)
        vectors = self.vectors[rows].astype(np.float64)
        dots, squares = queries @ vectors.T, (vectors**2).sum(axis=1)
        ranks = {"l2": squares - 2 * dots, "cosine": -dots / np.sqrt(squares), "ip": -dots}
        found, missed = self.index.search_batch(queries, k, recall=recall, **request), []
        for exact, hits in zip(rows[np.argsort(ranks[self.metric])], found, strict=True):
            if "color" in request:
                exact = exact[np.sort(np.unique(self.seller[exact], return_index=True)[1])]
            assert len(hits) == len(exact[:k])
            missed.append(1 - np.isin(exact[:k], hits.ids).mean())
        return np.array(missed)


@pytest.mark.parametrize("seed", range(10))
def test_recall_holds_through_any_history(seed):
    shop = Shop(seed)
    for kind in ("blends", "gone", "new", "unseen"):
        shop.write()
        request, eligible = shop.draw_request()
        k, recall = shop.rng.choice([1, 10, 40]), shop.rng.choice([0.9, 0.95, 0.99])
        missed = shop.shares_missed(shop.draw_queries(kind), int(k), recall, request, eligible)
        error = max(missed.std(), np.sqrt(recall * (1 - recall) / k)) / np.sqrt(QUERIES)
        assert missed.mean() <= 1 - recall + 2 * error, (kind, k, recall, request)


@pytest.mark.parametrize("k", [1, 10, 100])
def test_the_far_queries_alone_get_the_recall(shop, k):
    rng = np.random.default_rng(0)
    queries = shop.queries + rng.normal(size=shop.queries.shape).astype(np.float32) * 2.5
    assert shop.recall(k, queries=queries) >= 0.95


def test_a_few_far_items_do_not_hide_the_cells_that_they_join(shop):
    vectors, queries = embedded(4000)
    index, rng = Index.build(vectors), np.random.default_rng(0)
    index.upsert(np.arange(4000, 4200), rng.normal(size=(200, 32)).astype(np.float32) * 40)
    assert shop.recall(30, index, queries) >= 0.95


def test_the_next_page_gets_the_recall(shop):
    missed = []
    for query in shop.queries[:150]:
        order = np.argsort(distances(shop.vectors, query, "l2"))
        hits = shop.index.search(query, 10, shown_ids=order[:200])
        missed.append(1 - np.isin(order[200:210], hits.ids).mean())
    assert np.mean(missed) <= 0.05


@pytest.mark.parametrize("metric", ["l2", "cosine"])
def test_an_item_finds_itself_beside_families_of_copies(metric):
    vectors = embedded(3000)[0]
    vectors = np.vstack([vectors, vectors[:150].repeat(20, axis=0) + np.float32(0.3)])
    found = Index.build(vectors, metric=metric).search_batch(vectors[:3000], 1)
    assert np.mean([hits.ids[0] == row for row, hits in enumerate(found)]) >= 0.999


@pytest.mark.parametrize("is_written", [False, True])
@pytest.mark.parametrize("metric", ["l2", "cosine", "ip"])
def test_a_far_item_with_a_high_bid_is_found(metric, is_written):
    vectors, queries = embedded(8000)
    rng = np.random.default_rng(0)
    index = Index.build(vectors, numbers={"bid": rng.random(8000)}, metric=metric)
    farthest = int(np.argmax(distances(vectors, queries[0], metric)))
    if is_written:
        index.upsert([farthest], vectors[[farthest]], numbers={"bid": [1e6]})
    else:
        index.update([farthest], numbers={"bid": [1e6]})
    hits = index.search(queries[0], 10, boost={"bid": 0.01})
    assert (hits.ids[0], hits.route) == (farthest, "cells")
    assert hits.estimate_count < len(vectors) / 2


@pytest.mark.parametrize("metric", ["l2", "cosine"])
def test_an_item_far_from_all_others_finds_itself(metric):
    vectors, rng = embedded(8000, 200)[0], np.random.default_rng(1)
    far = rng.normal(size=(300, 200)).astype(np.float32) * vectors.std() * 2
    index = Index.build(np.vstack([vectors, far[:200]]), metric=metric)
    index.upsert(np.arange(8200, 8300), far[200:])
    for k in (1, 10):
        assert [hits.ids[0] for hits in index.search_batch(far, k)] == list(range(8000, 8300))


@pytest.fixture(scope="module")
def ads():
    rng, count = np.random.default_rng(3), 15_000
    points = (rng.normal(size=(count + 200, 48)) / np.arange(1, 49) ** 0.5).astype(np.float32)
    numbers = {"listed": 1.8e9 - rng.exponential(1e7, count), "bid": rng.lognormal(0, 0.6, count)}
    colors = {"seller": rng.zipf(1.4, count) % 2000}
    return Index.build(points[200:], metric="cosine", colors=colors, numbers=numbers), points[:200]


@pytest.mark.parametrize("recall", [0.95, 0.99])
@pytest.mark.parametrize("rule", [{"k": 10}, {"k": 100, "color": "seller"}])
@pytest.mark.parametrize("boost", [{"bid": 0.01}, {"bid": 0.3}, {"bid": 50}, {"listed": 4e-8}])
def test_recall_holds_from_a_mild_boost_to_an_overwhelming_one(ads, boost, rule, recall):
    index, queries = ads
    found = index.search_batch(queries, boost=boost, recall=recall, **rule)
    exact = index.search_batch(queries, boost=boost, exact=True, **rule)
    assert 1 - np.mean(list(map(recall_of, found, exact))) <= 1.15 * (1 - recall)
