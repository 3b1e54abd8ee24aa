"""Built graphs against the exact answer, on ordinary and on hard inputs."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from variegate.common.errors import IndexFileError
from variegate.core.paper import build_graph, load_graph

SMALL = {"degree": 24, "list_size": 60}


def exact_distances(vectors, query, metric):
    vectors = vectors.astype(np.float64)
    if metric == "l2":
        return np.linalg.norm(vectors - query, axis=1)
    lengths = np.linalg.norm(vectors, axis=1) if metric == "cosine" else 1
    return -(vectors @ query) / lengths


def exact_rows(vectors, query, metric, k, codes=None):
    order = np.argsort(exact_distances(vectors, query, metric), kind="stable")
    if codes is not None:
        order = order[np.sort(np.unique(codes[order], return_index=True)[1])]
    return order[:k]


def recall(graph, vectors, queries, metric, list_size, codes=None, k=10):
    found = [graph.candidates(query, list_size, codes, 1)[0][:k] for query in queries]
    wanted = [exact_rows(vectors, query, metric, k, codes) for query in queries]
    return np.mean([np.isin(*pair).mean() for pair in zip(wanted, found, strict=True)])


def sample(random, count, dtype=np.float32, dimension=20):
    mixing = np.random.default_rng(0).normal(size=(8, dimension))
    values = 12 * random.normal(size=(count, 8)) @ mixing
    if dtype == np.float32:
        return values.astype(dtype)
    return (values.clip(-128, 127) + (128 if dtype == np.uint8 else 0)).astype(dtype)


@pytest.mark.parametrize("metric", ["l2", "cosine", "ip"])
@pytest.mark.parametrize("dtype", [np.float32, np.uint8, np.int8])
def test_finds_the_nearest_under_each_metric_and_type(dtype, metric):
    random = np.random.default_rng(1)
    vectors, queries = sample(random, 1500, dtype, 85), sample(random, 20, dtype, 85).astype(float)
    codes = random.integers(1, 100, len(vectors)).astype(np.int32)
    graph = build_graph(vectors, metric, codes, **SMALL)
    # The last two are queries that 8 bits cannot hold.
    for asked in (queries, queries + 0.4, queries * 3):
        assert recall(graph, vectors, asked, metric, 40) >= 0.95
        assert recall(graph, vectors, asked, metric, 40, codes) >= 0.95
    assert graph.candidates(queries[0], 20)[1] < len(vectors) / 3


def test_inner_product_with_lengths_that_differ_widely():
    random = np.random.default_rng(2)
    vectors = (random.normal(size=(2000, 24)) * random.lognormal(size=(2000, 1))).astype(np.float32)
    vectors[:3] = 0
    graph = build_graph(vectors, "ip", None, **SMALL)
    assert recall(graph, vectors, random.normal(size=(30, 24)), "ip", 30) >= 0.95


def test_diverse_edges_beat_standard_ones_where_one_colour_dominates():
    random = np.random.default_rng(3)
    vectors, queries = sample(random, 4000), sample(random, 40).astype(float)
    codes = np.where(random.random(4000) < 0.9, 1, random.integers(2, 300, 4000)).astype(np.int32)
    standard, diverse = (
        recall(build_graph(vectors, "l2", codes, m=m, **SMALL), vectors, queries, "l2", 20, codes)
        for m in (1, 10)
    )
    assert diverse >= 0.95
    assert diverse > standard + 0.1


@pytest.mark.parametrize("degree", [1, 2, 16])
@pytest.mark.parametrize("metric", ["l2", "cosine", "ip"])
def test_every_item_is_reachable(metric, degree):
    random = np.random.default_rng(4)
    vectors = (random.normal(size=(600, 12)) * random.lognormal(size=(600, 1))).astype(np.float32)
    vectors[::7] = vectors[3]
    codes = random.integers(0, 30, 600).astype(np.int32)
    graph = build_graph(vectors, metric, codes, degree=degree, list_size=8)
    rows, _ = graph.candidates(np.ones(12), 2**31 - 1)
    assert sorted(rows) == list(range(600))
    assert graph.arrays()["edges"].shape == (600, degree)


@pytest.mark.parametrize("m", [1, 10])
@pytest.mark.parametrize("at_the_centre", [False, True])
def test_copies_of_one_vector_hide_nothing(m, at_the_centre):
    random = np.random.default_rng(5)
    vectors = random.normal(size=(2000, 32)).astype(np.float32)
    vectors[:1000] = 0 if at_the_centre else vectors[0]
    codes = random.integers(1, 200, 2000).astype(np.int32)
    graph = build_graph(vectors, "l2", codes, m=m)
    assert [graph.candidates(query, 10)[0][0] for query in vectors[1000:]] == [*range(1000, 2000)]
    rows, _ = graph.candidates(vectors[0], 50, codes, 1)
    assert rows.tolist() == exact_rows(vectors, vectors[0], "l2", 50, codes).tolist()


@pytest.mark.parametrize("m", [1, 10])
def test_clusters_far_apart_are_all_reached(m):
    random = np.random.default_rng(6)
    centres = 1000 * random.normal(size=(12, 32))
    vectors = (np.repeat(centres, 250, axis=0) + random.normal(size=(3000, 32))).astype(np.float32)
    graph = build_graph(vectors, "l2", random.integers(1, 500, 3000).astype(np.int32), m=m)
    for cluster, centre in enumerate(centres):
        assert set(graph.candidates(centre, 10)[0] // 250) == {cluster}


@pytest.mark.parametrize("metric", ["l2", "cosine", "ip"])
@pytest.mark.parametrize("dimension", [1, 3, 17, 100, 1536])
@pytest.mark.parametrize("count", [0, 1, 2, 7])
def test_tiny_inputs_give_the_exact_order(count, dimension, metric):
    random = np.random.default_rng(7)
    vectors = random.normal(size=(count, dimension)).astype(np.float32)
    query = random.normal(size=dimension)
    rows, _ = build_graph(vectors, metric, np.arange(count, dtype=np.int32)).candidates(query, 10)
    distances = exact_distances(vectors, query, metric)
    np.testing.assert_allclose(distances[rows], np.sort(distances), rtol=1e-6)
    assert len(set(rows)) == count


@pytest.mark.parametrize("metric", ["l2", "cosine", "ip"])
@pytest.mark.parametrize("scale", [1e-15, 1e12])
def test_extreme_magnitudes(scale, metric):
    random = np.random.default_rng(8)
    vectors, queries = sample(random, 500) * np.float32(scale), sample(random, 10) * scale
    assert recall(build_graph(vectors, metric, None, **SMALL), vectors, queries, metric, 40) >= 0.95


def test_the_graph_depends_on_the_seed_and_not_on_the_threads():
    vectors = sample(np.random.default_rng(9), 3000)
    reports = []
    one, three, other = (
        build_graph(
            vectors,
            "l2",
            None,
            threads=threads,
            seed=seed,
            progress=lambda *r: reports.append(r),
            **SMALL,
        ).arrays()["edges"]
        for threads, seed in [(1, 0), (3, 0), (3, 1)]
    )
    assert np.array_equal(one, three)
    assert not np.array_equal(one, other)
    assert ("Linking the graph", 3000, 3000) in reports


@pytest.fixture(scope="module")
def built():
    vectors = sample(np.random.default_rng(10), 500)
    vectors[400:] = vectors[0]
    return vectors, build_graph(vectors, "cosine", None, **SMALL)


def test_a_loaded_graph_answers_alike_from_many_threads(built):
    vectors, graph = built
    loaded = load_graph(vectors, "cosine", graph.settings(), graph.arrays())
    codes = np.arange(500, dtype=np.int32) % 40
    with ThreadPoolExecutor(8) as pool:
        answers = pool.map(lambda query: loaded.candidates(query, 30, codes, 2)[0], vectors)
    for query, rows in zip(vectors, answers, strict=True):
        assert np.array_equal(rows, graph.candidates(query, 30, codes, 2)[0])


def test_codes_beyond_the_counters_cap_nothing(built):
    vectors, graph = built
    plain, _ = graph.candidates(vectors[1], 20)
    for code in (-5, 2**31 - 1):
        rows, _ = graph.candidates(vectors[1], 20, np.full(500, code, np.int32), 1)
        assert np.array_equal(rows, plain)


def first_copy(arrays):
    return np.flatnonzero(arrays["originals"] != np.arange(500))[0]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda settings, arrays: settings.clear(), "starts at None"),
        (lambda settings, arrays: settings.update(start=500), "starts at 500"),
        (lambda settings, arrays: arrays.pop("edges"), "no array 'edges'"),
        (lambda settings, arrays: arrays.update(edges=arrays["edges"][1:]), "shape"),
        (lambda settings, arrays: arrays.update(edges=arrays["edges"].astype(int)), "int64"),
        (lambda settings, arrays: arrays["edges"].put(5, 500), "edges run"),
        (lambda settings, arrays: arrays["edges"].put(5, -2), "edges run"),
        (
            lambda settings, arrays: arrays["edges"].put(5, first_copy(arrays)),
            "not one of its nodes",
        ),
        (lambda settings, arrays: arrays["originals"].put(5, -1), "originals run"),
        (lambda settings, arrays: arrays["originals"].put([5, 6], [6, 5]), "not one of its nodes"),
        (lambda settings, arrays: arrays["weights"].put(5, np.nan), "weights"),
    ],
)
def test_a_damaged_graph_is_refused(built, damage, cause):
    vectors, graph = built
    settings, arrays = graph.settings(), {name: a.copy() for name, a in graph.arrays().items()}
    damage(settings, arrays)
    with pytest.raises(IndexFileError, match=cause):
        load_graph(vectors, "cosine", settings, arrays)
