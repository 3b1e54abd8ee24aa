"""Do ahead of time what would otherwise stall the first request of its kind."""

import functools
from dataclasses import replace

import numpy as np

from variegate.core.compiled.item_structs import Probe
from variegate.core.compiled.meter import NO_LEASH, Meter
from variegate.core.compiled.workers import no_progress
from variegate.core.graph.clustering import Encoder
from variegate.core.graph.links import mend_links
from variegate.core.items.columns import ColorColumn
from variegate.core.items.options import Options
from variegate.core.lifecycle.builder import Catalogue, snapshot_of
from variegate.core.lifecycle.insertion import insert, linker_for
from variegate.core.lifecycle.refit import codebook_for, no_links, unlinked_graph
from variegate.core.query.interests import search_any
from variegate.core.query.plan import make_plan
from variegate.core.query.request import Request
from variegate.core.query.runner import Runner
from variegate.core.rules.spread import spread_out
from variegate.core.state.attributes import AttributeColumns
from variegate.core.state.item_graph import PLAIN
from variegate.core.state.snapshot import Snapshot


@functools.cache
def _compile_shared_kernels() -> None:
    """Those of writes and of the radius rule, on two items. One copy of each serves every index."""
    rows, rng = np.arange(2, dtype=np.int32), np.random.default_rng(0)
    colors, numbers = {"c": ColorColumn(rows * 0, [""])}, AttributeColumns({"n": np.zeros(2)})
    catalogue = Catalogue(np.eye(2, dtype=np.float32), None, np.arange(2), None, colors, numbers)
    snapshot = snapshot_of(catalogue, 0, Options(), rows)
    vectors = snapshot.items.vectors
    codebook = codebook_for(vectors, rows, rng)
    encoder = Encoder(vectors, codebook, np.empty((2, codebook.width), np.uint8))
    graph = unlinked_graph(encoder, encoder.cluster(rows, rng, no_progress), rows, rows * 0)
    snapshot = snapshot.with_graph(replace(graph, links={PLAIN: no_links(2)}))
    snapshot.linked_graph.moved(vectors, rows, rows, ())
    insert(snapshot, Runner.of(snapshot.items), rows, [PLAIN], 0, 1)
    linker, probe, meter = linker_for(snapshot, PLAIN), Probe.of(2), Meter()
    mend_links(linker.address, 0, 2, np.zeros(2, bool))
    tables = np.empty((2, 2)), np.empty((2, 2)), np.empty(2, np.int32)
    spread_out(vectors.address, probe.address, meter.address, rows, 0, 0, 1, 1, 0, *tables)
    snapshot.fields[0].vocabulary.codes_of([""])


def warm_up(runner: Runner, snapshot: Snapshot) -> None:
    _compile_shared_kernels()
    query = np.ones((1, snapshot.items.vectors.dimension), np.float32)
    runner.run(make_plan(snapshot, Request(1)), query)
    search_any(runner, snapshot, Request(1, other_queries=query), query, NO_LEASH)
    snapshot.attributes.columns(slice(0))
    snapshot.identity.rows_of(np.zeros(1, np.int64))
    if snapshot.keys is not None:
        snapshot.identity.integers([""], "ids")
    if snapshot.paper_graph is not None:
        snapshot.paper_graph.warm_up()
