"""The paper's three searches with proofs, for checked arguments. All distances are Euclidean."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.core.paper.paper_structs import read_only
from variegate.core.paper.proofs.index_kernels import EdgeBits, Points
from variegate.core.paper.proofs.items import ProofItems
from variegate.core.paper.proofs.search_kernels import (
    UNMEASURED,
    Members,
    colorful_swaps,
    diverse_swaps,
    initialization_step,
)

_BISECTION_RATIO = 1.05
"""Where the dual's search for a first C stops. Any ratio up to 6 keeps the theorem."""


class Walk:
    """One query's search of one graph, with what it has measured so far.

    Every search departs from the pseudocode in two ways. It swaps p_k only for a nearer item:
    as printed, the step can take a worse one. And it runs until no such swap is left, in place of
    T steps. The lemma on each step then gives the factor (α+1)/(α−1), with no ε.
    """

    def __init__(self, items: ProofItems, edges: EdgeBits, query: Points) -> None:
        self._items, self._edges, self._query = items, edges, query
        self.distances = np.full(len(items), UNMEASURED)
        self.steps = 0
        self._diversity_count = 0

    def measured_rows(self) -> NDArray[np.int32]:
        return np.flatnonzero(self.distances != UNMEASURED).astype(np.int32)

    def distance_count(self) -> int:
        """Distances from the query, and ρ between vectors."""
        return int(np.count_nonzero(self.distances != UNMEASURED)) + self._diversity_count

    def plain_search(self, k: int) -> Members:
        """The primal search with k' = k, under which any k items are diverse."""
        return self._improve(np.arange(k, dtype=np.int64), self._items.features, k, 0.0)

    def colorful_search(self, colors: NDArray[np.int32], k: int, k_prime: int) -> Members:
        """The search algorithm for colorful NN.

        It is printed for k' = 1. For more, this is the primal search with colours as ρ, where
        C/12 separates just what C does. With too few colours for k items, it returns all it can.
        """
        # Colours are whole numbers, so a ball of radius at most 1 holds just one of them.
        features = read_only(colors.astype(np.float64)[:, None])
        members = self._initialize(features, k, k_prime, 1.0)
        if k_prime > 1:
            self._improve(members, features, k_prime, 1.0)
        elif len(members):
            self.steps += colorful_swaps(
                self._items.points, self._edges, colors, self._query, self.distances, members
            )
        self._diversity_count = 0
        return members

    def primal_search(self, k: int, k_prime: int, separation: float) -> Members:
        """The search algorithm for primal diverse NN. No items, for the paper's "no solution"."""
        members = self._initialize(self._items.features, k, k_prime, separation)
        if len(members) < k:
            return members[:0]
        return self._improve(members, self._items.features, k_prime, separation / 12)

    def explore(self, k: int, k_prime: int, separation: float) -> None:
        """Not in the paper: the primal's swaps under C itself, for the sake of what they measure.

        Under C/12 the members huddle near the query, and see little of where a C-diverse set lies.
        """
        features = self._items.features
        members = self._initialize(features, k, k_prime, 4 * separation)
        self._improve(members, features, k_prime, separation)

    def dual_search(self, k: int, k_prime: int, radius: float, alpha: float) -> Members:
        """The search algorithm for dual diverse NN.

        As printed, its loop never ends if too few items are near. So a plain search goes first.
        If that ends beyond the bound, then by the lemma on each step it holds every item within
        R, and they are the answer. The halving also stops once C is below every ρ but 0.
        """
        bound = (alpha + 1) / (alpha - 1) * radius
        nearest = self.plain_search(k)
        if (self.distances[nearest] > bound).any():
            return nearest[self.distances[nearest] <= radius]
        if k <= k_prime:
            return nearest
        features = self._items.features
        least, greatest = self._items.diversity_range
        if least > greatest or len(members := self._initialize(features, k, k_prime, least)) < k:
            return nearest
        met, ruled_out = least, 8 * greatest
        while ruled_out > _BISECTION_RATIO * met:
            middle = math.sqrt(met * ruled_out)
            if len(found := self._initialize(features, k, k_prime, middle)) == k:
                met, members = middle, found
            else:
                ruled_out = middle

        self._measure(members)
        while self.distances[members].max() > bound:
            if ruled_out <= least:
                return nearest
            ruled_out /= 2
            self._improve(members, features, k_prime, ruled_out / 12)
        return members

    def _initialize(self, features: Points, k: int, k_prime: int, separation: float) -> Members:
        """Up to k items from the initialization step; fewer if no k are (k', C)-diverse.

        The step is quadratic, and any k items serve. So it runs on the first k items, then on
        twice as many, and on all of them only if it must.
        """
        size = k
        while True:
            members, computed = initialization_step(features[:size], k_prime, separation)
            self._diversity_count += computed
            if len(members) >= k or size >= len(features):
                return members[:k]
            size *= 2

    def _improve(self, members: Members, features: Points, k_prime: int, apart: float) -> Members:
        if len(members):
            points, edges = self._items.points, self._edges
            steps, computed = diverse_swaps(
                points, edges, features, k_prime, apart, self._query, self.distances, members
            )
            self.steps += steps
            self._diversity_count += computed
        return members

    def _measure(self, rows: NDArray[Any]) -> None:
        self.distances[rows] = np.linalg.norm(self._items.points[rows] - self._query, axis=1)
