"""Every rule, against the reference answer."""

import itertools
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from variegate.core import Index, InvalidArgumentError, Outcome

from .reference import achieved, distances, embedded, walk


@settings(max_examples=120, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 2**32),
    count=st.sampled_from([1, 9, 120, 120, 1100]),
    dimension=st.sampled_from([2, 5, 33]),
    dtype=st.sampled_from([np.float32, np.uint8, np.int8]),
    metric=st.sampled_from(["l2", "cosine", "ip"]),
    k=st.integers(1, 25),
    caps=st.dictionaries(st.sampled_from("ab"), st.integers(1, 4)),
    crowd=st.integers(0, 3),
    filtered=st.booleans(),
)
def test_search_matches_the_reference_walk(
    seed, count, dimension, dtype, metric, k, caps, crowd, filtered
):
    rng = np.random.default_rng(seed)
    # Few distinct values, so that distances tie.
    values = rng.integers(1, 6, (count + 1, dimension)) * (
        1 if dtype is np.uint8 else rng.choice([-1, 1], dimension)
    )
    vectors, query = values[1:].astype(dtype), values[0] + 0.5
    places = rng.random((count, 2)).astype(np.float32)
    colors = {
        "a": rng.choice(["x", "x", "x", "y", "z", ""], count),
        "b": rng.integers(30, size=count),
    }
    ids = rng.permutation(count) * 3 - count
    index = Index.build(
        vectors,
        colors=colors,
        ids=ids,
        metric=metric,
        diversity_vectors=places,
        diversity_metric="l2",
        threads=1,
    )
    arguments, eligible = {"caps": caps}, np.ones(count, bool)
    if crowd:
        arguments |= {"separation": 0.2, "k_prime": crowd}
    if filtered:
        arguments |= {"where": {"b": range(20)}, "where_not": {"a": ["y"]}, "exclude_ids": ids[::5]}
        eligible = (colors["b"] < 20) & (colors["a"] != "y") & (np.arange(count) % 5 > 0)
    expected = walk(
        vectors,
        query,
        k,
        metric,
        ids=ids,
        caps=[(colors[name], limit) for name, limit in caps.items()],
        eligible=eligible,
        spread=(places, "l2", 0.2, crowd) if crowd else None,
    )
    for effort in ({"exact": True}, {"recall": 1 - 1e-9}):
        hits = index.search(query, k, **arguments, **effort)
        assert hits.ids.tolist() == ids[expected].tolist()
        assert hits.outcome is (Outcome.FULL if len(expected) == k else Outcome.EXHAUSTED)
        assert hits.colors == colors[next(iter(caps), "a")][expected].astype(str).tolist()

    # With hardly any effort, only nearness suffers.
    hits = index.search(query, k, list_size=1, **arguments)
    rows = np.argsort(ids)[(hits.ids + count) // 3]
    assert len(set(rows)) == len(rows) and eligible[rows].all()
    np.testing.assert_allclose(hits.distances, distances(vectors[rows], query, metric), 1e-6, 1e-7)
    assert (np.lexsort((hits.ids, hits.distances)) == np.arange(len(rows))).all()
    for name, limit in caps.items():
        assert all(
            seen <= limit for color, seen in Counter(colors[name][rows]).items() if color != ""
        )
    if crowd:
        assert hits.separation == pytest.approx(achieved(places[rows], "l2", crowd))
        assert hits.separation >= 0.2
    elif len(caps) <= 1:
        assert len(rows) == len(expected)


@pytest.mark.parametrize("metric", ["l2", "cosine", "ip"])
@pytest.mark.parametrize("k_prime", [1, 3])
def test_separation_over_the_search_vectors(metric, k_prime):
    vectors, queries = embedded(2000)
    index, rho = Index.build(vectors, metric=metric), "l2" if metric == "l2" else "cosine"
    separation = index.describe().neighbor_distances[1].separation
    for query in queries[:5]:
        hits = index.search(query, 20, separation=separation, k_prime=k_prime, recall=1 - 1e-9)
        expected = walk(vectors, query, 20, metric, spread=(vectors, rho, separation, k_prime))
        assert hits.ids.tolist() == expected.tolist()
        assert hits.separation == pytest.approx(achieved(vectors[expected], rho, k_prime))


def test_a_new_hit_may_not_overfill_an_earlier_hits_ball(door):
    # 2 has one neighbour within 1.5, but that neighbour, 0, would then have two.
    index = Index.build([[0.0], [1.0], [-1.1], [5.0]])
    assert door(index).search([0.0], k=3, separation=1.5, k_prime=2).ids.tolist() == [0, 1, 3]


def test_items_exactly_c_apart_are_separated(door):
    hits = door(Index.build(np.arange(9.0)[:, None])).search([0], k=3, separation=2)
    assert (hits.ids.tolist(), hits.separation) == ([0, 2, 4], 2)


def test_an_impossible_separation_ends_within_the_budget():
    vectors, queries = embedded(60_000, 8)
    index = Index.build(vectors)
    hits = index.search(queries[0], separation=1e6)
    assert (len(hits), hits.outcome) == (1, Outcome.BUDGET)
    assert index.search(queries[0], separation=1e6, exact=True).outcome is Outcome.EXHAUSTED


def gonzalez(points, k):
    chosen, gaps = [0], distances(points, points[0], "l2")
    while len(chosen) < k:
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, distances(points, points[chosen[-1]], "l2"))
    return achieved(points[chosen], "l2", 1)


