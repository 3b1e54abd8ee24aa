"""Items to shard, and the checks that the routing tests share."""

from dataclasses import dataclass

import numpy as np

from variegate.common.sharding import shard_of
from variegate.core import Index

DIMENSION = 8
RULES = [
    {},
    {"color": "seller"},
    {"k_prime": 3},
    {"color": "brand", "k_prime": 2, "where_not": {"seller": ["s1"]}},
    {"caps": {"brand": 4, "seller": 1}},
    {"separation": 1.6},
    {"separation": 2.0, "k_prime": 2, "caps": {"seller": 3}, "where": {"brand": ["1", "2", "3"]}},
]


@dataclass
class Catalog:
    vectors: np.ndarray
    ids: np.ndarray | list[str]
    colors: dict[str, np.ndarray]
    diversity_vectors: np.ndarray | None = None
    metric: str = "l2"

    @classmethod
    def random(cls, size, seed=0, dimension=DIMENSION):
        rng = np.random.default_rng(seed)
        sellers = np.array([f"s{n}" if n else "" for n in rng.zipf(1.4, size) % 90], object)
        return cls(
            rng.normal(size=(size, dimension)).astype(np.float32),
            (rng.permutation(size) - size // 2) << 40,
            {"seller": sellers, "brand": rng.integers(12, size=size)},
        )

    def whole(self, **options):
        return self._build(np.arange(len(self.vectors)), **options)

    def part(self, number, count, **options):
        rows = np.flatnonzero(shard_of(self.ids, count) == number)
        return self._build(rows, shard=(number, count), **options)

    def _build(self, rows, **options):
        is_text, diversity = isinstance(self.ids, list), self.diversity_vectors
        return Index.build(
            self.vectors[rows],
            ids=[self.ids[row] for row in rows] if is_text else self.ids[rows],
            row_numbers=rows,
            colors={name: values[rows] for name, values in self.colors.items()},
            diversity_vectors=None if diversity is None else diversity[rows],
            threads=1,
            **{"metric": self.metric} | options,
        )


def queries(count):
    return np.random.default_rng(99).normal(size=(count, DIMENSION)).astype(np.float32)


def assert_same(found, wanted):
    assert found.ids.tolist() == wanted.ids.tolist()
    assert found.distances.tolist() == wanted.distances.tolist()
    assert (found.colors, found.keys) == (wanted.colors, wanted.keys)
    assert found.outcome is wanted.outcome
    assert (found.separation is None) == (wanted.separation is None)
    if wanted.separation is not None:
        np.testing.assert_allclose(found.separation, wanted.separation, rtol=1e-6, atol=1e-9)
    assert (found.details is None) == (wanted.details is None)
    if wanted.details is not None:
        assert found.details.fields == wanted.details.fields
        assert np.array_equal(found.details.diversity_vectors, wanted.details.diversity_vectors)


def achieved_separation(vectors, k_prime):
    """By brute force, under l2."""
    if len(vectors) <= k_prime:
        return np.inf
    gaps = np.linalg.norm(vectors[:, None].astype(np.float64) - vectors, axis=2)
    return np.sort(gaps, axis=1)[:, k_prime].min()
