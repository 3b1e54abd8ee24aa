"""Inputs of the kinds that have broken other engines."""

import functools

import numpy as np
import pytest

from variegate.core import Index, InvalidArgumentError, Outcome

from .reference import distances, embedded, walk

METHODS = ["auto", "diverse", "standard"]


def normal(count, dimension, seed=0):
    return np.random.default_rng(seed).normal(size=(count, dimension)).astype(np.float32)


@functools.cache
def buried_sellers(method):
    vectors = np.vstack([normal(5000, 16) * 0.1, normal(20, 16, 1) + 30])
    sellers = ["big"] * 5000 + [f"small {number}" for number in range(20)]
    return vectors, sellers, Index.build(vectors, colors={"seller": sellers}, method=method)


@pytest.mark.parametrize("method", METHODS)
def test_far_sellers_are_found_behind_a_big_one(door, method):
    vectors, sellers, index = buried_sellers(method)
    hits = door(index).search(vectors[7], k=10, k_prime=1)
    assert hits.ids.tolist() == walk(vectors, vectors[7], 10, caps=[(sellers, 1)]).tolist()
    assert hits.outcome is Outcome.FULL


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("sellers", "outcome"), [(50, "FULL"), (49, "EXHAUSTED")])
def test_as_many_sellers_as_k_or_one_fewer(door, method, sellers, outcome):
    colors = np.minimum(np.arange(3000), sellers - 1)
    index = Index.build(normal(3000, 8), colors={"seller": colors}, method=method)
    hits = door(index).search(np.zeros(8), k=50, k_prime=1)
    assert (len(hits), len(set(hits.colors)), hits.outcome.name) == (sellers, sellers, outcome)


@functools.cache
def three_sellers():
    vectors, queries = embedded(200_000)
    return Index.build(vectors, colors={"seller": np.arange(200_000) % 3}), queries


def test_three_sellers_need_no_scan(door):
    index, queries = three_sellers()
    for hits in door(index).search_batch(queries[:20], k=100, k_prime=1):
        assert (sorted(hits.colors), hits.outcome) == (["0", "1", "2"], Outcome.EXHAUSTED)
        assert hits.distance_count + hits.estimate_count < 0.05 * len(index)


def test_missing_colours_are_uncapped_and_zero_is_a_colour(door):
    sellers = [None, None, "", float("nan"), 0, "0", 0]
    index = Index.build(np.arange(7.0)[:, None], colors={"seller": sellers})
    hits = door(index).search([0], k=7, k_prime=1)
    assert (hits.ids.tolist(), hits.colors) == ([0, 1, 2, 3, 4], ["", "", "", "", "0"])


def test_k_counts_items_not_groups(door):
    index = Index.build(np.arange(40.0)[:, None], colors={"seller": np.arange(40) // 4})
    assert door(index).search([0], k=6, k_prime=2).ids.tolist() == [0, 1, 4, 5, 8, 9]


@pytest.mark.parametrize("method", METHODS)
def test_copies_hide_nothing_and_tie_by_id(door, method):
    vectors = np.vstack([np.repeat(normal(1, 16, 1), 1000, axis=0), normal(1000, 16)])
    searcher = door(Index.build(vectors, method=method))
    found = [hits.ids[0] for hits in searcher.search_batch(vectors[1000:], k=1)]
    assert found == list(range(1000, 2000))
    hits = searcher.search(vectors[0], k=5)
    assert hits.distances.tolist() == [0] * 5
    assert hits.ids.tolist() == (list(range(5)) if method == "auto" else sorted(hits.ids))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("apart", [100, 100_000])
def test_far_clusters_are_all_reached(door, method, apart):
    vectors = np.repeat(normal(10, 16, 1) * apart, 300, axis=0) + normal(3000, 16)
    found = door(Index.build(vectors, method=method)).search_batch(vectors[::50], k=10)
    assert [hits.ids[0] for hits in found] == list(range(0, 3000, 50))
    shared = [
        np.isin(walk(vectors, query, 10), hits.ids)
        for query, hits in zip(vectors[::50], found, strict=True)
    ]
    assert np.mean(shared) >= 0.95


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dimension", [1, 3, 17, 100, 1536])
def test_tiny_indexes_give_the_reference_answer(door, method, dimension):
    for count in (1, 2, 7):
        vectors, query = normal(count, dimension), normal(1, dimension, 1)[0]
        hits = door(Index.build(vectors, method=method)).search(query, k=10)
        assert hits.ids.tolist() == walk(vectors, query, 10).tolist()
        assert hits.outcome is Outcome.EXHAUSTED


@pytest.mark.parametrize("dimension", [1, 3, 17, 100, 544, 1536])
def test_cells_work_in_awkward_dimensions(shop, dimension):
    vectors, queries = embedded(1500, dimension)
    assert shop.recall(10, Index.build(vectors), queries) >= 0.95


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 1e30])
def test_bad_numbers_are_refused_by_row_or_argument(door, bad):
    vectors = normal(9, 4)
    searcher = door(Index.build(vectors))
    vectors[5, 2] = bad
    with pytest.raises(InvalidArgumentError, match="vectors, row 5"):
        Index.build(vectors)
    with pytest.raises(InvalidArgumentError, match="query"):
        searcher.search(vectors[5])
    with pytest.raises(InvalidArgumentError, match=r"quer.*\b5\b"):
        searcher.search_batch(vectors)


