"""The geometry in which a graph is built and searched."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.core.paper.paper_structs import COSINE, IP, IP_BETWEEN_ITEMS, L2, Space, read_only

_METRICS = {"l2": L2, "cosine": COSINE, "ip": IP}
_MEDOID_SAMPLE = 1024


def weigh(vectors: NDArray[Any], metric: str) -> NDArray[np.float32]:
    """The factor per item that takes it to a Euclidean space, as pruning needs.

    Under `cosine` it is 1/length, and distances are chords. Under `ip` it is 1/length²: inversion
    in the unit sphere makes neighbours of the long vectors that win most searches.
    """
    if metric == "l2":
        return np.ones(len(vectors), np.float32)
    squares = np.einsum("ij,ij->i", vectors, vectors, dtype=np.float64)
    # A zero vector has no inverse, and counts as the shortest of the others.
    squares[squares == 0] = squares.min(initial=1, where=squares > 0)
    return np.asarray(squares ** (-0.5 if metric == "cosine" else -1), np.float32)


def search_space(vectors: NDArray[Any], weights: NDArray[np.float32], metric: str) -> Space:
    """For distances from a query."""
    return Space(read_only(vectors), read_only(weights), _METRICS[metric])


def item_space(space: Space) -> Space:
    """For distances between items."""
    return space._replace(metric=IP_BETWEEN_ITEMS) if space.metric == IP else space


def estimate_medoid(space: Space, shuffled: NDArray[np.int32]) -> int:
    """The place in `shuffled` of the item nearest the mean, both taken from its first rows."""
    sample = shuffled[:_MEDOID_SAMPLE]
    points = space.vectors[sample].astype(np.float64) * space.weights[sample, None]
    return int(np.linalg.norm(points - points.mean(axis=0), axis=1).argmin())
