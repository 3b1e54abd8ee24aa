"""The paper's two indexing algorithms with proofs.

`distances` holds D for every pair, and each row of `order` sorts that row of it. `edges` has one
bit per pair. Each function fills the rows `start:stop`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.jit import allocating_kernel, inline, kernel

Points = NDArray[np.float64]
Pairs = NDArray[np.float32]
Order = NDArray[np.uint16]
EdgeBits = NDArray[np.uint8]


@inline
def euclidean(left: Points, i: Any, right: Points, j: Any) -> Any:
    total = 0.0
    for column in range(left.shape[1]):
        gap = left[i, column] - right[j, column]
        total += gap * gap
    return np.sqrt(total)


@kernel
def measure_pairs(points: Points, distances: NDArray[Any], start: int, stop: int) -> None:
    # This way round, the few rows of the chunk stay in the cache.
    for other in range(len(points)):
        for row in range(start, stop):
            distances[row, other] = euclidean(points, row, points, other)


@inline
def _add_edge(edges: EdgeBits, source: int, target: Any) -> None:
    edges[source, target >> 3] |= 1 << (target & 7)


@inline
def _take_bag(
    distances: Pairs, order: Order, listed: NDArray[np.bool_], u: Any, radius: float, bag: Order
) -> int:
    """Move u, and then all that is still listed within `radius` of it, to `bag`."""
    bag[0] = u
    listed[u] = False
    size = 1
    for rank in range(len(order)):
        v = order[u, rank]
        if distances[u, v] > radius:
            break
        if listed[v]:
            listed[v] = False
            bag[size] = v
            size += 1
    return size


@allocating_kernel
def colorful_index(
    distances: Pairs,
    order: Order,
    colors: NDArray[np.int32],
    representatives: int,
    alpha: float,
    edges: EdgeBits,
    start: int,
    stop: int,
) -> None:
    """The indexing algorithm for colorful NN. `colors` are below the number of items.

    Departures from the pseudocode: a bag is read off u's own sorted list, so it costs its size
    and not a pass over all items, and colours are taken in that order. A bag gives ⌈k/k'⌉
    colours, which is the paper's k for k' = 1. p links to all its copies: the proofs assume
    distinct points, and with k' > 1 a search could not reach the rest.
    """
    count = len(order)
    bag = np.empty(count, np.uint16)
    for p in range(start, stop):
        listed = np.ones(count, np.bool_)
        last_bag_with = np.full(count, -1, np.int32)
        for rank in range(count):
            u = order[p, rank]
            if not listed[u]:
                continue
            radius = distances[p, u] / (2 * alpha)
            chosen = 0
            for place in range(_take_bag(distances, order, listed, u, radius, bag)):
                color = colors[bag[place]]
                if radius == 0 or (chosen < representatives and last_bag_with[color] != rank):
                    last_bag_with[color] = rank
                    chosen += 1
                    _add_edge(edges, p, bag[place])


@inline
def gonzalez(diversities: Pairs, bag: Order, size: int, wanted: int, gaps: NDArray[Any]) -> None:
    """Gonzalez's greedy algorithm: bring `wanted` items to the front of the bag.

    It starts from the first item, and then always takes the one farthest under ρ from those taken.
    """
    for place in range(size):
        gaps[place] = np.inf
    for taken in range(1, wanted):
        latest, farthest = bag[taken - 1], taken
        for place in range(taken, size):
            gaps[place] = min(gaps[place], diversities[latest, bag[place]])
            if gaps[place] > gaps[farthest]:
                farthest = place
        bag[taken], bag[farthest] = bag[farthest], bag[taken]
        gaps[farthest] = gaps[taken]


@allocating_kernel
def general_index(
    distances: Pairs,
    order: Order,
    diversities: Pairs,
    representatives: int,
    alpha: float,
    edges: EdgeBits,
    start: int,
    stop: int,
) -> None:
    """The indexing algorithm for diverse NN. `diversities` holds ρ for every pair.

    Departures from the pseudocode: k/k' is rounded up, as the proof's counting needs. Bags and
    copies are treated as in `colorful_index`.
    """
    count = len(order)
    bag, gaps = np.empty(count, np.uint16), np.empty(count, np.float32)
    for p in range(start, stop):
        listed = np.ones(count, np.bool_)
        for rank in range(count):
            u = order[p, rank]
            if not listed[u]:
                continue
            radius = distances[p, u] / (2 * alpha)
            size = _take_bag(distances, order, listed, u, radius, bag)
            if radius > 0 and size > representatives:
                gonzalez(diversities, bag, size, representatives, gaps)
                size = representatives
            for place in range(size):
                _add_edge(edges, p, bag[place])
