"""The published algorithms on plain arrays, with the theorems' promises and no more.

Below, c is (α+1)/(α−1). Under `cosine` the theorems hold for chords, so in units of 1 − cos
each factor is squared: c² for distances, and C/144 and C/576 for diversity.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from variegate.common.errors import InvalidArgumentError
from variegate.core.items.checks import whole_number
from variegate.core.items.columns import color_column, vector_rows
from variegate.core.paper.paper_structs import read_only
from variegate.core.paper.proofs.checks import (
    DEFAULT_ALPHA,
    DEFAULT_K,
    as_length,
    from_length,
)
from variegate.core.paper.proofs.graph import ProvableGraph
from variegate.core.paper.proofs.index_kernels import measure_pairs
from variegate.core.paper.proofs.provable_builder import build_provable
from variegate.core.paper.proofs.search_kernels import Members
from variegate.core.paper.proofs.walk import Walk


@dataclass(frozen=True, slots=True, eq=False)
class Answer:
    """What a published search returns, nearest first."""

    rows: NDArray[np.int64]
    distances: NDArray[np.float64]
    separation: float
    """The largest C for which the rows are (k', C)-diverse under ρ; infinite for k' or fewer."""
    steps: int
    """Swaps made."""
    distance_count: int


def build(
    vectors: ArrayLike,
    *,
    k: int = DEFAULT_K,
    k_prime: int = 1,
    alpha: float = DEFAULT_ALPHA,
    metric: str = "l2",
    colors: object = None,
    diversity_vectors: ArrayLike | None = None,
    diversity_metric: str | None = None,
    threads: int | None = None,
) -> ProvableGraph:
    """Build the graphs for searches of up to k items under k'. `colors` has a value per item."""
    rows = vector_rows(vectors, "vectors")
    return build_provable(
        rows,
        metric,
        None if colors is None else color_column("colors", colors, len(rows)).codes,
        None if diversity_vectors is None else vector_rows(diversity_vectors, "diversity_vectors"),
        diversity_metric,
        k=k,
        k_prime=k_prime,
        alpha=alpha,
        threads=None if threads is None else whole_number("threads", threads),
    )


def colorful_search(graph: ProvableGraph, query: ArrayLike, k: int, *, k_prime: int = 1) -> Answer:
    """k items, at most k' of a colour, the farthest within c times that of the best such set.

    If the colours allow fewer than k, it returns as many as they allow.
    """
    colors = graph._items.colors
    if colors is None:
        raise InvalidArgumentError("colorful_search needs a graph that was built with colors")
    return _answer(graph, *graph._search(query, k, k_prime, colors), k_prime)


def primal_search(
    graph: ProvableGraph, query: ArrayLike, k: int, *, separation: float, k_prime: int = 1
) -> Answer:
    """k items that are (k', C/12)-diverse, not (k', C)-diverse.

    The farthest is within c times that of the best (k', C)-diverse set. An empty answer proves
    that there is no such set.
    """
    as_length(separation, "l2", "separation")
    return _answer(graph, *graph._search(query, k, k_prime, separation=separation), k_prime)


def dual_search(
    graph: ProvableGraph, query: ArrayLike, k: int, *, radius: float, k_prime: int = 1
) -> Answer:
    """Items within c R, not R, and at least min(k, the items within R) of them.

    If some k items within R are (k', C)-diverse, there are k, and they are (k', C/24)-diverse.
    """
    as_length(radius, "l2", "radius")
    return _answer(graph, *graph._search(query, k, k_prime, radius=radius), k_prime)


def _answer(graph: ProvableGraph, walk: Walk, members: Members, k_prime: int) -> Answer:
    items = graph._items
    rows = members[np.lexsort((members, walk.distances[members]))]
    achieved = math.inf
    if len(rows) > whole_number("k_prime", k_prime):
        pairs = np.empty((len(rows), len(rows)))
        measure_pairs(read_only(items.features[rows]), pairs, 0, len(rows))
        achieved = float(np.partition(pairs, k_prime, axis=1)[:, k_prime].min())
    return Answer(
        rows,
        from_length(walk.distances[rows], items.metric),
        from_length(achieved, items.diversity_metric),
        walk.steps,
        walk.distance_count(),
    )
