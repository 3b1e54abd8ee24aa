"""The steps of the paper's DiverseIndex. `edges` is the writable side of `links.edges`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.jit import inline, kernel
from variegate.core.paper.heuristics.prune import Pruning, between, diverse_prune
from variegate.core.paper.heuristics.queue import make_key
from variegate.core.paper.heuristics.search import diverse_search
from variegate.core.paper.instructions import prefetch
from variegate.core.paper.paper_structs import NO_ROW, Links, Scratch, Space

Rows = NDArray[np.int32]
_FALSE: Any = np.False_
"""Numba would compile the search once more for a literal False."""


@inline
def _take_as_query(space: Space, scratch: Scratch, row: int) -> Any:
    """Copy an item to `scratch.query`, and return its weight."""
    for column in range(space.vectors.shape[1]):
        scratch.query[0, column] = space.vectors[row, column]
    return space.weights[row]


@kernel
def link_out(
    space: Space,
    links: Links,
    edges: Rows,
    scratch: Scratch,
    pruning: Pruning,
    batch: Rows,
    originals: Rows,
    k_prime: int,
    list_size: int,
) -> None:
    """Give each item of the batch its out-edges, or name the node of which it is a copy."""
    for row in batch:
        weight = _take_as_query(space, scratch, row)
        _, expanded, _ = diverse_search(
            space, links, scratch, weight, _FALSE, pruning.codes, k_prime, list_size
        )
        if scratch.queue.keys[0] >> 32 == 0:
            originals[row] = scratch.rows[0]
        else:
            diverse_prune(space, pruning, scratch.expanded, expanded, edges[row])


@kernel
def link_back(
    space: Space,
    edges: Rows,
    pruning: Pruning,
    sources: Rows,
    targets: Rows,
    limit: int,
) -> None:
    """Add an edge from each target back to its source, and prune a target that passes `limit`.

    A source of `NO_ROW` adds nothing.
    """
    keys = pruning.keys
    for index in range(len(targets)):
        node = targets[index]
        degree: Any = np.int64(0)
        while edges[node, degree] != NO_ROW:
            degree += 1
        edges[node, degree] = sources[index]
        degree += sources[index] != NO_ROW
        if degree > limit:
            for slot in range(degree):
                prefetch(space.vectors, edges[node, slot])
            for slot in range(degree):
                keys[slot] = make_key(between(space, node, edges[node, slot]), edges[node, slot])
            diverse_prune(space, pruning, keys, degree, edges[node])


@inline
def _adopt_descendants(edges: Rows, parents: Rows, stack: Rows, root: int) -> None:
    """Extend the tree of reachable nodes to all that `root` leads to."""
    stack[0] = root
    height = 1
    while height:
        height -= 1
        node = stack[height]
        for slot in range(edges.shape[1]):
            child = edges[node, slot]
            if child != NO_ROW and parents[child] == NO_ROW:
                parents[child] = node
                stack[height] = child
                height += 1


@inline
def _spare_slot(edges: Rows, parents: Rows, node: int) -> int:
    """A free slot, or else the last edge that the tree does not need, or else `NO_ROW`."""
    spare = NO_ROW
    for slot in range(edges.shape[1]):
        if edges[node, slot] == NO_ROW:
            return slot
        if parents[edges[node, slot]] != node:
            spare = slot
    return spare


@kernel
def link_stranded(
    space: Space,
    links: Links,
    edges: Rows,
    scratch: Scratch,
    nodes: Rows,
    parents: Rows,
    no_codes: Rows,
    list_size: int,
) -> None:
    """Give each of `nodes` that the start does not lead to an edge from a near one that it does.

    `parents` holds a tree of paths from the start. No edge of it is ever replaced.
    """
    for row in nodes:
        if parents[row] != NO_ROW:
            continue
        host = row
        if row != links.start:
            weight = _take_as_query(space, scratch, row)
            size, _, _ = diverse_search(
                space, links, scratch, weight, _FALSE, no_codes, list_size, list_size
            )
            for tried in range(size + len(edges)):
                # Past the end of the list, go down the tree: a leaf always has a spare slot.
                host = scratch.rows[tried] if tried < size else edges[host, 0]
                slot = _spare_slot(edges, parents, host)
                if slot != NO_ROW:
                    edges[host, slot] = row
                    break
        parents[row] = host
        _adopt_descendants(edges, parents, scratch.rows, row)
