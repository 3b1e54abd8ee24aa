"""The merge against one index of the same items, with no network between."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from variegate.common.hits import Hits, Outcome, recall_of
from variegate.common.sharding import shard_of
from variegate.core.query.merge import joined
from variegate.server.backends.batcher import Batcher, target_of
from variegate.server.backends.job import Job
from variegate.server.codec.requests import Search
from variegate.server.router import paged_walk
from variegate.server.router.relay import merged_answers
from variegate.server.router.search import search_parts
from variegate.v1.search_pb2 import SearchResponse
from variegate.wire.responses import hits_of

from .catalog import RULES, Catalog, achieved_separation, assert_same, queries

seeded = settings(max_examples=100, derandomize=True, deadline=None, database=None)


def routed(parts, query, k, *, page=10_000, asked=None, **options):
    def ask(rows, searches):
        if asked is not None:
            asked.append(searches)
        return {
            part: parts[part].search_batch(rows, search.k, threads=1, **search.options)
            for part, search in searches.items()
        }

    def fetch(ids, allow_partial):
        return {part: parts[part].get(own) for part, own in ids.items()}

    return search_parts(ask, parts[0].describe(), query[None], Search(k, options), page, fetch)[0]


@st.composite
def worlds(draw):
    """Few distinct points and colours, so that ties, full colours and empty parts are common."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    size, count = draw(st.integers(1, 70)), draw(st.integers(1, 5))
    labels = np.array(["", "0", "a", "b", "c", "d", "e", "f"], object)
    catalog = Catalog(
        rng.integers(1, 5, (size, 3)).astype(draw(st.sampled_from(["float32", "uint8"]))),
        rng.choice(1000, size, replace=False) - 500,
        {name: labels[rng.zipf(1.5, size) % len(labels)] for name in ("seller", "brand")},
        rng.integers(1, 5, (size, 2)).astype(np.float32) if draw(st.booleans()) else None,
        draw(st.sampled_from(["l2", "cosine", "ip"])),
    )
    query = rng.integers(1, 5, 3).astype(np.float32)
    return catalog, [catalog.part(number, count) for number in range(count)], query


@seeded
@given(worlds(), st.integers(1, 25), st.integers(1, 4))
def test_the_colour_answer_lies_within_the_parts_capped_answers(world, k, k_prime):
    catalog, parts, query = world
    everything = catalog.whole().search(query, len(catalog.ids), exact=True)
    taken, wanted = Counter(), []
    for item, color in zip(everything.ids.tolist(), everything.colors, strict=True):
        taken[color] += 1
        if len(wanted) < k and (color == "" or taken[color] <= k_prime):
            wanted.append(item)

    rule, asked = {"color": "seller", "k_prime": k_prime, "exact": True}, []
    assert set(wanted) <= {item for part in parts for item in part.search(query, k, **rule).ids}
    hits = routed(parts, query, k, asked=asked, **rule)
    assert hits.ids.tolist() == wanted
    assert len(asked) == 1
    assert_same(hits, catalog.whole().search(query, k, **rule))

    jobs = [Job.of(target_of(part), Search(k, rule), query) for part in parts]
    responses = {part: Batcher().finish(job)[0].response for part, job in enumerate(jobs)}
    [answer] = merged_answers(jobs[0], responses, len(parts))
    assert_same(hits_of(SearchResponse.FromString(answer.response)), hits)


@seeded
@given(
    worlds(),
    st.integers(1, 25),
    st.integers(1, 12),
    st.fixed_dictionaries(
        {},
        optional={
            "separation": st.sampled_from([0.0, 0.011, 0.047, 1.0, 1.5, 2.5]),
            "k_prime": st.integers(1, 3),
            "caps": st.dictionaries(
                st.sampled_from(["brand", "seller"]), st.integers(1, 4), min_size=1
            ),
            "where": st.just({"brand": ["", "0", "a", "b"]}),
            "where_not": st.just({"seller": ["a"]}),
            "exclude_ids": st.just(np.arange(-500, 500, 3)),
            "details": st.just(True),
        },
    ),
)
def test_every_walk_equals_the_single_index_at_any_page_size(world, k, page, options):
    catalog, parts, query = world
    wanted = catalog.whole().search(query, k, exact=True, **options)
    assert_same(routed(parts, query, k, page=page, exact=True, **options), wanted)


def test_an_item_that_its_own_part_drops_is_found():
    """On a line, 1 rules out 2. Its part would let 2 rule out 3, which the whole keeps."""
    owners = shard_of(np.arange(50), 2)
    ids = np.concatenate([np.flatnonzero(owners == 0)[:1], np.flatnonzero(owners == 1)[:2]])
    catalog = Catalog(np.float32([[1], [2], [3]]), ids, {})
    parts, query = [catalog.part(number, 2) for number in range(2)], np.float32([0])
    assert parts[1].search(query, 2, separation=1.5).distances.tolist() == [2]
    assert routed(parts, query, 2, separation=1.5).distances.tolist() == [1, 3]


