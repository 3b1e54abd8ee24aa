"""The provable graph's limits, edge cases and files."""

import json

import numpy as np
import pytest

from variegate.common.errors import IndexFileError, InvalidArgumentError
from variegate.core import provable
from variegate.core.paper.proofs.checks import check_provable
from variegate.core.paper.proofs.graph import load_provable
from variegate.core.paper.proofs.provable_builder import build_provable

LINE = np.arange(40.0)[:, None]
CODES = np.arange(40, dtype=np.int32) % 7


@pytest.fixture(scope="module")
def graph():
    return build_provable(LINE, "l2", CODES, None, None, k=6, k_prime=2)


def test_a_swap_never_takes_a_worse_item():
    # As printed, the step would swap the best item for its neighbour.
    graph = provable.build(LINE, k=1, colors=CODES)
    answer = provable.colorful_search(graph, [0], 1)
    assert (answer.rows.tolist(), answer.steps) == ([0], 0)


def test_the_dual_ends_on_a_ball_with_too_few_items(graph):
    assert provable.dual_search(graph, [20.1], 6, k_prime=2, radius=0.5).rows.tolist() == [20]
    assert len(provable.dual_search(graph, [-50], 6, k_prime=2, radius=1).rows) == 0


def test_the_dual_ends_when_all_near_items_are_alike():
    for features in (LINE // 30, 0 * LINE):
        graph = provable.build(LINE, k=3, diversity_vectors=features)
        answer = provable.dual_search(graph, [0], 3, radius=2)
        assert (answer.rows.tolist(), answer.separation) == ([0, 1, 2], 0)


def test_an_impossible_separation_has_no_solution(graph):
    for separation in (1000, np.inf):
        assert len(provable.primal_search(graph, [3], 2, separation=separation).rows) == 0


def test_copies_are_all_reached():
    vectors = np.concatenate([LINE, np.full((8, 1), 100.0)])
    graph = provable.build(vectors, k=8, k_prime=8, colors=[0] * 48)
    assert (provable.primal_search(graph, [100], 8, k_prime=8, separation=1).distances == 0).all()
    assert (provable.colorful_search(graph, [100], 8, k_prime=8).distances == 0).all()


def test_items_with_no_colour_are_never_capped():
    graph = provable.build(LINE[:6], k=6, colors=[0, "0", None, "", None, 0])
    assert provable.colorful_search(graph, [0], 6).rows.tolist() == [0, 2, 3, 4]


@pytest.mark.parametrize("count", [0, 1, 2])
def test_fewer_items_than_k(count):
    graph = build_provable(LINE[:count], "l2", CODES[:count], None, None)
    for rule in [{}, {"codes": CODES}, {"separation": 0.5}, {"radius": 5}]:
        assert sorted(graph.candidates(np.zeros(1), 10, **rule)[0]) == list(range(count))


def test_candidates_hold_the_published_answer_and_survive_saving(graph):
    settings = json.loads(json.dumps(graph.settings()))
    loaded = load_provable(LINE, "l2", CODES, None, None, settings, graph.arrays())
    loaded.warm_up()
    query = np.array([31.2])
    for search, rule in [
        (provable.primal_search, {"separation": 9}),
        (provable.dual_search, {"radius": 4}),
    ]:
        answer = search(graph, query, 6, k_prime=2, **rule)
        rows, distance_count = loaded.candidates(query, 6, 2, **rule)
        assert len(answer.rows) == 6
        assert set(answer.rows) < set(rows)
        assert distance_count >= answer.distance_count
        assert distance_count >= len(rows) == len(set(rows))


def test_candidates_of_a_sparse_graph_hold_the_answer_for_the_full_separation():
    random = np.random.default_rng(0)
    points, k, separation = random.random((2000, 2)), 5, 0.2
    graph = provable.build(points, k=k, alpha=1.1)
    found = []
    for query in random.random((20, 2)):
        reference = []
        for row in np.argsort(np.linalg.norm(points - query, axis=1)):
            if (np.linalg.norm(points[reference] - points[row], axis=1) >= separation).all():
                reference.append(row)
                if len(reference) == k:
                    break
        found.append(np.isin(reference, graph.candidates(query, k, 1, separation=separation)[0]))
    assert np.mean(found) >= 0.95


@pytest.mark.parametrize(("k", "k_prime"), [(6, 2), (6, 9), (6, None), (3, 1), (5, 2)])
def test_covered_searches(graph, k, k_prime):
    codes = None if k_prime is None else CODES
    assert 20 in graph.candidates(np.array([20.0]), k, k_prime, codes)[0]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"k": 7}, "k must be at most 6, not 7"),
        ({"k": 4, "k_prime": 1}, "k_prime must be at least 2 for k=4, not 1"),
        ({"k": 0}, "k must be from 1"),
        ({"k_prime": 1.5}, "k_prime must be an integer"),
        ({"separation": -1}, "separation must be"),
        ({"separation": None}, "separation must be"),
        ({"separation": np.nan}, "separation must be"),
        ({"query": [1, 2]}, "query must be 1 numbers"),
        ({"query": ["1"]}, "query must be 1 numbers"),
        ({"query": [np.nan]}, "query.*NaN"),
    ],
)
def test_bad_searches_are_refused(graph, arguments, cause):
    with pytest.raises(InvalidArgumentError, match=cause):
        provable.primal_search(graph, **{"query": [1], "k": 2, "separation": 1, **arguments})


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"metric": "ip"}, "triangle inequality"),
        ({"diversity_metric": "ip"}, "diversity_metric must be"),
        ({"metric": "cosine"}, "vectors, row 0"),
        ({"alpha": 1}, "alpha must be"),
        ({"k": -1}, "k must be"),
        ({"threads": 0}, "threads must be"),
        ({"colors": [1]}, "40"),
        ({"diversity_vectors": LINE[:3]}, "3 rows for 40 items"),
        ({"vectors": np.zeros((10_001, 1))}, "at most 10,000 items, not 10,001.*1.0 GB"),
    ],
)
def test_bad_builds_are_refused(arguments, cause):
    with pytest.raises(InvalidArgumentError, match=cause):
        provable.build(**{"vectors": LINE, **arguments})


def test_the_size_limit_itself_is_allowed():
    assert check_provable(10_000, "cosine", None, None, None) == (10, 1, 2.0)


def test_a_colorful_search_needs_colours():
    with pytest.raises(InvalidArgumentError, match="built with colors"):
        provable.colorful_search(provable.build(LINE), [0], 1)


@pytest.mark.parametrize(
    ("settings", "arrays", "cause"),
    [
        ({"k": None}, {}, "lack k"),
        ({"alpha": "2"}, {}, "alpha must be"),
        ({}, {"general_edges": np.zeros((40, 4), np.uint8)}, "general_edges"),
        ({}, {"colorful_edges": np.zeros((40, 5), np.int32)}, "colorful_edges"),
    ],
)
def test_a_damaged_graph_is_refused(graph, settings, arrays, cause):
    with pytest.raises(IndexFileError, match=cause):
        load_provable(
            LINE, "l2", CODES, None, None, graph.settings() | settings, graph.arrays() | arrays
        )
