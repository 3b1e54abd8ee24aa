"""The work that a query takes on seeded data, so that a slowdown fails without a clock."""

import numpy as np
import pytest

from variegate.core import Index

from .reference import colorings, embedded

SLACK = 1.15
"""Rounding differs between CPUs, and with it the cells and the calibration."""


@pytest.fixture(scope="module")
def large():
    vectors, queries = embedded(100_000, 128, latent=20)
    return Index.build(vectors, colors=colorings(vectors)), queries


@pytest.mark.parametrize(
    ("rule", "distances", "estimates"),
    [
        ({}, 152, 4047),
        ({"recall": 0.99}, 177, 4171),
        ({"color": "seller"}, 114, 6726),
        ({"color": "seller", "k_prime": 10}, 129, 6726),
        ({"color": "brand"}, 143, 4182),
        ({"separation": 26}, 532, 4047),
        ({"where": {"group": range(500)}}, 146, 4137),
    ],
)
def test_work_per_query_does_not_grow(shop, large, rule, distances, estimates):
    index, queries = large
    found = index.search_batch(queries, 100, **rule)
    assert np.mean([hits.distance_count for hits in found]) <= SLACK * distances
    assert np.mean([hits.estimate_count for hits in found]) <= SLACK * estimates
    assert shop.recall(100, index, queries[:60], **rule) >= 0.94