@pytest.mark.parametrize("exclude", [None, ["item 3", "item 8"], np.array([3, 8])])
def test_text_ids(exclude):
    catalog = Catalog.random(200)
    catalog.ids = [f"item {row}" for row in range(200)]
    parts, query = [catalog.part(number, 3) for number in range(3)], catalog.vectors[3]
    for rule in RULES:
        options = rule | ({} if exclude is None else {"exclude_ids": exclude})
        wanted = catalog.whole().search(query, 20, **options)
        assert_same(routed(parts, query, 20, page=4, **options), wanted)


@pytest.mark.parametrize("rule", RULES, ids=str)
def test_approximate_answers_keep_the_rule_and_the_recall(parts, whole, rule):
    recalls, everything = [], whole.search(queries(1)[0], len(whole)).ids
    for query in queries(30):
        hits = routed(parts, query, 30, details=True, **rule)
        recalls.append(recall_of(hits, whole.search(query, 30, exact=True, **rule)))
        # The rule holds if a walk over these hits alone drops none of them.
        others = np.setdiff1d(everything, hits.ids)
        alone = whole.search(query, 30, exact=True, exclude_ids=others, **rule)
        assert hits.ids.tolist() == alone.ids.tolist()
    assert np.mean(recalls) >= 0.95


def test_a_short_answer_at_low_effort_has_left_nothing_out(catalog, parts):
    for query in queries(5):
        hits = routed(parts, query, 500, page=200, separation=4.0, list_size=1, details=True)
        assert hits.outcome is Outcome.EXHAUSTED and hits.estimate_count > 0
        assert np.all(np.diff(hits.distances) >= 0)
        kept = hits.details.diversity_vectors
        assert achieved_separation(kept, 1) >= 4.0
        assert np.linalg.norm(catalog.vectors[:, None] - kept, axis=2).min(axis=1).max() < 4.0


def test_full_colours_are_not_fetched_again(parts, whole):
    asked, caps = [], {"brand": 1, "seller": 1}
    hits = routed(parts, queries(1)[0], 100, asked=asked, caps=caps)
    assert (len(hits), hits.outcome) == (12, Outcome.EXHAUSTED)
    assert sum(search.k for searches in asked for search in searches.values()) < len(whole) / 2


def test_the_budget_ends_a_deep_walk_with_a_prefix_of_the_answer(parts, whole, monkeypatch):
    monkeypatch.setattr(paged_walk, "MAX_WALKED", 500)
    query, rule = queries(1)[0], {"separation": 3.5, "exact": True}
    hits, wanted = routed(parts, query, 100, **rule), whole.search(query, 100, **rule)
    assert hits.outcome is Outcome.BUDGET
    assert 0 < len(hits) < len(wanted)
    assert hits.ids.tolist() == wanted.ids[: len(hits)].tolist()


@pytest.mark.parametrize("k_prime", [1, 3, 20])
@pytest.mark.parametrize("radius", [0.1, 1.5, 2.5])
def test_radius(catalog, parts, whole, radius, k_prime):
    ours, theirs = [], []
    for query in queries(10):
        hits = routed(parts, query, 12, radius=radius, k_prime=k_prime, details=True)
        inside = np.count_nonzero(np.linalg.norm(catalog.vectors - query, axis=1) <= radius)
        assert len(set(hits.ids)) == len(hits) == min(12, inside)
        assert hits.outcome is (Outcome.FULL if inside >= 12 else Outcome.EXHAUSTED)
        assert np.all(hits.distances <= radius) and np.all(np.diff(hits.distances) >= 0)
        achieved = achieved_separation(hits.details.diversity_vectors, k_prime)
        assert hits.separation == pytest.approx(achieved)
        ours.append(min(achieved, 10))
        theirs.append(min(whole.search(query, 12, radius=radius, k_prime=k_prime).separation, 10))
    assert np.mean(ours) >= 0.9 * np.mean(theirs)


@pytest.mark.parametrize(("routes", "reported"), [("cells cells", "cells"), ("scan cells", "")])
def test_a_route_is_reported_only_if_the_parts_agree(routes, reported):
    nothing = np.empty(0, np.int64), np.empty(0, np.float32), [], Outcome.EXHAUSTED
    assert joined([Hits(*nothing, route=route) for route in routes.split()]).route == reported


@settings(seeded, max_examples=60)
@given(worlds(), st.integers(1, 12), st.integers(1, 3), st.sampled_from([12, 10_000]), st.data())
def test_shown_items_count_on_every_part_even_among_ties(world, k, k_prime, page, data):
    catalog, parts, query = world
    shown = np.array(data.draw(st.lists(st.sampled_from(catalog.ids.tolist()), max_size=20)), int)
    whole = catalog.whole()
    for rule in ({"color": "brand"}, {"separation": 0.05, "caps": {"seller": 4}}):
        options = rule | {"k_prime": k_prime, "shown_ids": shown, "exact": True}
        assert_same(
            routed(parts, query, k, page=page, **options), whole.search(query, k, **options)
        )
