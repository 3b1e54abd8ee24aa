"""The paper's DiversePrune."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.jit import inline, routine
from variegate.core.paper.distances import distance
from variegate.core.paper.heuristics.queue import count_below, row_of
from variegate.core.paper.instructions import float_from_bits, shift_up
from variegate.core.paper.paper_structs import NO_COLOR, NO_ROW, Space

_KEPT = 1
"""A key's spare bit."""


class Pruning(NamedTuple):
    """DiversePrune's parameters, and one thread's working memory."""

    codes: NDArray[np.int32]
    alpha: float
    degree: int
    m: int
    keys: NDArray[np.int64]
    """Room for a full row of edges, as candidates."""
    kept: NDArray[np.int64]
    """Room for `degree` places in the list of candidates."""
    blockers: NDArray[np.int32]
    """Room for `m` colours."""


@inline
def between(space: Space, first: Any, second: Any) -> Any:
    """The squared distance between two items."""
    return distance(space, space.vectors, first, space.weights[first], second)


@inline
def _holds(values: NDArray[Any], count: int, value: int) -> bool:
    while count and values[np.uint32(count - 1)] != value:
        count -= 1
    return count > 0


@routine
def diverse_prune(
    space: Space, pruning: Pruning, keys: NDArray[np.int64], count: int, edges: NDArray[np.int32]
) -> None:
    """DiversePrune(p, V, α, R, m): write p's out-neighbours to `edges`.

    V is the first `count` of `keys`, which hold the distances from p.

    Departures from the pseudocode:

    - A first round keeps the candidates that nothing blocks even at α = 1, and the paper's rule
      then fills the places left. DiskANN's code, which the paper builds on, also starts at α = 1.
      With one round, a node in a dense cluster spends all R edges inside it.
    - Each candidate is checked against those kept, not the other way round. The result is the
      same, and candidates after the R-th edge cost nothing.
    - Distances are squared, so α is too. An item with no colour is a colour of its own.
    """
    codes, kept, blockers = pruning.codes, pruning.kept, pruning.blockers
    for index in range(1, count):
        key = keys[index]
        place = count_below(keys, index, key)
        shift_up(keys, place, index)
        keys[place] = key

    degree = 0
    for alpha, m in ((1.0, 1), (pruning.alpha, pruning.m)):
        for candidate in range(count):
            if degree == pruning.degree:
                break
            if keys[candidate] & _KEPT:
                continue
            row = row_of(keys[candidate])
            reach = float_from_bits(keys[candidate] >> 32) / (alpha * alpha)
            blocked: Any = np.int64(0)
            for slot in range(degree):
                if kept[slot] > candidate:
                    continue
                color = codes[edges[slot]] if m > 1 else NO_COLOR
                if color != NO_COLOR and _holds(blockers, blocked, color):
                    continue
                gap = between(space, np.int32(row), edges[slot])
                # On a tie the edge stays, or a copy of p would block every other candidate.
                if gap < reach or gap == 0:
                    blockers[blocked] = color
                    blocked = m if color != NO_COLOR and color == codes[row] else blocked + 1
                    if blocked == m:
                        break
            if blocked < m:
                keys[candidate] |= _KEPT
                kept[degree] = candidate
                edges[degree] = row
                degree += 1
    for slot in range(degree, len(edges)):
        edges[slot] = NO_ROW
