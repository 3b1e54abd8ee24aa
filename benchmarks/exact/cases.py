"""One kind of search, and the reference walk that defines its answer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.data.cache import fingerprint
from benchmarks.data.datasets import Dataset
from benchmarks.exact import kernels
from benchmarks.exact.targeting import Request

Ids = NDArray[np.int64]
Walk = Callable[[Ids], Ids]
"""From rows of ids, best first, to rows of the k places that a rule keeps. -1 pads both."""
Draw = Callable[[np.random.Generator, int], Request]
"""From a source of chance and a query's number to its request."""

PLAIN = "plain"


@dataclass(frozen=True)
class Case:
    name: str
    k: int
    k_prime: int | None = None
    color: str | None = None
    separation: float | None = None
    second_cap: tuple[str, int] | None = None
    request: Request | Draw = field(default=Request(), compare=False)
    """The same for every query, or drawn for each."""

    @property
    def varies(self) -> bool:
        return callable(self.request)

    def arguments(self) -> dict[str, Any]:
        """The arguments of `Index.search` that every query shares."""
        arguments = {
            "k": self.k,
            "k_prime": self.k_prime,
            "color": self.color,
            "separation": self.separation,
            "caps": self.second_cap and dict([self.second_cap]),
        }
        given = {name: value for name, value in arguments.items() if value is not None}
        return given if callable(self.request) else given | self.request.arguments()

    def requests(self, count: int, seed: int = 0) -> list[Request]:
        """One for each query. The exact answers are for those of seed 0."""
        if not callable(self.request):
            return [self.request] * count
        random = np.random.default_rng(seed)
        return [self.request(random, row) for row in range(count)]

    def calls(self, count: int, seed: int = 0) -> list[dict[str, Any]]:
        """All the arguments of `Index.search` but the query, for each query."""
        shared = self.arguments()
        return [shared | request.arguments() for request in self.requests(count, seed)]

    @property
    def caps(self) -> list[tuple[str, int]]:
        first = [] if self.color is None else [(self.color, self.k_prime or 1)]
        return first + ([self.second_cap] if self.second_cap else [])

    def walk(self, dataset: Dataset, slack: float = 0.0) -> Walk:
        """`slack` shrinks C by that share, to forgive another program's rounding."""
        k = self.k
        if self.caps:
            codes = np.stack([dataset.colors[name] for name, _ in self.caps], axis=1)
            limits = np.array([limit for _, limit in self.caps])
            counts = np.zeros((codes.max() + 1, len(limits)), np.int32)
            return lambda ids: kernels.walk_colors(ids, codes, limits, k, counts)
        if self.separation is not None:
            points, k_prime = dataset.diversity_points, self.k_prime or 1
            gap = dataset.squared_gap(self.separation * (1 - slack))
            return lambda ids: kernels.walk_separation(ids, points, k, k_prime, gap)
        return lambda ids: kernels.walk_plain(ids, k)

    def key(self, dataset: Dataset) -> list[object]:
        """All that the exact answers depend on."""
        requests = self.requests(len(dataset.queries) if self.varies else 1)
        fields = {name for name, _ in self.caps}
        for each in requests:
            fields.update(each.where, each.where_not, each.tagged, each.between, each.boost)
        columns: dict[str, NDArray[Any]] = {**dataset.colors, **dataset.numbers, **dataset.tags}
        return [
            dataset.key,
            fingerprint(dataset.queries),
            [self.k, self.k_prime, self.separation, self.caps],
            [each.arguments() for each in requests],
            {name: fingerprint(columns[name]) for name in sorted(fields)},
        ]


def color_cases(dataset: Dataset, ks: Sequence[int], k_primes: Sequence[int]) -> list[Case]:
    """The plain search, and each field at each cap that caps something."""
    return [Case(PLAIN, k) for k in ks] + [
        Case(name, k, k_prime, color=name)
        for name in dataset.colors
        for k in ks
        for k_prime in k_primes
        if k_prime < k
    ]


def padded(rows: Sequence[Ids], width: int) -> Ids:
    """Answers of any lengths as one array, padded with -1."""
    table = np.full((len(rows), width), -1, np.int64)
    for target, row in zip(table, rows, strict=True):
        target[: len(row)] = row
    return table


def taken(ids: NDArray[Any], places: Ids) -> Ids:
    """The ids at the places that a walk kept."""
    return np.where(places < 0, np.int64(-1), np.take_along_axis(ids, places, axis=1))


def unpadded(table: NDArray[Any]) -> list[Ids]:
    return [row[row >= 0].astype(np.int64) for row in table]
