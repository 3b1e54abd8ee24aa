"""The work that a query takes on seeded data, so that a slowdown fails without a clock."""

import numpy as np
import pytest

from variegate.core import Index

from .reference import colorings, embedded

SLACK = 1.25
"""Rounding differs between CPUs, and with it the cells and the calibration."""


@pytest.fixture(scope="module")
def large():
    vectors, queries = embedded(100_000, 128, latent=20)
    return Index.build(vectors, colors=colorings(vectors)), queries


def test_a_filter_that_thins_all_items_alike_is_not_taken_for_a_hole():
    vectors, queries = embedded(30_000, 128, latent=20)
    index = Index.build(vectors, numbers={"price": np.random.default_rng(0).random(30_000)})

    def estimates(k, **options):
        return np.mean([hits.estimate_count for hits in index.search_batch(queries, k, **options)])

    for low in (0.0, 0.25, 0.5, 0.75):
        assert estimates(50, between={"price": (low, low + 0.25)}) <= SLACK * estimates(200)


@pytest.mark.parametrize(
    ("k", "rule", "distances", "estimates"),
    [
        (10, {}, 17, 1060),
        (10, {"color": "seller"}, 17, 1614),
        (100, {}, 143, 3566),
        (100, {"recall": 0.99}, 149, 4649),
        (100, {"color": "seller"}, 118, 5101),
        (100, {"color": "seller", "k_prime": 10}, 130, 4169),
        (100, {"color": "brand"}, 133, 4487),
        (100, {"separation": 26}, 517, 4431),
        (100, {"where": {"group": range(500)}}, 135, 2387),
    ],
)
def test_work_per_query_does_not_grow(shop, large, k, rule, distances, estimates):
    index, queries = large
    found = index.search_batch(queries, k, **rule)
    assert np.mean([hits.distance_count for hits in found]) <= SLACK * distances
    assert np.mean([hits.estimate_count for hits in found]) <= SLACK * estimates
    assert shop.recall(k, index, queries[:60], **rule) >= 0.94
