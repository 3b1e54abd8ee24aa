"""The benchmark judges the engine, so its own answers are held against the definitions."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.data import colorings, synthetic
from benchmarks.data.cache import Cache
from benchmarks.data.datasets import Dataset
from benchmarks.exact import truth
from benchmarks.exact.cases import Case
from benchmarks.exact.separations import SKIPS, separated
from benchmarks.exact.targeting import NO_TAGS, Request
from benchmarks.experiments.radius import gonzalez
from benchmarks.harness.report import markdown
from benchmarks.harness.tuning import least_effort
from benchmarks.rivals.contenders import compiled_filter


def distances(metric, vectors, vector):
    vectors, vector = vectors.astype(float), vector.astype(float)
    if metric == "l2":
        return np.linalg.norm(vectors - vector, axis=1)
    if metric == "ip":
        return -vectors @ vector
    return 1 - vectors @ vector / np.linalg.norm(vectors, axis=1) / np.linalg.norm(vector)


def by_definition(dataset, case, request, query):
    def eligible(item):
        tags = {tag for tag in range(8) if dataset.tags["lands"][item] >> tag & 1} or {NO_TAGS}
        return (
            item not in request.exclude_ids
            and all(dataset.colors[name][item] in codes for name, codes in request.where.items())
            and not any(dataset.colors[n][item] in codes for n, codes in request.where_not.items())
            and all(tags & set(wanted) for wanted in request.tagged.values())
            and all(a <= dataset.numbers[n][item] <= b for n, (a, b) in request.between.items())
        )

    def allowed(ids):
        if case.separation:
            rows, rho = dataset.vectors[ids], "l2" if dataset.metric == "l2" else "cosine"
            crowds = [np.sum(distances(rho, rows, row) < case.separation) for row in rows]
            return max(crowds) <= case.k_prime
        capped = [(dataset.colors[name][ids], limit) for name, limit in case.caps]
        return all(codes[-1] == 0 or np.sum(codes == codes[-1]) <= limit for codes, limit in capped)

    scores = distances(dataset.metric, dataset.vectors, query)
    scores -= sum(weight * dataset.numbers[name] for name, weight in request.boost.items())
    kept = []
    for item in np.argsort(scores, kind="stable"):
        if len(kept) < case.k and eligible(item) and allowed([*kept, item]):
            kept.append(item)
    return kept


def catalogue(metric, cache):
    random, count = np.random.default_rng(1), 3000
    sellers = random.choice(5, count, p=[0.0004, 0.9, 0.098, 0.001, 0.0006])
    return replace(
        synthetic.made("surface", count, 3, 8, metric, 1, cache),
        colors={"seller": sellers.astype(np.int32), "kind": random.integers(0, 9, count, np.int32)},
        numbers={"bid": random.normal(size=count), "price": random.random(count)},
        tags={"lands": random.integers(0, 8, count)},
    )


def ad_request(random, row):
    return Request(
        tagged={"lands": [row, NO_TAGS]},
        between={"price": (-np.inf, random.uniform(0.2, 0.6))},
        boost={"bid": random.uniform(-0.3, 0.3)},
    )


@pytest.mark.parametrize(("metric", "separation"), [("l2", 1.5), ("cosine", 0.3), ("ip", 0.3)])
def test_exact_answers_follow_the_definitions(metric, separation, tmp_path):
    dataset = catalogue(metric, Cache(tmp_path))
    cases = [
        Case("plain", 7),
        Case("runs out", 40, 2, color="seller"),
        Case("two caps", 9, 2, color="kind", second_cap=("seller", 4)),
        Case("apart", 8, 1, separation=separation),
        Case("in pairs", 8, 2, separation=separation),
        Case("filtered", 7, request=Request(where={"seller": (2, 3)})),
        Case("blocked", 7, request=Request(where_not={"kind": (1, 2)}, exclude_ids=range(1500))),
        Case("nothing passes", 7, request=Request(between={"price": (2, 3)})),
        Case("ads", 7, 1, color="kind", request=ad_request),
    ]
    for task in truth.tasks(dataset, cases, Cache(tmp_path)):
        for query, request, ids in zip(dataset.queries, task.requests, task.reference, strict=True):
            expected = by_definition(dataset, task.case, request, query)
            assert ids[ids >= 0].tolist() == expected, task.case.name


def test_the_rivals_filter_gives_the_exact_answer_from_all_the_items(tmp_path):
    dataset = catalogue("cosine", Cache(tmp_path))
    case = Case("ads", 7, 1, color="kind", request=ad_request)
    (task,) = truth.tasks(dataset, [case], Cache(tmp_path))
    table = np.array([distances("cosine", dataset.vectors, query) for query in dataset.queries])
    ids, keep = np.argsort(table), compiled_filter(SimpleNamespace(distances=np.float32), task)
    assert keep(ids, np.sort(table)).tolist() == task.reference.tolist()
    assert np.take_along_axis(ids, task.places, axis=1).tolist() == task.reference.tolist()
    assert task.broken_count(list(task.reference)) == 0
    assert task.broken_count([np.argsort(-dataset.numbers["price"])[:1]] * 3) == 3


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


@pytest.mark.parametrize("name", SKIPS)
def test_c_is_found_for_each_share_to_skip(name, tmp_path):
    dataset = synthetic.made("surface", 2000, 20, 16, "l2", 0, Cache(tmp_path))
    (task,) = truth.tasks(dataset, [separated(dataset, name, 10, Cache(tmp_path))], Cache(tmp_path))
    kept = (task.places >= 0).sum() / (task.places.max(axis=1) + 1).sum()
    assert 1 - kept == pytest.approx(SKIPS[name], abs=0.02)


def test_other_colours_do_not_get_cached_answers(on_a_line, tmp_path):
    recolored = replace(on_a_line.dataset, colors={"seller": np.array([1, 1, 1, 1, 4], np.int32)})
    (task,) = truth.tasks(recolored, [on_a_line.case], Cache(tmp_path))
    assert task.reference.tolist() == [[0, 4]]


def test_gonzalez_takes_the_farthest_item_each_time(on_a_line):
    assert gonzalez(on_a_line.dataset, np.arange(5), 3).tolist() == [0, 4, 2]


@pytest.mark.parametrize("guess", [1, 40, 700, 10**6])
@pytest.mark.parametrize(
    "recall_at", [lambda effort: float(effort >= 700), lambda effort: 1 - 0.05 * 700 / effort]
)
def test_least_effort_is_within_a_step_whatever_the_guess(guess, recall_at):
    assert 700 <= least_effort(recall_at, 0.95, guess, 1, 5000) <= 700 * 1.03
    assert least_effort(lambda effort: 1.0, 0.95, guess, 10, 5000) == 10
    assert least_effort(lambda effort: 0.949, 0.95, guess, 10, 5000) == 5000


@pytest.mark.parametrize(
    ("name", "largest", "share"),
    [("skewed", 1, 0.8), ("three-heavy", 3, 0.9), ("sellers", 7, 0.92)],
)
def test_drawn_colourings_have_the_papers_skew(name, largest, share):
    sizes = np.sort(np.bincount(colorings.draw(name, np.zeros((50_000, 1)), seed=0)))
    assert sizes[-largest:].sum() / 50_000 == pytest.approx(share, abs=0.01)


@pytest.mark.parametrize("name", ["balanced", "regions"])
def test_local_colourings_follow_the_vectors(name, tmp_path):
    half = synthetic.made("surface", 5000, 1, 16, "l2", 0, Cache(tmp_path)).vectors
    codes = colorings.draw(name, np.concatenate([half, half]), seed=0)
    assert np.mean(codes[:5000] == codes[5000:]) > 0.6
    assert np.bincount(codes).max() < 0.1 * len(codes)


def test_embeddings_are_seeded_unit_vectors_with_a_decaying_spectrum(tmp_path):
    first, second = (
        synthetic.made("embeddings", 2000, 5, 96, "cosine", 0, Cache(tmp_path / name))
        for name in "ab"
    )
    assert np.array_equal(first.vectors, second.vectors)
    assert np.linalg.norm(first.vectors, axis=1) == pytest.approx(1, abs=1e-5)
    variances = np.linalg.eigvalsh(np.cov(first.vectors.T))
    assert variances[-24:].sum() > 0.5 * variances.sum()
    assert first.vectors.var(axis=0).max() < 0.5 * variances[-1], "the axes are not special"


@pytest.mark.parametrize("dtype", ["float16", "int8"])
def test_a_narrow_set_is_the_same_set_rounded(dtype, tmp_path):
    wide, narrow = (
        synthetic.made("embeddings", 500, 5, 32, "cosine", 0, Cache(tmp_path), each)
        for each in ("float32", dtype)
    )
    assert narrow.vectors.dtype == dtype and narrow.key != wide.key
    assert narrow.points == pytest.approx(wide.points, abs=0.05)


def test_a_name_stays_in_its_cell():
    assert markdown([{"Case": "a|b\n\x1b"}]).splitlines()[2] == r"| a\|b\n\x1b |"
