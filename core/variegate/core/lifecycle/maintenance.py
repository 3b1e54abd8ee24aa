"""What follows writes, in steps so short that the next write hardly waits. Searches never do.

Each gives the version to go on with, or None if it had nothing to do.
"""

from dataclasses import replace

import numpy as np

from variegate.core.graph.clustering import Encoder, cell_size
from variegate.core.graph.links import mend_links
from variegate.core.lifecycle.insertion import insert, linker_for
from variegate.core.query.runner import Runner
from variegate.core.state.item_graph import PLAIN
from variegate.core.state.snapshot import Snapshot

_ROWS_LINKED, _ROWS_MENDED, _ROWS_RECLUSTERED = 128, 1 << 14, 1024
"""In a step, on each thread."""
_DEAD_SHARE = 32
"""Mending reads every link, so it waits until one row in so many has died."""
_WIDE_CELL = 2.0
DUE_SHARE, DUE_ROWS = 0.2, 5_000


def compaction_due_at(item_count: int) -> float:
    """How many rows may be written before a folder is saved, or the paper's graph built again.

    A share of the index, so that the work is constant per write.
    """
    return max(DUE_ROWS, DUE_SHARE * item_count)


def linked(snapshot: Snapshot, runner: Runner, threads: int) -> Snapshot | None:
    """Link some of the rows that wait."""
    graph = snapshot.item_graph
    if graph is None or not len(backlog := graph.backlog):
        return None
    if not graph.links[PLAIN].flags.writeable:
        return snapshot.with_graph(graph.with_room(0))
    rows, before = backlog[: _ROWS_LINKED * threads**2], snapshot.live_count - len(backlog)
    insert(snapshot, runner, rows, list(graph.links), before, threads)
    graph.linked_count[0] += len(rows)
    return snapshot


def _reclustered(snapshot: Snapshot) -> Snapshot | None:
    """Move, split or retire some cells that no longer fit, and put their items in the nearest."""
    graph, size = snapshot.item_graph, cell_size(snapshot.live_count)
    if graph is None:
        return None
    # The first items of a new topic widen the old cells that they join, until it has its own.
    is_wide = graph.radii[: len(graph.cells.sizes)] > _WIDE_CELL * graph.typical_radius
    if not len(unfit := graph.cells.unfit(size, is_wide)):
        return None
    graph = graph.with_room(0)
    sizes, vectors = graph.cells.sizes[unfit], snapshot.items.vectors
    unfit = unfit[np.cumsum(sizes) - sizes < _ROWS_RECLUSTERED]
    rows = graph.cells.rows(unfit)
    parts = np.split(rows, np.cumsum(graph.cells.sizes[unfit])[:-1])
    members = dict(zip(unfit.tolist(), parts, strict=True))
    before = graph.cells.centroids
    after = Encoder(vectors, graph.codebook, graph.codes).reclustered(before, members, size)
    graph = replace(graph, cells=graph.cells.with_centroids(after))
    churn = graph.cells.churn.copy()
    churn[unfit] = churn[np.flatnonzero(graph.cells.sizes == 0)] = 0
    graph = graph.moved(vectors, rows, rows, snapshot.attributes.numbers)
    # Only writes make a cell due, or two cells might pass their items back and forth for good.
    return snapshot.with_graph(replace(graph, cells=replace(graph.cells, churn=churn)))


def mended(snapshot: Snapshot) -> Snapshot | None:
    """Take the links to dead rows out of some rows."""
    recycler, graph, row_count = snapshot.recycler, snapshot.item_graph, snapshot.items.row_count
    if recycler.cursor is None:
        if recycler.unmended_count <= (0 if recycler.is_hurried else row_count // _DEAD_SHARE):
            return None
        recycler.start_mending()
    start = recycler.cursor or 0
    recycler.cursor = stop = min(start + _ROWS_MENDED, row_count)
    if graph is not None:
        is_weak = np.zeros(stop - start, bool)
        for name in graph.links:
            linker = linker_for(snapshot, name)
            mend_links(linker.address, start, stop, is_weak)
        if is_weak.any():
            weak = np.setdiff1d(np.flatnonzero(is_weak) + start, graph.backlog)
            snapshot = snapshot.with_graph(graph.with_backlog(np.append(graph.backlog, weak)))
    if stop == row_count:
        recycler.end_mending()
    return snapshot


def step(snapshot: Snapshot, runner: Runner, threads: int) -> Snapshot | None:
    return mended(snapshot) or _reclustered(snapshot) or linked(snapshot, runner, threads)
