"""Exact answers, from a float64 scan that owes nothing to the engine."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.data.cache import Cache, Notes
from benchmarks.data.datasets import Dataset
from benchmarks.exact import kernels
from benchmarks.exact.cases import Case, Ids, Walk, padded
from benchmarks.exact.targeting import Request

Keys = NDArray[np.float64]

BLOCK_BYTES, LEAST_BLOCK = 2**29, 16
"""The queries that are scanned together take this much memory, and are at least this many."""
ROWS_AT_ONCE = 4096
ROUNDING_SLACK = 1e-4


@dataclass(frozen=True)
class Task:
    """A case on a data set, with its exact answers."""

    dataset: Dataset
    case: Case
    reference: Ids
    """A row of ids per query, padded with -1."""
    places: Ids
    """Where each of those stands among all the items, by distance."""

    @cached_property
    def requests(self) -> list[Request]:
        return self.case.requests(len(self.reference))

    @cached_property
    def due(self) -> Ids:
        return np.asarray(np.count_nonzero(self.reference >= 0, axis=1))

    def recalls(self, answers: Sequence[Ids] | Ids) -> NDArray[np.float64]:
        """Of each query. Under a boost, items at one distance do not tie."""
        found = answers if isinstance(answers, np.ndarray) else padded(answers, self.case.k)
        dataset, boosted = self.dataset, any(request.boost for request in self.requests)
        counts = kernels.correct_counts(
            found.astype(np.int64),
            self.reference,
            dataset.points,
            dataset.query_points,
            dataset.metric == "ip",
            -1.0 if boosted else float(dataset.metric == "cosine"),
        )
        return np.asarray(np.where(self.due, counts / np.maximum(self.due, 1), 1.0))

    def recall(self, answers: Sequence[Ids] | Ids) -> float:
        return round(float(self.recalls(answers).mean()), 9)

    def short_share(self, answers: Sequence[Ids]) -> float:
        """The share of answers with fewer hits than the exact one."""
        return float(np.mean(np.array([len(ids) for ids in answers]) < self.due))

    def broken_count(self, answers: Sequence[Ids]) -> int:
        """The answers that break the rule or the filter, or repeat an id."""
        walk = self.case.walk(self.dataset, ROUNDING_SLACK)
        kept = np.count_nonzero(walk(padded(answers, self.case.k)) >= 0, axis=1)
        return sum(
            not count == len(np.unique(ids)) == len(ids)
            or (request.filters and not request.passes(self.dataset, ids).all())
            for ids, count, request in zip(answers, kept, self.requests, strict=True)
        )

    def reach(self) -> Keys:
        """For each query, a number that grows with the distance of its last true hit."""
        last = self.reference[np.arange(len(self.due)), self.due - 1]
        points, queries = self.dataset.points[last].astype(np.float64), self.dataset.query_points
        terms = -points * queries if self.dataset.metric == "ip" else np.square(points - queries)
        return np.asarray(terms.sum(axis=1))

    def depth(self, recall: float) -> int:
        """How many neighbours a perfect plain search must fetch to reach this recall."""
        return max(self.case.k, int(np.quantile(self.places[self.places >= 0], recall)) + 1)


def rankings(dataset: Dataset) -> Iterator[Keys]:
    """For each query, a number per item that orders the items by distance. The next reuses it."""
    points = dataset.points
    block = max(LEAST_BLOCK, BLOCK_BYTES // (8 * len(points)))
    keys = np.empty((min(block, len(dataset.queries)), len(points)))
    for first in range(0, len(dataset.queries), block):
        queries = dataset.query_points[first : first + block].astype(np.float64)
        for start in range(0, len(points), ROWS_AT_ONCE):
            rows = points[start : start + ROWS_AT_ONCE].astype(np.float64)
            offsets = 0.0 if dataset.metric == "ip" else np.einsum("ij,ij->i", rows, rows) / 2
            keys[: len(queries), start : start + ROWS_AT_ONCE] = offsets - queries @ rows.T
        yield from keys[: len(queries)]


def distances(dataset: Dataset, row: int, keys: Keys) -> Keys:
    """A query's ranking, as Variegate's distances."""
    if dataset.metric == "ip":
        return keys.copy()
    halved = keys + np.square(dataset.query_points[row].astype(np.float64)).sum() / 2
    return np.asarray(halved if dataset.metric == "cosine" else np.sqrt(2 * np.abs(halved)))


def nearest(keys: Keys, count: int) -> Ids:
    """The places of at least the `count` least keys, in order, with ties ordered by place."""
    last = min(count, len(keys)) - 1
    places = np.flatnonzero(keys <= np.partition(keys, last)[last]) if len(keys) else np.arange(0)
    return places[np.argsort(keys[places], kind="stable")]


def tasks(dataset: Dataset, cases: Sequence[Case], cache: Cache) -> list[Task]:
    """One scan answers all the cases that the cache lacks."""
    keys = {case: case.key(dataset) for case in cases}
    missing = [case for case in cases if not cache.has("truth", keys[case])]
    solved = _solve(dataset, missing) if missing else {}

    def save(case: Case, folder: Path) -> Notes:
        np.save(folder / "truth.npy", solved[case])
        return {}

    folders = [cache.entry("truth", keys[case], partial(save, case))[0] for case in cases]
    return [
        Task(dataset, case, *np.load(folder / "truth.npy"))
        for case, folder in zip(cases, folders, strict=True)
    ]


def _solve(dataset: Dataset, cases: Sequence[Case]) -> dict[Case, Ids]:
    """Each case's reference ids and their places, stacked."""
    solved = {case: np.full((2, len(dataset.queries), case.k), -1) for case in cases}
    walks = {case: (case.walk(dataset), _most_hits(dataset, case)) for case in cases}
    requests = {case: case.requests(len(dataset.queries)) for case in cases}
    shared = {
        case: each[0].eligible(dataset)
        for case, each in requests.items()
        if each[0].filters and not case.varies
    }
    for row, keys in enumerate(rankings(dataset)):
        by_distance = _Order(keys, None)
        for case in cases:
            request = requests[case][row]
            if not request.filters and not request.boost:
                places = by_distance.walked(*walks[case])
                ids = by_distance.ids[places]
            else:
                scores = distances(dataset, row, keys) if request.boost else keys
                for name, weight in request.boost.items():
                    scores -= weight * dataset.numbers[name]
                order = _Order(
                    scores, shared[case] if case in shared else request.eligible(dataset)
                )
                ids = order.walked(*walks[case])
                ids = order.ids[ids]
                within = np.sort(keys[keys <= keys[ids].max(initial=-np.inf)])
                places = np.searchsorted(within, keys[ids])
            solved[case][:, row, : len(ids)] = ids, places
    return solved


def _most_hits(dataset: Dataset, case: Case) -> int:
    most = case.k
    for name, limit in case.caps:
        sizes = np.bincount(dataset.colors[name])
        most = min(most, int(sizes[0] + np.minimum(sizes[1:], limit).sum()))
    return most


class _Order:
    """One query's eligible items, best first, sorted only as deep as a walk goes."""

    def __init__(self, keys: Keys, eligible: Ids | None) -> None:
        self._keys = keys if eligible is None else keys[eligible]
        self._eligible = eligible
        self._sort(2048)

    def _sort(self, depth: int) -> None:
        places = nearest(self._keys, depth)
        self.ids = places if self._eligible is None else self._eligible[places]

    def walked(self, walk: Walk, most_hits: int) -> Ids:
        while True:
            places = walk(self.ids[None])[0]
            if places[most_hits - 1] >= 0 or len(self.ids) == len(self._keys):
                return np.asarray(places[places >= 0])
            self._sort(4 * len(self.ids))
