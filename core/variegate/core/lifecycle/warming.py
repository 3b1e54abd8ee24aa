"""Do ahead of time what would otherwise stall the first request of its kind."""

import functools

import numpy as np

from variegate.core.compiled.layout import Probe
from variegate.core.compiled.meter import Meter
from variegate.core.items.vectors import as_rows
from variegate.core.query.plan import make_plan
from variegate.core.query.request import Request
from variegate.core.query.runner import Runner
from variegate.core.rules.spread import spread_out
from variegate.core.sources.making.clustering import Clusterer
from variegate.core.sources.making.layers import fit_projection
from variegate.core.state.snapshot import Snapshot
from variegate.core.state.vocabulary import Vocabulary


@functools.cache
def _compile_shared_kernels() -> None:
    """Those of writes and of the radius rule. One copy of each serves every index."""
    vectors, rng = np.eye(2, dtype=np.float32), np.random.default_rng(0)
    rows, probe = np.arange(2, dtype=np.int32), Probe.of(2)
    clusterer, meter = (
        Clusterer(as_rows(vectors, "l2"), fit_projection(vectors, "l2", rng)),
        Meter(),
    )
    clusterer.append(clusterer.train(rows, rng, ""), rows)
    tables = np.empty((2, 2)), np.empty((2, 2))
    spread_out(
        clusterer.vectors.address,
        probe.address,
        meter.address,
        rows,
        0,
        0,
        1,
        1,
        0,
        *tables,
        np.empty(2, np.int32),
    )


def warm_up(runner: Runner, snapshot: Snapshot) -> None:
    _compile_shared_kernels()
    query = np.ones((1, snapshot.items.vectors.dimension), np.float32)
    runner.run(make_plan(snapshot, Request(1)), query)
    Vocabulary.of([""]).codes_of([""])
    snapshot.attributes.columns(slice(0))
    snapshot.identity.rows_of(np.zeros(1, np.int64))
    if snapshot.keys is not None:
        snapshot.identity.integers([""], "ids")
    if snapshot.graph is not None:
        snapshot.graph.warm_up()
