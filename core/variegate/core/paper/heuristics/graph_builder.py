"""The paper's DiverseIndex."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.workers import Progress, core_count, no_progress, run_chunks
from variegate.core.paper.heuristics.graph import NO_CODES, Graph
from variegate.core.paper.heuristics.link_steps import Rows, link_back, link_out, link_stranded
from variegate.core.paper.heuristics.prune import Pruning
from variegate.core.paper.heuristics.scratch import ScratchPool
from variegate.core.paper.paper_structs import NO_ROW, Links, Space, read_only
from variegate.core.paper.space import estimate_medoid, item_space, search_space, weigh

DEFAULT_ALPHA = 1.2
"""DiskANN's usual value; the paper names none."""
_SLACK = 1.3
"""How far past R a node's degree may grow before it is pruned, as in DiskANN's code."""
_CHUNK = 32
_NO_ROWS = np.empty(0, np.int32)


def build_graph(
    vectors: NDArray[Any],
    metric: str,
    codes: NDArray[np.int32] | None,
    *,
    degree: int = 64,
    list_size: int = 200,
    alpha: float | None = None,
    m: int = 10,
    threads: int | None = None,
    seed: int = 0,
    progress: Progress = no_progress,
) -> Graph:
    """Build the graph from checked arguments. With m = 1, or no colours, it is plain Vamana."""
    count = len(vectors)
    space = search_space(vectors, weigh(vectors, metric), metric)
    if count == 0:
        return Graph(space, np.empty((0, 1), np.int32), _NO_ROWS, 0)
    if codes is None or m == 1 or not codes.any():
        codes, m = NO_CODES, 1
    edges, originals, start = diverse_index(
        item_space(space),
        read_only(codes.astype(np.int32, copy=False)),
        alpha=DEFAULT_ALPHA if alpha is None else float(alpha),
        list_size=int(min(list_size, count)),
        degree=int(min(degree, count)),
        m=int(min(m, count)),
        threads=threads or core_count(),
        seed=seed,
        progress=progress,
    )
    return Graph(space, edges, originals, start)


def diverse_index(
    space: Space,
    codes: Rows,
    *,
    alpha: float,
    list_size: int,
    degree: int,
    m: int,
    threads: int,
    seed: int,
    progress: Progress,
) -> tuple[Rows, Rows, int]:
    """DiverseIndex(P, α, L, R, m). Returns the edges, each item's node, and the start node.

    Departures from the pseudocode:

    - Items go in in a seeded random order, in batches. A batch searches the graph as it stood,
      and then its back edges are added, each node's by one thread. So there are no locks, and
      the graph is the same for any number of threads.
    - A node is pruned when it passes 1.3 R edges, not at each one past R, and to R at the end.
    - An item at distance 0 from a node becomes that node's copy, and has no edges.
    - Pruning can take a node's last way in. A final pass links any such node again.
    """
    count = len(space.vectors)
    order = np.random.default_rng(seed).permutation(count).astype(np.int32)
    medoid = estimate_medoid(space, order)
    order[[0, medoid]] = order[[medoid, 0]]
    roomy_degree = int(degree * _SLACK)
    edges = np.full((count, roomy_degree + 1), NO_ROW, np.int32)
    originals = np.arange(count, dtype=np.int32)
    links = Links(read_only(edges), read_only(_NO_ROWS), int(order[0]))
    k_prime = max(1, list_size // m)
    pool = ScratchPool(space.vectors)

    def pruning() -> Pruning:
        keys, kept = np.empty(roomy_degree + 1, np.int64), np.empty(degree, np.int64)
        return Pruning(codes, alpha, degree, m, keys, kept, np.empty(m, np.int32))

    def add_out_edges(batch: Rows, start: int, stop: int) -> None:
        scratch, rows = pool.take(), batch[start:stop]
        link_out(space, links, edges, scratch, pruning(), rows, originals, k_prime, list_size)
        pool.give_back(scratch)

    def add_back_edges(batch: Rows, start: int, stop: int) -> None:
        outward = edges[batch, :degree]
        mine = (start <= outward) & (outward < stop)
        sources = np.repeat(batch, mine.sum(axis=1))
        link_back(space, edges, pruning(), sources, outward[mine], roomy_degree)

    def trim(start: int, stop: int) -> None:
        targets = np.arange(start, stop, dtype=np.int32)
        link_back(space, edges, pruning(), np.full_like(targets, NO_ROW), targets, degree)

    for done, batch in _batches(order):
        workers = threads if len(batch) > _CHUNK else 1
        run_chunks(partial(add_out_edges, batch), len(batch), _CHUNK, workers)
        run_chunks(partial(add_back_edges, batch), count, -(-count // workers), workers)
        progress("Linking the graph", done, count)
    run_chunks(trim, count, 16 * _CHUNK, threads, "Pruning the graph", progress)

    final = np.ascontiguousarray(edges[:, :degree])
    links = links._replace(edges=read_only(final))
    nodes = order[originals[order] == order]
    parents = np.full(count, NO_ROW, np.int32)
    scratch = pool.take()

    def reconnect(start: int, stop: int) -> None:
        link_stranded(space, links, final, scratch, nodes[start:stop], parents, NO_CODES, list_size)

    run_chunks(reconnect, len(nodes), 64 * _CHUNK, 1, "Connecting the graph", progress)
    return final, originals, links.start


def _batches(order: Rows) -> Iterator[tuple[int, Rows]]:
    """Each batch after the start node, with the count of items in the graph once it is in.

    Items of one batch cannot see each other, so it stays small beside the graph.
    """
    done = 1
    while done < len(order):
        batch = order[done : done + max(1, min(done // 16, len(order) // 50))]
        done += len(batch)
        yield done, batch
