"""Each theorem and lemma against the brute-force optimum, on small seeded inputs.

Points cluster at several scales, so that bags are large and most edges are pruned. Lengths are
Euclidean throughout: under cosine, chords.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest

from variegate.core import provable
from variegate.core.paper.paper_structs import read_only
from variegate.core.paper.proofs.search_kernels import initialization_step

COUNT = 18
SEEDS = range(60)
SLACK = 1 + 1e-6


def pairwise(left, right):
    return np.linalg.norm(left[:, None] - right[None], axis=2)


def separations(rho, subsets, k_prime):
    """For each subset, the largest C for which it is (k', C)-diverse."""
    if subsets.shape[1] <= k_prime:
        return np.full(len(subsets), np.inf)
    return np.sort(rho[subsets[:, :, None], subsets[:, None]], axis=2)[:, :, k_prime].min(axis=1)


def clustered(random, count, dimension):
    scales = [1, 0.1, 0.01]
    return sum(
        s * random.normal(size=(3, dimension))[random.integers(0, 3, count)] for s in scales
    ) + 1e-3 * random.normal(size=(count, dimension))


@dataclass
class Case:
    graph: provable.ProvableGraph
    metric: str
    vectors: np.ndarray
    points: np.ndarray
    features: np.ndarray
    colors: np.ndarray
    subsets: np.ndarray

    def __post_init__(self):
        self.k, self.k_prime, alpha = self.graph.k, self.graph.k_prime, self.graph.alpha
        self.factor = (alpha + 1) / (alpha - 1) * SLACK
        self.rho = pairwise(self.features, self.features)
        self.separations = separations(self.rho, self.subsets, self.k_prime)

    def units(self, length):
        return length**2 / 2 if self.metric == "cosine" else length

    def queries(self, seed):
        """Each query, and every item's distance from it."""
        random = np.random.default_rng(seed)
        for scale in (1e-4, 1e-3, 1e-2, 0.1, 1):
            query = random.choice(self.vectors) + scale * random.normal(size=self.vectors.shape[1])
            point = query / np.linalg.norm(query) if self.metric == "cosine" else query
            yield query, pairwise(point[None], self.points)[0]

    def achieved(self, answer, distances):
        """The answer's true C, once what it reports has been checked."""
        assert len(set(answer.rows)) == len(answer.rows)
        np.testing.assert_allclose(answer.distances, np.sort(self.units(distances[answer.rows])))
        achieved = separations(self.rho, answer.rows[None], self.k_prime)[0]
        assert answer.separation == pytest.approx(self.units(achieved))
        return achieved


@cache
def case_for(seed):
    random = np.random.default_rng(seed)
    metric = "cosine" if seed % 3 == 0 else "l2"
    vectors = clustered(random, COUNT, random.integers(1, 3) + (metric == "cosine"))
    if seed % 4 == 0:
        vectors[random.integers(0, COUNT, 6)] = vectors[0]
    own = clustered(random, COUNT, 2) if seed % 2 else None
    if seed % 10 == 1:
        own = own[random.integers(0, 3, COUNT)]
    colors = random.geometric(0.4, COUNT)
    k, k_prime = [(1, 1), (2, 1), (3, 1), (4, 1), (3, 2), (4, 2), (4, 3)][seed % 7]
    graph = provable.build(
        vectors,
        k=k,
        k_prime=k_prime,
        alpha=random.choice([1.2, 2, 4]),
        metric=metric,
        colors=colors,
        diversity_vectors=own,
    )
    points, features = (
        rows / np.linalg.norm(rows, axis=1, keepdims=True) if metric == "cosine" else rows
        for rows in (vectors, vectors if own is None else own)
    )
    subsets = np.array(list(itertools.combinations(range(COUNT), k)))
    return Case(graph, metric, vectors, points, features, colors, subsets)


@pytest.mark.parametrize("seed", SEEDS)
def test_colorful_theorem(seed):
    case = case_for(seed)
    differ = (case.colors[:, None] != case.colors).astype(float)
    colorful = case.subsets[separations(differ, case.subsets, case.k_prime) > 0]
    due = min(case.k, np.minimum(np.bincount(case.colors), case.k_prime).sum())
    for query, distances in case.queries(seed):
        answer = provable.colorful_search(case.graph, query, case.k, k_prime=case.k_prime)
        case.achieved(answer, distances)
        assert len(answer.rows) == due
        assert np.bincount(case.colors[answer.rows]).max() <= case.k_prime
        best = distances[colorful].max(axis=1).min(initial=np.inf)
        assert distances[answer.rows].max() <= case.factor * best


@pytest.mark.parametrize("seed", SEEDS)
def test_primal_theorem(seed):
    case = case_for(seed)
    for (query, distances), wanted in itertools.product(case.queries(seed), [0, 0.01, 0.1, 1, 9]):
        answer = provable.primal_search(
            case.graph, query, case.k, k_prime=case.k_prime, separation=case.units(wanted)
        )
        assert case.achieved(answer, distances) >= wanted / 12
        diverse = case.subsets[case.separations >= wanted]
        if len(diverse):
            assert len(answer.rows) == case.k
            assert (
                distances[answer.rows].max() <= case.factor * distances[diverse].max(axis=1).min()
            )
        else:
            assert len(answer.rows) in (0, case.k)


@pytest.mark.parametrize("seed", SEEDS)
def test_dual_theorem(seed):
    case = case_for(seed)
    for query, distances in case.queries(seed):
        for radius in [distances.min() / 20, *np.sort(distances)[[0, 2, 4, 8, -1]] * SLACK]:
            answer = provable.dual_search(
                case.graph, query, case.k, k_prime=case.k_prime, radius=case.units(radius)
            )
            assert min(case.k, (distances <= radius).sum()) <= len(answer.rows) <= case.k
            assert (distances[answer.rows] <= case.factor * radius).all()
            within = distances[case.subsets].max(axis=1) <= radius
            assert case.achieved(answer, distances) >= case.separations[within].max(initial=0) / 24


@pytest.mark.parametrize("seed", SEEDS)
def test_initialization_lemma(seed):
    case = case_for(seed)
    for wanted in [0.01, 0.1, 1, min(case.separations.max(), 9)]:
        members, _ = initialization_step(read_only(case.features), case.k_prime, float(wanted))
        assert separations(case.rho, members[None], case.k_prime)[0] >= wanted / 4
        assert len(members) >= case.k or case.separations.max() < wanted


def published_edges(distances, alpha, choose):
    edges = np.zeros(distances.shape, bool)
    for p, from_p in enumerate(distances):
        listed = list(np.argsort(from_p))
        while listed:
            u = listed[0]
            bag = [v for v in listed if distances[u, v] <= from_p[u] / (2 * alpha)]
            listed = [v for v in listed if v not in bag]
            edges[p, choose(sorted(bag, key=distances[u].__getitem__))] = True
    return edges


@pytest.mark.parametrize(("k", "k_prime"), [(1, 1), (3, 1), (7, 2)])
def test_both_indexes_have_the_published_edges(k, k_prime):
    random = np.random.default_rng(k)
    points, features = random.random((80, 2)), random.random((80, 3))
    colors = random.integers(0, 6, 80)
    rho, wanted = pairwise(features, features), math.ceil(k / k_prime)

    def by_gonzalez(bag):
        chosen = bag[:1]
        while len(chosen) < min(wanted, len(bag)):
            chosen.append(max(bag, key=lambda v: rho[v, chosen].min()))
        return chosen

    def by_color(bag):
        return [v for i, v in enumerate(bag) if colors[v] not in colors[bag[:i]]][:wanted]

    arrays = provable.build(
        points,
        k=k,
        k_prime=k_prime,
        alpha=1.5,
        colors=colors,
        diversity_vectors=features,
        threads=2,
    ).arrays()
    for name, choose in [("general_edges", by_gonzalez), ("colorful_edges", by_color)]:
        edges = np.unpackbits(arrays[name], axis=1, bitorder="little")
        assert np.array_equal(edges, published_edges(pairwise(points, points), 1.5, choose))


def test_degree_and_steps_stay_far_below_the_item_count():
    random = np.random.default_rng(0)
    points, colors = random.random((2000, 1)), random.integers(0, 20, 2000)
    k, alpha = 4, 2
    graph = provable.build(points, k=k, alpha=alpha, colors=colors)
    spread = np.ptp(points) / np.diff(np.sort(points[:, 0])).min()
    # On a line, the bags on each side of p start at distances that grow by 1 + 1/(2α).
    most_bags = 1 + 2 * (1 + math.log(spread, 1 + 1 / (2 * alpha)))
    for edges in graph.arrays().values():
        assert np.bitwise_count(edges).sum(axis=1).max() <= k * most_bags < len(points) / 2
    for query in random.random((20, 1)):
        for answer in (
            provable.colorful_search(graph, query, k),
            provable.primal_search(graph, query, k, separation=0.05),
        ):
            assert 0 < answer.steps <= k * math.log(spread, alpha)
