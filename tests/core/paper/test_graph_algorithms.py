"""Each kernel against the paper's pseudocode, written out in plain Python."""

import numpy as np
import pytest

from variegate.core.paper import build_graph
from variegate.core.paper.heuristics.link_steps import link_back
from variegate.core.paper.heuristics.prune import Pruning
from variegate.core.paper.paper_structs import L2, NO_ROW, Space, read_only


def published_search(edges, start, distances, codes, k_prime, list_size):
    queue, expanded = [(distances[start], start)], set()
    while waiting := [row for _, row in queue if row not in expanded]:
        expanded.add(waiting[0])
        for row in edges[waiting[0]]:
            if row == NO_ROW or (distances[row], row) in queue:
                continue
            queue = sorted([*queue, (distances[row], row)])
            alike = [entry for entry in queue if codes[entry[1]] == codes[row] != 0]
            if len(alike) > k_prime:
                queue.remove(alike[-1])
            del queue[list_size:]
    return [row for _, row in queue]


def published_prune(points, codes, node, alpha, m, kept_anyway=()):
    def gap(a, b):
        return np.linalg.norm(points[a] - points[b])

    left = sorted(set(range(len(points))) - {node}, key=lambda row: gap(node, row))
    blockers, kept = {row: set() for row in left}, []
    while left:
        kept.append(nearest := left.pop(0))
        for row in list(left):
            if row not in kept_anyway and gap(nearest, row) <= gap(node, row) / alpha:
                blockers[row].add(codes[nearest] or -1 - nearest)
                if len(blockers[row]) >= m or codes[nearest] == codes[row] != 0:
                    left.remove(row)
    return kept


@pytest.mark.parametrize("seed", range(6))
def test_search_ends_with_the_published_list(seed):
    random = np.random.default_rng(seed)
    # Whole numbers, so that distances are exact and some tie.
    vectors = np.unique(random.integers(0, 12, (400, 4)), axis=0).astype(np.float32)
    codes = (random.geometric(0.3, len(vectors)) % 9).astype(np.int32)
    graph = build_graph(vectors, "l2", codes, degree=10, list_size=30, m=3, seed=seed)
    edges, start = graph.arrays()["edges"], graph.settings()["start"]
    for list_size, k_prime in [(1, 1), (5, 1), (12, 2), (25, 4), (40, 9), (10, 10)]:
        query = random.integers(0, 12, 4).astype(np.float64)
        distances = ((vectors - query) ** 2).sum(axis=1)
        rows, _ = graph.candidates(query, list_size, codes, k_prime)
        assert rows.tolist() == published_search(edges, start, distances, codes, k_prime, list_size)


@pytest.mark.parametrize("m", [1, 2, 4])
@pytest.mark.parametrize("degree", [3, 9, 58])
def test_prune_keeps_the_unblocked_and_then_follows_the_published_rule(m, degree):
    random = np.random.default_rng(m)
    points = random.normal(size=(60, 3)).astype(np.float32)
    codes = random.integers(0, 6, 60).astype(np.int32)
    edges = np.full((60, 60), NO_ROW, np.int32)
    edges[0, :59] = random.permutation(59) + 1
    space = Space(read_only(points), read_only(np.ones(60, np.float32)), L2)
    room = np.empty(60, np.int64), np.empty(degree, np.int64), np.empty(m, np.int32)
    pruning = Pruning(read_only(codes), 1.3, degree, m, *room)
    link_back(space, edges, pruning, np.int32([NO_ROW]), np.int32([0]), degree)

    unblocked = published_prune(points, codes, 0, 1.0, 1)
    rest = [
        row for row in published_prune(points, codes, 0, 1.3, m, unblocked) if row not in unblocked
    ]
    assert edges[0][edges[0] != NO_ROW].tolist() == (unblocked + rest)[:degree]
