"""Cases of boosts, filters and pages that a draw would seldom meet, and what is refused."""

import math

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from tests.core.engine.reference import achieved
from variegate.common.limits import MAX_FILTER_VALUES, MAX_PAYLOAD_BYTES, MAX_SHOWN_IDS, MAX_TAGS
from variegate.core import Index, InvalidArgumentError

LINE = np.arange(1, 7, dtype=np.float32).reshape(-1, 1)
"""Item i lies i + 1 from the origin."""


def line(**fields):
    own = {
        "colors": {"seller": list("aabbcc")},
        "numbers": {"bid": [0, 0, 0, None, 0, 10]},
        "tags": {"countries": [["US", "CA"], [], None, "DE", ["US", "US", ""], {7}]},
        "payloads": {"title": ["tea", None, "", "é\0", 5, b"pot"]},
    }
    return Index.build(LINE, **own | fields)


def test_values_come_back_in_the_documented_forms():
    fields = line().get(range(6)).fields
    assert fields["countries"] == [["US", "CA"], [], [], ["DE"], ["US"], ["7"]]
    assert fields["title"] == ["tea", "", "", "é\0", "5", "pot"]
    np.testing.assert_array_equal(fields["bid"], [0, 0, 0, np.nan, 0, 10])
    nothing = line().get([99])
    assert nothing.vectors.shape == (0, 1)
    assert [len(values) for values in nothing.fields.values()] == [0] * 4


def test_a_far_ad_with_a_high_bid_comes_first_with_its_true_distance():
    hits = line().search([0], 3, boost={"bid": 1})
    assert (hits.ids.tolist(), hits.distances.tolist()) == ([5, 0, 1], [6, 1, 2])
    assert hits.scores.tolist() == [-4, 1, 2]


@pytest.mark.parametrize("outlier", [1.8e12, 0.0, -1e100])
def test_large_numbers_do_not_swamp_distances(outlier):
    rng = np.random.default_rng(0)
    vectors = rng.random((900, 1), np.float32) + 0.1
    times = 1.8e12 + rng.integers(3, size=900)
    times[:500] = outlier
    hits = Index.build(vectors, numbers={"t": times}).search([0], 20, boost={"t": 0.25})
    scores = vectors[:, 0].astype(np.float64) - 0.25 * times
    assert hits.ids.tolist() == np.argsort(scores, kind="stable")[:20].tolist()


@pytest.mark.parametrize("infinity", [-math.inf, math.inf])
def test_an_item_whose_boost_is_not_finite_fails_nobody_and_is_no_hit(infinity):
    index = line()
    index.update([2], numbers={"bid": [infinity]})
    assert 2 in index.search([0], 6, between={"bid": (None, None)}).ids
    for exact in (False, True):
        assert index.search([0], boost={"bid": 1}, exact=exact).ids.tolist() == [5, 0, 1, 3, 4]
    index.update([2], numbers={"bid": [0]})
    assert index.search([0], boost={"bid": 1}).ids.tolist() == [5, 0, 1, 2, 3, 4]


@pytest.mark.parametrize(
    "rule", [{"color": "seller"}, {"separation": 1.5}, {"separation": 2.5, "k_prime": 2}]
)
def test_pages_of_one_keep_a_rule_that_one_page_alone_could_not_break(rule):
    index, shown = line(), []
    while len(page := index.search([0], 1, shown_ids=shown, exact=True, **rule)):
        shown += page.ids.tolist()
    assert shown == index.search([0], 6, exact=True, **rule).ids.tolist()
    assert len(shown) < 6


