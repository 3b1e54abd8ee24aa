"""A built provable graph: what it covers, and how an index searches, saves and loads it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.errors import IndexFileError, InvalidArgumentError, quoted
from variegate.core.items.checks import whole_number
from variegate.core.paper.paper_structs import read_only
from variegate.core.paper.proofs.checks import as_length, as_points, check_provable
from variegate.core.paper.proofs.index_kernels import EdgeBits
from variegate.core.paper.proofs.items import ProofItems, number_colors
from variegate.core.paper.proofs.search_kernels import Members
from variegate.core.paper.proofs.walk import Walk
from variegate.core.storage.bundle import saved_array


def representative_count(k: int, k_prime: int) -> int:
    """⌈k/k'⌉: the edges into each bag that a search for k items under k' needs."""
    return -(-k // k_prime)


@dataclass(frozen=True, eq=False, repr=False)
class ProvableGraph:
    """The general index, and the colorful one if there are colours. Searches are thread-safe."""

    k: int
    k_prime: int
    alpha: float
    _items: ProofItems
    _general_edges: EdgeBits
    _colorful_edges: EdgeBits | None

    def check_covers(self, k: int, k_prime: int | None) -> None:
        """Refuse a search that the proofs do not cover. `k_prime` is None under no rule."""
        k = whole_number("k", k)
        built = f'this "provable" index was built for k={self.k} and k_prime={self.k_prime}'
        if k > self.k:
            raise InvalidArgumentError(f"k must be at most {self.k}, not {k}: {built}")
        least = -(-k // representative_count(self.k, self.k_prime))
        if k_prime is not None and whole_number("k_prime", k_prime) < least:
            raise InvalidArgumentError(
                f"k_prime must be at least {least} for k={k}, not {k_prime}: {built}"
            )

    def candidates(
        self,
        query: NDArray[Any],
        k: int,
        k_prime: int | None = None,
        codes: NDArray[np.int32] | None = None,
        separation: float | None = None,
        radius: float | None = None,
    ) -> tuple[NDArray[np.int32], int]:
        """Every row that the published search measured, in no order, and its distance count.

        Under a separation, the rows that `Walk.explore` measured are among them.
        `codes` may be of any colour field, but the proof holds only for the one built with.
        """
        colors = None if codes is None else number_colors(codes, len(self._items))
        walk, members = self._search(query, k, k_prime, colors, separation, radius)
        if separation is not None and len(members):
            length = as_length(separation, self._items.diversity_metric, "separation")
            walk.explore(len(members), int(k_prime or 1), length)
        return walk.measured_rows(), walk.distance_count()

    def warm_up(self) -> None:
        """Compile every kernel that a search can reach."""
        items = ProofItems.of(np.eye(2), "l2", np.zeros(2, np.int32), None, None)
        walk = Walk(items, read_only(np.zeros((2, 1), np.uint8)), items.points[:1])
        walk.colorful_search(number_colors(np.zeros(2, np.int32), 2), 1, 1)
        walk.primal_search(2, 1, 1.0)

    def settings(self) -> dict[str, Any]:
        return {"k": self.k, "k_prime": self.k_prime, "alpha": self.alpha}

    def arrays(self) -> dict[str, NDArray[Any]]:
        arrays = {"general_edges": self._general_edges, "colorful_edges": self._colorful_edges}
        return {name: edges for name, edges in arrays.items() if edges is not None}

    def _search(
        self,
        query: Any,
        k: int,
        k_prime: int | None,
        colors: NDArray[np.int32] | None = None,
        separation: float | None = None,
        radius: float | None = None,
    ) -> tuple[Walk, Members]:
        """Check the arguments, and run the search for whichever rule is given."""
        items = self._items
        plain = colors is None and separation is None and radius is None
        k_prime = k if plain else 1 if k_prime is None else k_prime
        self.check_covers(k, k_prime)
        k, k_prime = min(int(k), len(items)), int(k_prime)
        edges = self._general_edges
        if colors is not None and self._colorful_edges is not None:
            edges = self._colorful_edges
        walk = Walk(items, edges, self._query_point(query))
        if colors is not None:
            return walk, walk.colorful_search(colors, k, k_prime)
        if separation is not None:
            length = as_length(separation, items.diversity_metric, "separation")
            return walk, walk.primal_search(k, k_prime, length)
        if radius is not None:
            length = as_length(radius, items.metric, "radius")
            return walk, walk.dual_search(k, k_prime, length, self.alpha)
        return walk, walk.plain_search(k)

    def _query_point(self, query: Any) -> NDArray[np.float64]:
        dimension = self._items.points.shape[1]
        try:
            values = np.asarray(query)
        except ValueError:
            values = np.empty(0)
        if values.shape != (dimension,) or values.dtype.kind not in "fiu":
            raise InvalidArgumentError(f"query must be {dimension} numbers, not {quoted(query)}")
        return as_points(values[None], self._items.metric, "query")


def load_provable(
    vectors: NDArray[Any],
    metric: str,
    codes: NDArray[np.int32] | None,
    diversity_vectors: NDArray[Any] | None,
    diversity_metric: str | None,
    settings: Mapping[str, Any],
    arrays: Mapping[str, NDArray[Any]],
) -> ProvableGraph:
    """The graph that gave these `settings()` and `arrays()`. Any bits are safe to search."""
    saved = [settings.get(name) for name in ("k", "k_prime", "alpha")]
    if None in saved:
        raise IndexFileError("the provable graph's settings lack k, k_prime or alpha")
    try:
        k, k_prime, alpha = check_provable(len(vectors), metric, *saved)
        items = ProofItems.of(vectors, metric, codes, diversity_vectors, diversity_metric)
    except InvalidArgumentError as error:
        raise IndexFileError(f"the provable graph is damaged: {error}") from error

    def edges(name: str) -> EdgeBits:
        return read_only(saved_array(arrays, name, np.uint8, (len(items), -(-len(items) // 8))))

    colorful = None if codes is None else edges("colorful_edges")
    return ProvableGraph(k, k_prime, alpha, items, edges("general_edges"), colorful)
