"""Run a plan's kernel in pooled scratch memory."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.layout import Plan
from variegate.core.compiled.scratch import Crowd, Scratch
from variegate.core.query import kernel as search
from variegate.core.state.snapshot import Snapshot

_NO_ROWS = np.empty(0, np.int32)
_NO_SCORES = np.empty((0, 0))
_KEEP_BELOW = 1 << 20
"""Scratch that a deep walk over more rows than this has touched is freed, not pooled."""


class Answers(NamedTuple):
    """A row per query, valid up to its hit count."""

    ids: NDArray[np.int64]
    distances: NDArray[np.float32]
    rows_and_colors: NDArray[np.int32]
    reports: NDArray[np.float64]
    scores: NDArray[np.float64] = _NO_SCORES
    """Only under a boost."""


class BadQueryError(Exception):
    """The kernel refused the query of this number."""


class Runner:
    """Serves every version of one index. It holds as much scratch as searches have run at once."""

    def __init__(self) -> None:
        self._idle: list[tuple[Scratch, int, int, int, int]] = []

    def _scratch_for(self, snapshot: Snapshot, plan: Plan) -> tuple[Scratch, int, int, int, int]:
        lanes, colors, cells = snapshot.scratch_needs
        hits = plan.due + plan.shown_count if plan.crowd_limit else 0
        try:
            entry = self._idle.pop()
        except IndexError:
            pass
        else:
            if entry[1] >= lanes and entry[2] >= colors and entry[3] >= cells and entry[4] >= hits:
                return entry
        # With room to spare, so that it outlasts many writes.
        lanes, colors, hits = lanes * 5 // 4 + 4096, colors * 5 // 4 + 256, max(hits, 128)
        crowd = Crowd.of(hits, snapshot.items.diversity.dimension)
        scratch = Scratch.of(snapshot.items.vectors.dimension, cells, lanes, colors, crowd)
        return scratch, lanes, colors, cells, hits

    def run(
        self,
        snapshot: Snapshot,
        plan: Plan,
        queries: NDArray[np.float32],
        own_rows: NDArray[np.int32] = _NO_ROWS,
    ) -> Answers:
        """`queries` must be contiguous, writable and of the index's dimension."""
        shape = (len(queries), plan.due)
        answers = Answers(
            np.empty(shape, np.int64),
            np.empty(shape, np.float32),
            np.empty((2, *shape), np.int32),
            np.empty((len(queries), search.REPORT_SIZE)),
            np.empty(shape) if plan.boost.count else _NO_SCORES,
        )
        entry = self._scratch_for(snapshot, plan)
        refused = search.search(plan.address, entry[0].address, queries, own_rows, *answers)
        is_deep = plan.scan_rows and (plan.crowd_limit or plan.cap_count > 1)
        if not (is_deep and snapshot.live_count > _KEEP_BELOW):
            self._idle.append(entry)
        if refused >= 0:
            raise BadQueryError(refused)
        return answers