def test_a_zero_vector_is_refused_under_cosine_alone(door):
    vectors = np.vstack([normal(3, 4), np.zeros(4)])
    with pytest.raises(InvalidArgumentError, match=r"row 3.*zero vector"):
        Index.build(vectors, metric="cosine")
    with pytest.raises(InvalidArgumentError, match=r"query.*zero vector"):
        door(Index.build(vectors[:3], metric="cosine")).search(vectors[3])
    index = Index.build(vectors, metric="ip")
    assert door(index).search(vectors[3], k=2).ids.tolist() == [0, 1]
    # Under separation a zero vector is 1 from every other.
    hits = door(index).search(vectors[0], k=4, separation=1e-3)
    assert sorted(hits.ids) == [0, 1, 2, 3] and hits.separation <= 1


@pytest.mark.parametrize("metric", ["l2", "cosine", "ip"])
@pytest.mark.parametrize("scale", [1e-13, 1e13])
def test_extreme_magnitudes_keep_their_order(door, metric, scale):
    vectors, queries = (part * np.float32(scale) for part in embedded(1200, 8))
    hits = door(Index.build(vectors, metric=metric)).search(queries[0], k=10, recall=0.9999)
    assert hits.ids.tolist() == walk(vectors, queries[0], 10, metric).tolist()
    np.testing.assert_allclose(
        hits.distances, distances(vectors[hits.ids], queries[0], metric), 1e-6
    )


@pytest.mark.parametrize("scale", [1e-300, 1e-25, 1e25, 1e300])
def test_magnitudes_out_of_range_name_the_range(scale):
    with pytest.raises(InvalidArgumentError, match=r"row 0.*1e-15 to 1e\+15"):
        Index.build(normal(3, 4).astype(np.float64) * scale)
    with pytest.raises(InvalidArgumentError, match=r"query.*1e-15 to 1e\+15"):
        Index.build(normal(3, 4)).search(np.full(4, scale))


def test_a_wild_vector_or_query_spoils_nothing():
    vectors, queries = embedded(1500, 8)
    wild = np.full((1, 8), 1e14, np.float32)
    both, written = np.vstack([vectors, wild]), Index.build(vectors)
    assert written.search(wild[0], k=3).ids.tolist() == walk(vectors, wild[0], 3).tolist()
    written.upsert([1500], wild)
    for index in (Index.build(both), written):
        assert index.search(wild[0], k=1).ids.tolist() == [1500]
        assert index.search(queries[0]).ids.tolist() == walk(both, queries[0], 10).tolist()


def test_ids_come_back_exactly(door):
    ids = [1 << 48, 2 << 48, 2**63 - 1, -(2**63), -1]
    index = Index.build(np.arange(5.0)[:, None], ids=ids)
    assert door(index).search([0], k=5).ids.tolist() == ids
    with pytest.raises(InvalidArgumentError, match=r"7 occurs twice, in rows 0 and 2"):
        Index.build(normal(3, 2), ids=[7, 8, 7])


@pytest.mark.parametrize("name", ["k", "k_prime", "list_size"])
def test_extreme_counts_are_refused_or_served(door, name):
    index = Index.build(normal(50, 4), colors={"seller": np.arange(50)})
    searcher = door(index)
    for value in (0, -1, 2**31):
        with pytest.raises(InvalidArgumentError, match=rf"{name}.*{value}"):
            searcher.search(np.ones(4), **{name: value})
    try:
        assert len(searcher.search(np.ones(4), **{name: 2**31 - 1})) == (50 if name == "k" else 10)
    except InvalidArgumentError as error:
        assert searcher is not index and name in str(error)


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "convert",
    [
        lambda array: array.astype(np.float64),
        lambda array: array.astype(np.float16),
        lambda array: array.astype(">f4"),
        np.asfortranarray,
        lambda array: np.repeat(array, 2, axis=-1)[..., ::2],
        read_only,
        np.ndarray.tolist,
    ],
)
def test_any_array_gives_the_hits_of_contiguous_float32(door, convert):
    vectors, queries = (part.astype(np.float16).astype(np.float32) for part in embedded(1100, 8))
    expected = Index.build(vectors).search(queries[0])
    searcher = door(Index.build(convert(vectors)))
    for hits in (
        searcher.search(convert(queries[0])),
        searcher.search_batch(convert(queries[:2]))[0],
    ):
        assert hits.ids.tolist() == expected.ids.tolist()
        assert hits.distances.tolist() == expected.distances.tolist()


def test_filters_that_few_or_no_items_pass(door, shop):
    searcher, query = door(shop.index), shop.queries[0]
    group = shop.colors["group"]
    rows = np.flatnonzero(group == 5)
    hits = searcher.search(query, where={"group": [5]}, exclude_ids=rows[3:])
    assert (sorted(hits.ids), hits.outcome) == (rows[:3].tolist(), Outcome.EXHAUSTED)
    for nothing in (
        {"where": {"group": ["no such value"]}},
        {"where": {"group": []}},
        {"where": {"group": [5]}, "where_not": {"group": [5]}},
    ):
        hits = searcher.search(query, k_prime=1, **nothing)
        assert (len(hits), hits.outcome) == (0, Outcome.EXHAUSTED)


@pytest.mark.parametrize(
    "arguments",
    [
        {"color": "shop"},
        {"caps": {"shop": 1}},
        {"where": {"shop": ["a"]}},
        {"where_not": {"shop": ["a"]}},
    ],
)
def test_an_unknown_field_lists_the_fields(door, shop, arguments):
    with pytest.raises(InvalidArgumentError, match=r"'shop'.*'seller', 'brand', 'group'"):
        door(shop.index).search(shop.queries[0], **arguments)