def test_radius_spreads_better_than_gonzalez_on_the_exact_ball(door, shop):
    searcher, ours, theirs = door(shop.index), [], []
    for query in shop.queries[:20]:
        apart = distances(shop.vectors, query, "l2")
        ball = np.argsort(apart)[:500]
        hits = searcher.search(query, 10, radius=apart[ball[-1]])
        assert hits.outcome is Outcome.FULL and hits.distances.max() <= apart[ball[-1]]
        assert (np.diff(hits.distances) >= 0).all()
        assert hits.separation == pytest.approx(achieved(shop.vectors[hits.ids], "l2", 1))
        ours.append(hits.separation)
        theirs.append(gonzalez(shop.vectors[ball], 10))
    assert np.mean(ours) > np.mean(theirs)


@pytest.mark.parametrize("k_prime", [1, 2, 3])
def test_radius_is_near_the_optimum_on_tiny_inputs(k_prime):
    ratios = []
    for seed in range(15):
        points = np.random.default_rng(seed).random((10, 2)).astype(np.float32)
        best = max(
            achieved(points[list(rows)], "l2", k_prime)
            for rows in itertools.combinations(range(10), 5)
        )
        hits = Index.build(points).search([0.5, 0.5], 5, radius=1, k_prime=k_prime)
        assert hits.separation == pytest.approx(achieved(points[hits.ids], "l2", k_prime))
        ratios.append(hits.separation / best)
    assert min(ratios) > 0.8 and np.mean(ratios) > 0.97


def test_radius_returns_every_item_of_a_small_ball(shop):
    for query, size in zip(shop.queries[:60], itertools.cycle([0, 1, 7]), strict=False):
        apart = distances(shop.vectors, query, "l2")
        order = np.argsort(apart)
        hits = shop.index.search(query, 10, radius=(apart[order[size]] - 1e-4), list_size=1)
        assert (hits.ids.tolist(), hits.outcome) == (order[:size].tolist(), Outcome.EXHAUSTED)


def test_a_huge_ball_is_sampled_to_its_rim_and_keeps_filters(shop):
    hits = shop.index.search(shop.queries[0], 10, radius=1e9, where_not={"seller": [0]})
    assert len(hits) == 10 and "0" not in hits.colors
    assert hits.separation > 0.8 * gonzalez(shop.vectors, 10)


def test_the_sample_of_a_huge_ball_keeps_a_filter_that_was_scanned():
    vectors, queries = embedded(12_000, 4)
    index = Index.build(vectors, colors={"half": np.arange(12_000) % 2})
    hits = index.search(queries[0], 20, radius=1e9, where={"half": [1]}, list_size=12_000)
    assert hits.colors == ["1"] * 20


@pytest.mark.parametrize("dtype", [np.uint8, np.int8])
@pytest.mark.parametrize("shift", [0, 0.25, 300])
def test_eight_bit_distances_are_exact_for_any_query(dtype, shift):
    limits = np.iinfo(dtype)
    vectors = np.random.default_rng(0).integers(limits.min, limits.max + 1, (50, 333)).astype(dtype)
    query = vectors[0].astype(np.float32) + shift
    hits = Index.build(vectors).search(query, 50)
    assert (
        hits.distances.tolist()
        == np.sort(distances(vectors, query, "l2")).astype(np.float32).tolist()
    )


def test_k_prime_alone_caps_the_first_field(shop):
    assert max(Counter(shop.index.search(shop.queries[0], 50, k_prime=2).colors).values()) == 2
    plain, uncapped = (
        shop.index.search(shop.queries[0], 9, **rule) for rule in ({}, {"k_prime": 9})
    )
    assert plain.ids.tolist() == uncapped.ids.tolist()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"k": 2.5}, "k must be an integer, not 2.5"),
        ({"k": True}, "k must be an integer"),
        ({"separation": -1}, "separation.*at least 0.*-1"),
        ({"radius": float("nan")}, "radius must be finite"),
        ({"separation": 1, "radius": 1}, "only one of"),
        ({"radius": 1, "caps": {"seller": 1}}, "caps cannot be combined with radius"),
        ({"caps": {"seller": 0}}, r"caps\['seller'\] must be from 1"),
        ({"caps": ["seller"]}, "caps must map"),
        ({"recall": 1.5}, "recall must be above 0 and at most 1, not 1.5"),
        ({"recall": 0.9, "list_size": 5}, "give only one"),
        ({"exclude_ids": ["sku"]}, "integer ids"),
        ({"k": 5000, "separation": 1}, "k must be at most 4096"),
    ],
)
def test_mistakes_name_their_cause(shop, arguments, message):
    with pytest.raises(InvalidArgumentError, match=message):
        shop.index.search(shop.queries[0], **arguments)


def test_k_prime_is_never_ignored():
    with pytest.raises(InvalidArgumentError, match="k_prime=2 needs a rule"):
        Index.build(np.eye(3)).search(np.ones(3), k_prime=2)


@pytest.mark.parametrize("metric", ["l2", "cosine"])
def test_a_provable_index_keeps_every_rule(door, tmp_path, metric):
    vectors, queries = embedded(300, 3)
    sellers = np.arange(300) % 12
    Index.build(vectors, colors={"seller": sellers}, metric=metric, method="provable", k=5).save(
        tmp_path / "index"
    )
    searcher = door(Index.load(tmp_path / "index"))
    for query in queries[:10]:
        hits = searcher.search(query, 5, k_prime=1)
        assert hits.ids.tolist() == walk(vectors, query, 5, metric, caps=[(sellers, 1)]).tolist()
        hits = searcher.search(query, 5, separation=0.1)
        assert len(hits) == 5 and achieved(vectors[hits.ids], metric, 1) >= 0.1
        radius = np.sort(distances(vectors, query, metric))[30]
        hits = searcher.search(query, 5, radius=radius)
        assert len(hits) == 5 and hits.distances.max() <= radius
    with pytest.raises(InvalidArgumentError, match="k must be at most 5"):
        searcher.search(queries[0], 6, k_prime=1)
