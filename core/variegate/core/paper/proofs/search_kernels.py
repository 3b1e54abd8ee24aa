"""The loops of the paper's searches with proofs.

`members` is the paper's ALG, changed in place. `distances` holds each item's distance from the
query, or `UNMEASURED`. ρ is the Euclidean distance between rows of `features`.
"""

import heapq
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.jit import allocating_kernel, inline
from variegate.core.paper.proofs.index_kernels import EdgeBits, Points, euclidean

Members = NDArray[np.int64]
UNMEASURED = -1.0


@allocating_kernel
def initialization_step(features: Points, k_prime: int, separation: float) -> tuple[Members, int]:
    """A (k', C/4)-diverse set that is as large as any (k', C)-diverse one, and the ρ computed.

    One pass finds every overfull ball, since balls only lose items.
    """
    count = len(features)
    remaining, chosen = np.ones(count, np.bool_), np.zeros(count, np.bool_)
    gaps = np.empty(count)
    computed = 0
    for p in range(count):
        if not remaining[p]:
            continue
        in_ball = 0
        for other in range(count):
            gaps[other] = euclidean(features, p, features, other) if remaining[other] else np.inf
            computed += remaining[other]
            in_ball += gaps[other] < separation / 4
        if in_ball > k_prime:
            room = k_prime
            for other in range(count):
                if room and gaps[other] < separation / 4:
                    chosen[other] = True
                    room -= 1
                if gaps[other] < separation / 2:
                    remaining[other] = False
    members, size = np.empty(count, np.int64), 0
    for p in range(count):
        if chosen[p] or remaining[p]:
            members[size] = p
            size += 1
    return members[:size], computed


@inline
def _measure(points: Points, query: Points, distances: Points, row: int) -> Any:
    if distances[row] == UNMEASURED:
        distances[row] = euclidean(query, 0, points, row)
    return distances[row]


@inline
def _farthest(points: Points, query: Points, distances: Points, members: Members) -> int:
    """The place in `members` of the paper's p_k."""
    farthest = 0
    for place in range(len(members)):
        if _measure(points, query, distances, members[place]) > distances[members[farthest]]:
            farthest = place
    return farthest


@inline
def _has_bit(bits: EdgeBits, row: int) -> Any:
    return bits[row >> 3] >> (row & 7) & 1


@allocating_kernel
def colorful_swaps(
    points: Points,
    edges: EdgeBits,
    colors: NDArray[np.int32],
    query: Points,
    distances: Points,
    members: Members,
) -> int:
    """Swap p_k for its nearest neighbour of a free colour while that is nearer; count the swaps."""
    in_use = np.zeros(len(points), np.bool_)
    for row in members:
        in_use[colors[row]] = True
    steps = 0
    while True:
        place = _farthest(points, query, distances, members)
        best = leaving = members[place]
        in_use[colors[leaving]] = False
        neighbors = edges[leaving]
        for row in range(len(points)):
            if _has_bit(neighbors, row):
                nearer = _measure(points, query, distances, row) < distances[best]
                if nearer and not in_use[colors[row]]:
                    best = row
        if best == leaving:
            return steps
        members[place] = best
        in_use[colors[best]] = True
        steps += 1


@allocating_kernel
def diverse_swaps(
    points: Points,
    edges: EdgeBits,
    features: Points,
    k_prime: int,
    separation: float,
    query: Points,
    distances: Points,
    members: Members,
) -> tuple[int, int]:
    """Swap p_k for the nearest neighbour of any member that keeps them (k', separation)-diverse.

    It goes on while that neighbour is nearer than p_k. Returns the swaps and the ρ computed.
    """
    k = len(members)
    compared = k if separation > 0 and k_prime < k else 0
    # Which members lie in each other's balls, and how many others each ball holds.
    close, crowds = np.zeros((compared, compared), np.bool_), np.zeros(compared, np.int64)
    for place in range(compared):
        for other in range(place):
            if euclidean(features, members[place], features, members[other]) < separation:
                close[place, other] = close[other, place] = True
                crowds[place] += 1
                crowds[other] += 1
    steps, computed = 0, compared * (compared - 1) // 2
    close_to_new = np.zeros(compared, np.bool_)
    while True:
        place = _farthest(points, query, distances, members)
        bound = distances[members[place]]
        neighbors = np.zeros(edges.shape[1], np.uint8)
        for row in members:
            for byte in range(len(neighbors)):
                neighbors[byte] |= edges[row, byte]
        for row in members:
            neighbors[row >> 3] &= ~(1 << (row & 7))
        # p_k comes out last, and ends the search.
        waiting = [(bound, -1)]
        for row in range(len(points)):
            if _has_bit(neighbors, row) and _measure(points, query, distances, row) < bound:
                waiting.append((distances[row], row))
        heapq.heapify(waiting)

        while True:
            row = heapq.heappop(waiting)[1]
            if row < 0:
                return steps, computed
            crowd = 0
            for other in range(compared):
                close_to_new[other] = (
                    other != place
                    and euclidean(features, row, features, members[other]) < separation
                )
                computed += other != place
                if close_to_new[other]:
                    overfills = crowds[other] - close[other, place] + 1 >= k_prime
                    crowd = k_prime if overfills else crowd + 1
                    if crowd == k_prime:
                        break
            if crowd < k_prime:
                break

        for other in range(compared):
            crowds[other] += close_to_new[other] - np.int64(close[other, place])
            close[place, other] = close[other, place] = close_to_new[other]
        if compared:
            crowds[place] = crowd
        members[place] = row
        steps += 1
