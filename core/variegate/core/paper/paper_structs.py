"""The arrays that the graph's kernels pass around."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.meter import Meter

L2, COSINE, IP, IP_BETWEEN_ITEMS = range(4)
NO_ROW = -1
NO_COLOR = 0


class Space(NamedTuple):
    """The items, and how distances to them are measured."""

    vectors: NDArray[Any]
    weights: NDArray[np.float32]
    """Per item, what the metric needs beside the vector: see `paper.space.weigh`."""
    metric: int


class Links(NamedTuple):
    """The graph. Of several items with the same vector, one is a node and the rest its copies."""

    edges: NDArray[np.int32]
    """A row of out-neighbours per item, padded with `NO_ROW`."""
    next_copy: NDArray[np.int32]
    """Chains each node to its copies, in rising order of row."""
    start: int


class Queue(NamedTuple):
    """The paper's DiversePriorityQueue. Between searches, every count is zero."""

    keys: NDArray[np.int64]
    """Sorted; see `queue.make_key`."""
    color_counts: NDArray[np.int32]
    color_bounds: NDArray[np.int64]
    """Per colour in the queue, a key that none of its items exceeds."""


class Scratch(NamedTuple):
    """One thread's working memory. It suits any list size; untouched pages cost nothing."""

    query: NDArray[Any]
    """One row, of the vectors' own type."""
    float_query: NDArray[np.float32]
    """One row, used where 8 bits cannot hold the query."""
    queue: Queue
    seen: NDArray[np.uint8]
    """A bit per item. Between searches, all are clear."""
    rows: NDArray[np.int32]
    """The rows measured, during a search; afterwards, those of its final list."""
    expanded: NDArray[np.int64]
    """The keys of the paper's set V."""
    copied: NDArray[np.int64]
    """The keys of near nodes that have copies."""
    meter: NDArray[np.uint8]
    """The words of a `Meter`."""


def new_scratch(vectors: NDArray[Any]) -> Scratch:
    count, dimension = vectors.shape
    places = count + 1
    return Scratch(
        np.zeros((1, dimension), vectors.dtype),
        np.zeros((1, dimension), np.float32),
        Queue(np.empty(places, np.int64), np.zeros(places, np.int32), np.empty(places, np.int64)),
        np.zeros(count // 8 + 1, np.uint8),
        np.empty(places, np.int32),
        np.empty(places, np.int64),
        np.empty(places, np.int64),
        Meter().words,
    )


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A read-only view. Numba would compile each kernel again for a writable array."""
    view = np.ascontiguousarray(array).view()
    view.setflags(write=False)
    return view
