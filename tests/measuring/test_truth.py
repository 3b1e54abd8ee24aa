"""The benchmark judges the engine, so its own answers are held against the definitions."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import colorings, datasets, truth
from benchmarks.cache import Cache
from benchmarks.cases import Case
from benchmarks.datasets import Dataset
from benchmarks.experiments.radius import gonzalez
from benchmarks.report import markdown
from benchmarks.tuning import least_effort


def distances(metric, vectors, vector):
    vectors, vector = vectors.astype(float), vector.astype(float)
    if metric == "l2":
        return np.linalg.norm(vectors - vector, axis=1)
    if metric == "ip":
        return -vectors @ vector
    return 1 - vectors @ vector / np.linalg.norm(vectors, axis=1) / np.linalg.norm(vector)


def by_definition(dataset, case, query):
    def allowed(ids):
        if case.where and dataset.colors[case.where[0]][ids[-1]] not in case.where[1]:
            return False
        if case.color:
            codes = dataset.colors[case.color][ids]
            return codes[-1] == 0 or np.sum(codes == codes[-1]) <= case.k_prime
        if case.separation:
            rows, rho = dataset.vectors[ids], "l2" if dataset.metric == "l2" else "cosine"
            crowds = [np.sum(distances(rho, rows, row) < case.separation) for row in rows]
            return max(crowds) <= case.k_prime
        return True

    kept = []
    for item in np.argsort(distances(dataset.metric, dataset.vectors, query), kind="stable"):
        if len(kept) < case.k and allowed([*kept, item]):
            kept.append(item)
    return kept


@pytest.mark.parametrize(("metric", "separation"), [("l2", 1.5), ("cosine", 0.3), ("ip", 0.3)])
def test_exact_answers_follow_the_definitions(metric, separation, tmp_path):
    dataset = datasets.synthetic(5000, 3, 8, metric, seed=1)
    codes = np.random.default_rng(1).choice(5, 5000, p=[0.0004, 0.9, 0.098, 0.001, 0.0006])
    dataset = replace(dataset, colors={"seller": codes.astype(np.int32)})
    cases = [
        Case("plain", 7),
        Case("runs out", 40, 2, color="seller"),
        Case("apart", 8, 1, separation=separation),
        Case("in pairs", 8, 2, separation=separation),
        Case("filtered", 7, where=("seller", (2, 3))),
    ]
    for task in truth.tasks(dataset, cases, Cache(tmp_path)):
        for query, ids in zip(dataset.queries, task.reference, strict=True):
            assert ids[ids >= 0].tolist() == by_definition(dataset, task.case, query), task.case


@pytest.fixture
def on_a_line(tmp_path):
    vectors = np.array([[1], [2], [-2], [3], [9]], np.float32)
    colors = {"seller": np.array([1, 2, 3, 1, 4], np.int32)}
    dataset = Dataset("line", vectors, np.zeros((1, 1), np.float32), "l2", colors)
    return truth.tasks(dataset, [Case("seller", 2, 1, color="seller")], Cache(tmp_path))[0]


@pytest.mark.parametrize(
    ("ids", "recall", "short", "broken"),
    [
        ([0, 1], 1, 0, 0),
        ([0, 2], 1, 0, 0),
        ([1, 2], 0.5, 0, 0),
        ([0, 4], 0.5, 0, 0),
        ([0], 0.5, 1, 0),
        ([0, 3], 0.5, 0, 1),
        ([0, 0], 0.5, 0, 1),
    ],
)
def test_scoring_counts_ties_short_answers_and_broken_rules(on_a_line, ids, recall, short, broken):
    answers = [np.array(ids)]
    assert on_a_line.recall(answers) == recall
    assert on_a_line.short_share(answers) == short
    assert on_a_line.broken_count(answers) == broken


def test_other_colours_do_not_get_cached_answers(on_a_line, tmp_path):
    recolored = replace(on_a_line.dataset, colors={"seller": np.array([1, 1, 1, 1, 4], np.int32)})
    (task,) = truth.tasks(recolored, [on_a_line.case], Cache(tmp_path))
    assert task.reference.tolist() == [[0, 4]]


def test_gonzalez_takes_the_farthest_item_each_time(on_a_line):
    assert gonzalez(on_a_line.dataset, np.arange(5), 3).tolist() == [0, 4, 2]


@pytest.mark.parametrize("guess", [1, 40, 700, 10**6])
def test_least_effort_is_within_a_step_whatever_the_guess(guess):
    assert 700 <= least_effort(lambda effort: effort >= 700, guess, 1, 5000) <= 700 * 1.06
    assert least_effort(lambda effort: True, guess, 10, 5000) == 10
    assert least_effort(lambda effort: False, guess, 10, 5000) == 5000


@pytest.mark.parametrize(
    ("name", "largest", "share"),
    [("skewed", 1, 0.8), ("three-heavy", 3, 0.9), ("sellers", 7, 0.92)],
)
def test_drawn_colourings_have_the_papers_skew(name, largest, share):
    sizes = np.sort(np.bincount(colorings.draw(name, np.zeros((50_000, 1)), seed=0)))
    assert sizes[-largest:].sum() / 50_000 == pytest.approx(share, abs=0.01)


@pytest.mark.parametrize("name", ["balanced", "regions"])
def test_local_colourings_follow_the_vectors(name):
    half = datasets.synthetic(5000, 1, 16, "l2", seed=0).vectors
    codes = colorings.draw(name, np.concatenate([half, half]), seed=0)
    assert np.mean(codes[:5000] == codes[5000:]) > 0.6
    assert np.bincount(codes).max() < 0.1 * len(codes)


def test_a_name_stays_in_its_cell():
    assert markdown([{"Case": "a|b\n\x1b"}]).splitlines()[2] == r"| a\|b\n\x1b |"