def test_under_radius_a_page_keeps_away_from_the_pages_before():
    points = np.linspace(0, 1, 101, dtype=np.float32).reshape(-1, 1)
    index = Index.build(points)
    assert index.search([0], 2, radius=1).ids.tolist() == [0, 100]
    assert index.search([0], 1, radius=1, shown_ids=[0, 100]).ids.tolist() == [50]
    third = index.search([0], 2, radius=1, shown_ids=[0, 100, 50])
    assert third.ids.tolist() == [25, 75]
    assert third.separation == achieved(points[third.ids], "l2", 1)
    assert index.search([0], 9, radius=0.025, shown_ids=[1]).ids.tolist() == [0, 2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"between": {"cost": (1, 2)}}, "no number field 'cost'; its number fields are 'bid'"),
        ({"between": {"seller": (1, 2)}}, "'seller' is a colour field, not a number field"),
        ({"between": {"bid": 5}}, r"between\['bid'\] must be a pair"),
        ({"between": {"bid": (1, 2, 3)}}, "must be a pair"),
        ({"between": {"bid": (3, 2)}}, "low bound 3.0 is above the high bound 2.0"),
        ({"between": {"bid": (math.nan, 2)}}, "low bound must be a number or None, not nan"),
        ({"between": {"bid": (1, "2")}}, "high bound must be a number or None, not '2'"),
        ({"between": {"bid": (1, 10**400)}}, "high bound must be a number"),
        ({"boost": {"countries": 1}}, "'countries' is a tag field, not a number field"),
        ({"boost": {"bid": math.inf}}, r"boost\['bid'\] must be finite"),
        ({"boost": {"bid": 1e101}}, "must be within"),
        ({"boost": {"bid": 1}, "radius": 3}, "boost cannot be combined with radius"),
        ({"boost": 0.5}, "boost must map field names to weights"),
        ({"where": {"bid": [1]}}, "'bid' is a number field, not a colour or tag field"),
        ({"where_not": {"title": ["tea"]}}, "where_not: 'title' is a payload field"),
        ({"where": {"countries": ["US"] * (MAX_FILTER_VALUES + 1)}}, "the limit is 1,048,576"),
        ({"color": "countries"}, "'countries' is a tag field, not a colour field"),
        ({"returning": ["name"]}, "returning: the index has no field 'name'"),
        ({"shown_ids": ["a"]}, "shown_ids: the index has integer ids"),
        ({"shown_ids": range(MAX_SHOWN_IDS + 1)}, "shown_ids has 65,537 ids"),
    ],
)
def test_a_bad_request_is_named(arguments, message):
    with pytest.raises(InvalidArgumentError, match=message):
        line().search([0], **arguments)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"numbers": {"bid": [1] * 5 + ["7"]}}, "'bid', row 5: '7' is not a number"),
        ({"numbers": {"bid": np.zeros(6, "timedelta64[M]")}}, "no length in seconds"),
        ({"numbers": {"bid": [1]}}, "'bid' has 1 values for 6"),
        ({"tags": {"countries": [["a"]] * 5 + [["a", ["b"]]]}}, r"row 5: \['b'\] is not a tag"),
        ({"tags": {"countries": [[]] * 5 + [range(MAX_TAGS + 1)]}}, "row 5: there are 65,537 tags"),
        ({"payloads": {"title": ["é" * (MAX_PAYLOAD_BYTES // 2 + 1)] * 6}}, "1,048,578 bytes"),
        ({"numbers": {"seller": [1] * 6}}, "'seller' (names both|is) a colour field"),
    ],
)
def test_a_bad_field_is_named_and_changes_nothing(fields, message):
    index, colors = line(), {"seller": ["z"] * 6}
    for write in (
        lambda: line(**fields),
        lambda: index.update(range(6), colors=colors, **fields),
        lambda: index.upsert(range(6), LINE, colors=colors, **fields),
    ):
        with pytest.raises(InvalidArgumentError, match=message):
            write()
    assert index.get([0]).fields["seller"] == ["a"]


def test_a_boost_by_the_log_of_the_bid_ranks_by_bid_times_relevance():
    rng, tau = np.random.default_rng(0), 0.3
    vectors, query, bids = rng.normal(size=(300, 4)), rng.normal(size=4), rng.lognormal(size=300)
    index = Index.build(vectors, metric="ip", numbers={"log_bid": np.log(bids)})
    hits, worth = (
        index.search(query, 20, boost={"log_bid": tau}),
        bids * np.exp(vectors @ query / tau),
    )
    assert hits.ids.tolist() == np.argsort(-worth)[:20].tolist()
    np.testing.assert_allclose(np.exp(-hits.scores / tau), worth[hits.ids], rtol=1e-4)


@pytest.mark.parametrize(
    "container",
    [
        pd.Series,
        pl.Series,
        pa.array,
        lambda values: pa.chunked_array([pa.array(values)[:1], pa.array(values)[1:]]),
        lambda values: pa.array([values[0], *values])[1:],
        lambda values: np.array(values, object),
    ],
)
def test_any_container_gives_the_same_fields(container):
    fields = (
        Index.build(
            LINE[:4],
            numbers={"bid": container([3, None, 2**40, 0])},
            tags={"countries": container([["US", "CA"], None, [], ["DE", None, "DE"]])},
            payloads={"title": container(["tea", None, "é", ""])},
        )
        .get(range(4))
        .fields
    )
    np.testing.assert_array_equal(fields["bid"], [3, np.nan, 2**40, 0])
    assert fields["countries"] == [["US", "CA"], [], [], ["DE"]]
    assert fields["title"] == ["tea", "", "é", ""]
