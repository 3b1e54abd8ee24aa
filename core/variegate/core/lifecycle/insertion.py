"""Link items into the graph: search it for each, prune what is found, and link back.

A build, an upsert and a field's colour links all come this way.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.distance import load_row
from variegate.core.compiled.jit import call_at, kernel
from variegate.core.compiled.meter import UNLIMITED
from variegate.core.compiled.structs import address_of, as_floats, as_ints
from variegate.core.compiled.workers import Progress, no_progress, run_chunks
from variegate.core.graph.clustering import RowList
from variegate.core.graph.codebook import between_items
from variegate.core.graph.graph_structs import DEGREE, Estimator, Shortlist
from variegate.core.graph.links import Linker, link_both_ways, links_of, open_linker, propose, prune
from variegate.core.query.kernel import search_address
from variegate.core.query.plan import make_plan
from variegate.core.query.request import Request
from variegate.core.query.runner import Runner
from variegate.core.query.search_structs import BY_GRAPH, Effort, open_plan, open_scratch
from variegate.core.state.item_graph import PLAIN
from variegate.core.state.snapshot import Snapshot

_NEIGHBORS, _NEIGHBORING_COLORS = 128, 48
_PLAIN_PRUNING, _COLOR_PRUNING = (24, 1.05), (24, 1.2)
"""As `kept` and `alpha_squared` in `Linker`."""
_MOST_CANDIDATES = 256
_PLAIN_EFFORT = Effort(BY_GRAPH, budget=1e6)
_COLOR_EFFORT = Effort(BY_GRAPH, -0.05, 0.0, 0.15, budget=4e4)
_BATCH_SHARE, _SMALLEST_BATCH, _LARGEST_BATCH = 32, 32, 1 << 16
"""A batch's items do not see each other's links, so it is a small share of those before it."""
_ROWS_PER_CALL = 256


@kernel
def _choose_links(
    search: int,
    plan_address: int,
    scratch_address: int,
    linker_address: int,
    query: NDArray[np.float32],
    rows: NDArray[np.int32],
    chosen: NDArray[np.int32],
) -> None:
    linker, pool = open_linker(linker_address), open_scratch(scratch_address).pool
    vectors, found = open_plan(plan_address).rules.items.vectors, pool.candidates
    for number in range(len(rows)):
        row = rows[number]
        load_row(vectors, row, pool.probe)
        for i in range(vectors.dimension):
            query[i] = pool.probe.exact[i]
        call_at(
            search, (plan_address, scratch_address, address_of(as_floats(query), 0), 0, UNLIMITED)
        )
        step = found.count // _MOST_CANDIDATES + 1  # Many only where they are copies.
        for place in range(0, found.count, step):
            propose(linker, row, found.rows[place])
        for place in range(DEGREE):
            propose(linker, row, links_of(linker.links, row)[place])
        prune(linker, row, as_ints(chosen[number]))


def linker_for(snapshot: Snapshot, name: str) -> Linker:
    graph = snapshot.linked_graph
    colors = 0 if name == PLAIN else snapshot.fields_by_name[name].codes.values.ctypes.data
    pruning = _PLAIN_PRUNING if name == PLAIN else _COLOR_PRUNING
    candidates = Shortlist.of(_MOST_CANDIDATES + DEGREE)
    tables = graph.codes, graph.links[name], graph.is_linked
    return Linker(graph.codebook, *tables, colors, *pruning, Estimator.of(1), candidates)


class _Table:
    """One table of links, and the search that finds its candidates among the linked rows."""

    def __init__(self, snapshot: Snapshot, runner: Runner, name: str, threads: int) -> None:
        self._snapshot, self._runner, self._name, self._threads = snapshot, runner, name, threads
        request, effort = Request(_NEIGHBORS), _PLAIN_EFFORT
        if name != PLAIN:
            cap = snapshot.field_names.index(name), 1
            request, effort = Request(_NEIGHBORING_COLORS, (cap,)), _COLOR_EFFORT
        graph = snapshot.graph_view
        assert graph is not None
        graph = replace(
            graph,
            codebook=between_items(graph.codebook),
            unlinked_count=0,
            linked_count=np.zeros(1, np.int64),
        )
        self._plan = make_plan(snapshot, request).but(
            graph, graph=graph.address, effort=effort.address, must_scan=0, ends_at_pool=1
        )

    def insert(self, rows: RowList) -> None:
        chosen, snapshot = np.empty((len(rows), DEGREE), np.int32), self._snapshot

        def choose(start: int, stop: int) -> None:
            loan, linker = self._runner.borrow(self._plan.room), linker_for(snapshot, self._name)
            query = np.empty(snapshot.items.vectors.dimension, np.float32)
            addresses = self._plan.address, loan.scratch.address, linker.address
            _choose_links(search_address(), *addresses, query, rows[start:stop], chosen[start:stop])
            self._runner.give_back(loan)

        def link(part: int, _: int) -> None:
            linker = linker_for(snapshot, self._name)
            link_both_ways(linker.address, rows, chosen, part, parts)

        parts = min(self._threads, len(rows) // _SMALLEST_BATCH + 1)
        run_chunks(choose, len(rows), min(-(-len(rows) // parts), _ROWS_PER_CALL), parts)
        run_chunks(link, parts, 1, parts)


def insert(
    snapshot: Snapshot,
    runner: Runner,
    rows: RowList,
    names: list[str],
    linked_count: int,
    threads: int,
    progress: Progress = no_progress,
) -> None:
    """Link these live rows, in order, in the named tables, which have `linked_count` others."""
    is_linked, done = snapshot.linked_graph.is_linked, 0
    snapshot = replace(snapshot, items=replace(snapshot.items, alive=is_linked, dead_count=1))
    tables = [_Table(snapshot, runner, name, threads) for name in names]
    stage = "Linking" if PLAIN in names else "Linking colours"
    while done < len(rows):
        progress(stage, done, len(rows))
        size = min(max((linked_count + done) // _BATCH_SHARE, _SMALLEST_BATCH), _LARGEST_BATCH)
        # In the order of rows, one search finds in the cache what the last one read.
        batch, done = np.sort(rows[done : done + size]).astype(np.int32), done + size
        is_linked[batch] = 1
        for table in tables:
            table.insert(batch)
    progress(stage, len(rows), len(rows))
