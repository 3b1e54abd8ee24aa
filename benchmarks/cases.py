"""One kind of search, and the reference walk that defines its answer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks import kernels
from benchmarks.cache import fingerprint
from benchmarks.datasets import Dataset

Ids = NDArray[np.int64]
Walk = Callable[[Ids], Ids]
"""From ids, nearest first and perhaps padded with -1, to the places of those that a rule keeps."""

PLAIN = "plain"


@dataclass(frozen=True)
class Case:
    name: str
    k: int
    k_prime: int | None = None
    color: str | None = None
    separation: float | None = None
    where: tuple[str, tuple[int, ...]] | None = None
    """A field, and the codes that pass."""

    def arguments(self) -> dict[str, Any]:
        """The case as arguments of `Index.search`."""
        where = self.where and {self.where[0]: [str(code) for code in self.where[1]]}
        arguments = {
            "k": self.k,
            "k_prime": self.k_prime,
            "color": self.color,
            "separation": self.separation,
            "where": where,
        }
        return {name: value for name, value in arguments.items() if value is not None}

    def eligible(self, dataset: Dataset) -> Ids | None:
        """The items that pass the filter, if there is one."""
        if self.where is None:
            return None
        return np.flatnonzero(np.isin(dataset.colors[self.where[0]], self.where[1]))

    def walk(self, dataset: Dataset, slack: float = 0.0) -> Walk:
        """`slack` shrinks C by that share, to forgive another program's rounding."""
        k, k_prime = self.k, self.k_prime or 1
        if self.color is not None:
            codes = dataset.colors[self.color]
            counts = np.zeros(codes.max() + 1, np.int32)
            return lambda ids: kernels.walk_colors(ids, codes, k, k_prime, counts)
        if self.separation is not None:
            points = dataset.diversity_points
            gap = dataset.squared_gap(self.separation * (1 - slack))
            return lambda ids: kernels.walk_separation(ids, points, k, k_prime, gap)
        return lambda ids: np.flatnonzero(ids[:k] >= 0)

    def key(self, dataset: Dataset) -> list[object]:
        """All that the exact answers depend on."""
        eligible = self.eligible(dataset)
        return [
            dataset.key,
            fingerprint(dataset.queries),
            self.k,
            self.k_prime,
            self.separation,
            self.color and fingerprint(dataset.colors[self.color]),
            None if eligible is None else fingerprint(eligible),
        ]


def color_cases(dataset: Dataset, ks: Sequence[int], k_primes: Sequence[int]) -> list[Case]:
    """The plain search, and each field at each cap that caps something."""
    cases = []
    for k in ks:
        cases.append(Case(PLAIN, k))
        cases += [
            Case(name, k, k_prime, color=name)
            for name in dataset.colors
            for k_prime in k_primes
            if k_prime < k
        ]
    return cases


def padded(rows: Sequence[Ids], width: int) -> Ids:
    """Answers of any lengths as one array, padded with -1."""
    table = np.full((len(rows), width), -1, np.int64)
    for target, row in zip(table, rows, strict=True):
        target[: len(row)] = row
    return table
