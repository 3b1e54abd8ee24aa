"""Let the paper's graph find the candidates, where an index has one and it covers the search."""

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.meter import Leash
from variegate.core.paper import Graph
from variegate.core.query.request import Request
from variegate.core.state.snapshot import Snapshot

_GRAPH_HEADROOM = 0.6
"""The graph serves a recall only if it missed at most this share of what that allows."""


def default_list_size(k: int) -> int:
    """For the paper's search: its own L = 200 at its own k = 100."""
    return max(200, 2 * k)


def paper_candidates(
    snapshot: Snapshot, request: Request, query: NDArray[np.float32], leash: Leash
) -> tuple[NDArray[np.int32], int] | None:
    """The rows that it finds and the distances computed, or None for a search it does not cover."""
    graph = snapshot.paper_graph
    if graph is None or request.miss == 0:
        return None
    has_rule = bool(request.caps) or request.is_spread
    field, k_prime = (
        request.caps[0] if request.caps else (None, request.k_prime if has_rule else request.k)
    )
    if not isinstance(graph, Graph):
        graph.check_covers(request.k, k_prime)
    mixed = len(request.caps) + (request.separation is not None) > 1
    if (
        mixed
        or request.is_filtered
        or request.has_scores
        or request.at_most
        or len(request.shown)
        or len(request.excluded)
    ):
        return None
    if snapshot.pending_count or (snapshot.is_recolored and request.caps):
        return None
    codes, exact = None if field is None else snapshot.codes(field), query.astype(np.float64)
    if not isinstance(graph, Graph):
        return graph.candidates(
            exact, request.k, k_prime, codes, request.separation, request.radius
        )
    if has_rule and field is None:
        return None
    list_size = default_list_size(request.k) if request.list_size is None else request.list_size
    recall = snapshot.calibration.graph_recalls.get("" if field is None else str(field), 0.0)
    if request.list_size is None and 1 - recall > _GRAPH_HEADROOM * request.miss:
        return None
    rows, distance_count = graph.candidates(exact, max(list_size, request.k), codes, k_prime, leash)
    return rows[: request.k], distance_count  # Its list is in order and keeps the cap already.
