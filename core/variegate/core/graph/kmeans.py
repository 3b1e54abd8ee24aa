"""Lloyd's k-means, on a few thousand points at a time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.core.graph.codebook import Points

_ROUNDS = 6
_PRODUCTS_AT_ONCE = 1 << 22


def nearest(points: Points, centroids: Points) -> NDArray[np.int64]:
    halves = 0.5 * np.einsum("ij,ij->i", centroids, centroids)
    parts = np.array_split(points, len(points) * len(centroids) // _PRODUCTS_AT_ONCE + 1)
    return np.concatenate([(part @ centroids.T - halves).argmax(axis=1) for part in parts])


def means(points: Points, labels: NDArray[Any]) -> Points:
    """For each label that occurs, in order."""
    order, counts = np.argsort(labels, kind="stable"), np.bincount(labels)
    counts = counts[counts > 0]
    sums = np.add.reduceat(points[order], np.cumsum(counts) - counts)
    return np.asarray(sums / counts[:, None], np.float32)


def kmeans(points: Points, count: int, rng: np.random.Generator) -> Points:
    """Up to `count` centroids: one that draws no point is dropped."""
    centroids = points[rng.choice(len(points), min(count, len(points)), replace=False)]
    for _ in range(_ROUNDS if count > 1 else 1):
        centroids = means(points, nearest(points, centroids))
    return centroids
