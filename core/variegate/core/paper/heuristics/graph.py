"""A built graph: search it, save it and load it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.errors import IndexFileError, InvalidArgumentError, quoted
from variegate.core.compiled.meter import NO_LEASH, HaltedError, Leash, Meter, distance_cost
from variegate.core.paper.heuristics.scratch import ScratchPool
from variegate.core.paper.heuristics.search import search_for_query
from variegate.core.paper.paper_structs import NO_ROW, Links, Space, read_only
from variegate.core.paper.space import search_space
from variegate.core.storage.bundle import saved_array

NO_CODES: NDArray[np.int32] = read_only(np.empty(0, np.int32))


class Graph:
    """The graph of `method="diverse"` or `"standard"`. Any number of threads may search it."""

    def __init__(
        self, space: Space, edges: NDArray[np.int32], originals: NDArray[np.int32], start: int
    ) -> None:
        self._space = space
        self._originals = originals
        self._links = Links(read_only(edges), read_only(_chain_copies(originals)), start)
        self._pool = ScratchPool(space.vectors)

    def candidates(
        self,
        query: NDArray[np.float64],
        list_size: int,
        codes: NDArray[np.int32] | None = None,
        k_prime: int | None = None,
        leash: Leash = NO_LEASH,
    ) -> tuple[NDArray[np.int32], int]:
        """The rows of DiverseSearch's final list, nearest first, and the distances it computed.

        `codes` may be of any colour field. With none, the search is plain.
        """
        count = len(self._originals)
        list_size = min(int(list_size), count)
        if list_size < 1:
            return np.empty(0, np.int32), 0
        if codes is None or k_prime is None or k_prime >= list_size:
            codes, k_prime = NO_CODES, list_size
        elif len(codes) < count or k_prime < 1:
            raise InvalidArgumentError(
                f"a search needs {count} colour codes and k_prime >= 1, "
                f"not {len(codes)} and {k_prime}"
            )
        elif codes.flags.writeable:
            codes = read_only(codes)
        scratch = self._pool.take()
        scratch.float_query[0] = query
        meter = None if leash is NO_LEASH else Meter(*leash, distance_cost(scratch.query.nbytes))
        metered = scratch if meter is None else scratch._replace(meter=meter.words)
        size, distance_count = search_for_query(
            self._space, self._links, metered, codes, int(k_prime), list_size
        )
        rows = scratch.rows[:size].copy()
        self._pool.give_back(scratch)
        if meter is not None and (status := meter.read("status")):
            raise HaltedError(status)
        return rows, distance_count

    def warm_up(self) -> None:
        """Compile the one kernel that every search runs."""
        self.candidates(np.ones(self._space.vectors.shape[1]), 1)

    def settings(self) -> dict[str, Any]:
        return {"start": self._links.start}

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {
            "edges": self._links.edges,
            "originals": self._originals,
            "weights": self._space.weights,
        }


def _chain_copies(originals: NDArray[np.int32]) -> NDArray[np.int32]:
    """`Links.next_copy`, or an empty array if no item is a copy."""
    copies = np.flatnonzero(originals != np.arange(len(originals)))
    if len(copies) == 0:
        return np.empty(0, np.int32)
    copies = copies[np.argsort(originals[copies], kind="stable")]
    nodes = originals[copies]
    opens_chain = np.diff(nodes, prepend=NO_ROW) != 0
    next_copy = np.full(len(originals), NO_ROW, np.int32)
    next_copy[np.where(opens_chain, nodes, np.roll(copies, 1))] = copies
    return next_copy


def load_graph(
    vectors: NDArray[Any],
    metric: str,
    settings: Mapping[str, Any],
    arrays: Mapping[str, NDArray[Any]],
) -> Graph:
    """The graph that gave these `settings()` and `arrays()`. Kernels trust what passes here."""
    count = len(vectors)
    edges = saved_array(arrays, "edges", np.int32, (count, None))
    originals = saved_array(arrays, "originals", np.int32, (count,))
    space = search_space(vectors, saved_array(arrays, "weights", np.float32, (count,)), metric)
    start = settings.get("start")
    if type(start) is not int or not 0 <= start < max(count, 1):
        raise IndexFileError(f"the graph starts at {quoted(start)}, not one of its {count} items")
    for name, rows, least in (("edges", edges, NO_ROW), ("originals", originals, 0)):
        if rows.size and not least <= rows.min() <= rows.max() < count:
            raise IndexFileError(
                f"the graph's {name} run from {rows.min()} to {rows.max()}, "
                f"outside its {count} items"
            )
    # The extra entry is the one that the padding, -1, reads.
    is_copy = np.append(originals != np.arange(count), False)
    if is_copy.any() and (is_copy[start] or is_copy[originals].any() or is_copy[edges].any()):
        raise IndexFileError("the graph links to an item that is not one of its nodes")
    if not (np.isfinite(space.weights) & (space.weights > 0)).all():
        raise IndexFileError("the graph's weights are not all positive numbers")
    return Graph(space, edges, originals, start)
