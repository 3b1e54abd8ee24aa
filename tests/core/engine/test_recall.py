"""Recall on queries that calibration has not seen."""

import numpy as np
import pytest

from variegate.core import Index

from .reference import colorings, distances, embedded


@pytest.mark.parametrize("recall", [0.9, 0.95, 0.99])
@pytest.mark.parametrize(
    ("k", "rule"),
    [
        (10, {}),
        (100, {}),
        (400, {}),
        (30, {"color": "seller"}),
        (100, {"color": "seller", "k_prime": 4}),
        (100, {"color": "brand"}),
        (50, {"color": "brand", "k_prime": 10}),
        (50, {"caps": {"seller": 5, "brand": 2}}),
        (20, {"separation": 6.0}),
        (60, {"separation": 8.0, "k_prime": 3}),
    ],
)
def test_the_recall_asked_for_is_met(shop, k, rule, recall):
    # 300 queries tell recall to about a tenth of what is missed.
    assert 1 - shop.recall(k, recall=recall, **rule) <= 1.15 * (1 - recall)


@pytest.mark.parametrize("metric", ["cosine", "ip"])
@pytest.mark.parametrize("dtype", [np.float32, np.int8])
def test_other_metrics_and_types(shop, metric, dtype):
    vectors, queries = embedded(5000)
    lengths = np.random.default_rng(0).lognormal(0, 0.3, (5000, 1))
    vectors = np.clip(vectors * lengths * 6, -127, 127).astype(dtype)
    index = Index.build(vectors, colors=colorings(vectors), metric=metric)
    assert index.describe().dtype == np.dtype(dtype).name
    assert shop.recall(50, index, queries, k_prime=1) >= 0.95


def test_vectors_with_no_structure(shop):
    vectors = np.random.default_rng(0).normal(size=(5300, 256)).astype(np.float32)
    assert shop.recall(30, Index.build(vectors[300:]), vectors[:300]) >= 0.95


def test_sample_queries_calibrate_for_queries_unlike_the_items(shop):
    odd = np.random.default_rng(0).normal(size=(900, 32)).astype(np.float32) * 3
    index = Index.build(shop.vectors[:8000], sample_queries=odd[300:])
    assert shop.recall(20, index, odd[:300]) >= 0.95


@pytest.mark.parametrize("rule", [{}, {"color": "seller"}, {"separation": 6.0}])
@pytest.mark.parametrize("groups", [500, 100, 10, 1])
def test_filters_keep_recall(shop, groups, rule):
    assert shop.recall(20, where={"group": range(groups)}, **rule) >= 0.95


@pytest.mark.parametrize("share", [0.5, 0.1, 0.01])
def test_filters_that_pass_only_far_items(shop, share):
    apart = distances(shop.vectors, shop.queries[0], "l2")
    index = Index.build(shop.vectors, colors={"far": apart > np.quantile(apart, 1 - share)})
    near = shop.queries[np.argsort(distances(shop.queries, shop.queries[0], "l2"))[:50]]
    assert shop.recall(20, index, near, where={"far": [True]}) >= 0.95
    counts = [hits.distance_count for hits in index.search_batch(near, 20, where={"far": [True]})]
    assert max(counts) <= np.ceil(share * len(index))


def test_a_longer_list_finds_more(shop):
    recalls = [shop.recall(200, color="brand", list_size=size) for size in (80, 200, 500, 30_000)]
    assert recalls == sorted(set(recalls)) and recalls[-1] == 1


@pytest.mark.parametrize("method", ["diverse", "standard"])
def test_the_papers_methods_meet_the_default_recall(shop, method, tmp_path):
    colors = {"seller": shop.colors["seller"][:4000]}
    Index.build(shop.vectors[:4000], colors=colors, method=method).save(tmp_path / "index")
    index = Index.load(tmp_path / "index")
    for rule in ({}, {"k_prime": 1}, {"separation": 6.0}):
        assert shop.recall(50, index, shop.queries[:50], **rule) >= 0.95
    assert index.search(shop.queries[0], 50, list_size=50).estimate_count == 0
