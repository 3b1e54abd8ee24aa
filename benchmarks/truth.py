"""Exact answers, from a float64 scan that owes nothing to the engine."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks import kernels
from benchmarks.cache import Cache, Notes
from benchmarks.cases import Case, Ids, Walk, padded
from benchmarks.datasets import Dataset

Keys = NDArray[np.float64]

BLOCK_BYTES = 2**29
ROUNDING_SLACK = 1e-4


@dataclass(frozen=True)
class Task:
    """A case on a data set, with its exact answers."""

    dataset: Dataset
    case: Case
    reference: Ids
    """A row of ids per query, padded with -1."""
    places: Ids
    """Where each of those stands among the eligible items, by distance."""

    def credit(self, found: Ids) -> NDArray[np.float64]:
        """What each hit adds to the mean recall of the first `len(found)` queries."""
        reference = self.reference[: len(found)]
        correct = kernels.correct_hits(
            found,
            reference,
            self.dataset.points,
            self.dataset.query_points,
            self.dataset.metric == "ip",
            1.0 if self.dataset.metric == "cosine" else 0.0,
        )
        due = np.count_nonzero(reference >= 0, axis=1, keepdims=True)
        return np.asarray(correct / due / len(found))

    def recall(self, answers: Sequence[Ids]) -> float:
        return round(float(self.credit(padded(answers, self.case.k)).sum()), 9)

    def short_share(self, answers: Sequence[Ids]) -> float:
        """The share of answers with fewer hits than the exact one."""
        due = np.count_nonzero(self.reference >= 0, axis=1)
        return float(np.mean(np.array([len(ids) for ids in answers]) < due))

    def broken_count(self, answers: Sequence[Ids]) -> int:
        """The answers that break the rule or the filter, or repeat an id."""
        walk = self.case.walk(self.dataset, ROUNDING_SLACK)
        eligible = self.case.eligible(self.dataset)
        allowed = np.full(len(self.dataset.vectors), eligible is None)
        if eligible is not None:
            allowed[eligible] = True
        return sum(
            not (len(walk(ids)) == len(np.unique(ids)) == len(ids) and allowed[ids].all())
            for ids in answers
        )

    def depth(self, recall: float, query_count: int | None = None) -> int:
        """How many neighbours a perfect plain search must fetch to reach this recall."""
        places = self.places[:query_count]
        return max(self.case.k, int(np.quantile(places[places >= 0], recall)) + 1)


def rankings(dataset: Dataset) -> Iterator[Keys]:
    """For each query, a number per item that orders the items by distance."""
    points = dataset.points.astype(np.float64)
    offsets = 0.0 if dataset.metric == "ip" else np.einsum("ij,ij->i", points, points) / 2
    block = max(1, BLOCK_BYTES // (8 * len(points)))
    for start in range(0, len(dataset.queries), block):
        products = dataset.query_points[start : start + block].astype(np.float64) @ points.T
        yield from np.subtract(offsets, products, out=products)


def nearest(keys: Keys, count: int) -> Ids:
    """The places of at least the `count` least keys, in order, with ties ordered by place."""
    last = min(count, len(keys)) - 1
    places = np.flatnonzero(keys <= np.partition(keys, last)[last])
    return places[np.argsort(keys[places], kind="stable")]


def tasks(dataset: Dataset, cases: Sequence[Case], cache: Cache) -> list[Task]:
    """One scan answers all the cases that the cache lacks."""
    missing = [case for case in cases if not cache.has("truth", case.key(dataset))]
    solved = _solve(dataset, missing) if missing else {}

    def save(case: Case, folder: Path) -> Notes:
        np.save(folder / "truth.npy", solved[case])
        return {}

    folders = [cache.entry("truth", case.key(dataset), partial(save, case))[0] for case in cases]
    return [
        Task(dataset, case, *np.load(folder / "truth.npy"))
        for case, folder in zip(cases, folders, strict=True)
    ]


def _solve(dataset: Dataset, cases: Sequence[Case]) -> dict[Case, Ids]:
    """Each case's reference ids and their places, stacked."""
    solved = {case: np.full((2, len(dataset.queries), case.k), -1) for case in cases}
    filters = {case.where: case.eligible(dataset) for case in cases}
    walks = {case: (case.walk(dataset), _most_hits(dataset, case)) for case in cases}
    for row, all_keys in enumerate(rankings(dataset)):
        for where, eligible in filters.items():
            order = _Order(all_keys, eligible)
            for case in (case for case in cases if case.where == where):
                places = order.walked(*walks[case])
                solved[case][:, row, : len(places)] = order.ids[places], places
    return solved


def _most_hits(dataset: Dataset, case: Case) -> int:
    if case.color is None:
        return case.k
    sizes = np.bincount(dataset.colors[case.color])
    return min(case.k, int(sizes[0] + np.minimum(sizes[1:], case.k_prime or 1).sum()))


class _Order:
    """One query's eligible items by distance, sorted only as deep as a walk goes."""

    def __init__(self, keys: Keys, eligible: Ids | None) -> None:
        self._keys = keys if eligible is None else keys[eligible]
        self._eligible = eligible
        self._sort(4096)

    def _sort(self, depth: int) -> None:
        places = nearest(self._keys, depth)
        self.ids = places if self._eligible is None else self._eligible[places]

    def walked(self, walk: Walk, most_hits: int) -> Ids:
        while len(places := walk(self.ids)) < most_hits and len(self.ids) < len(self._keys):
            self._sort(4 * len(self.ids))
        return places
