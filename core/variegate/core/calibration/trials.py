"""Calibration's queries, and their answers at any effort."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.limits import MAX_MAGNITUDE, MIN_MAGNITUDE
from variegate.core.compiled.meter import NO_LEASH
from variegate.core.compiled.workers import run_chunks
from variegate.core.items.vectors import vectors_at
from variegate.core.query.plan import make_plan
from variegate.core.query.request import Request
from variegate.core.query.runner import Answers, Runner
from variegate.core.query.search_structs import BY_CELLS, BY_GRAPH, HIT_COUNT, Effort
from variegate.core.recall.compare import shares_missed
from variegate.core.state.snapshot import Snapshot

MAX_SAMPLE_QUERIES = 2000
_OWN_QUERIES = 800
_HIDDEN_NEIGHBORS, _COPY_GAP = 200, 0.6
_EDGE_RANK = 10
"""A query is far if its neighbour of this rank is."""
NEAR, FAR, HOLE, BLEND, STRANGER = range(5)
"""The kinds of query."""
_MIXED = 8
_FEWEST_PER_THREAD = 16

TRUTH = Effort(BY_CELLS, 3.0, 3.0, 3.0, margin=3.5)
"""It skips only cells that lie so far off that an item would have to be three radii out."""
_ROUGH = Effort(BY_GRAPH, 0.05, 0.2, margin=1.0, budget=1e7)


@dataclass(frozen=True)
class Sample:
    """Queries, the sorted rows that each must not find, and the kind of query that each is.

    The recall must be met by every kind alone, or easy queries would carry the average.
    """

    queries: NDArray[np.float32]
    hidden_rows: NDArray[np.int64]
    kinds: NDArray[np.int64]

    @classmethod
    def of(cls, queries: NDArray[np.float32]) -> "Sample":
        count = len(queries)
        return cls(np.array(queries), np.empty((count, 0), np.int64), np.zeros(count, np.int64))

    @classmethod
    def of_items(cls, snapshot: Snapshot, rng: np.random.Generator) -> "Sample":
        """Each is left out of its own search."""
        count = min(_OWN_QUERIES, snapshot.live_count // 4)
        rows = rng.choice(snapshot.live_rows(), count, replace=False).astype(np.int64)
        queries = vectors_at(snapshot.items.vectors, rows).astype(np.float32)
        return replace(cls.of(queries), hidden_rows=rows[:, None].copy())

    def with_more(self, queries: NDArray[Any], hidden_rows: NDArray[Any], kind: Any) -> "Sample":
        return Sample(
            np.vstack([self.queries, queries]),
            np.vstack([self.hidden_rows, hidden_rows]),
            np.append(self.kinds, np.broadcast_to(kind, len(queries))),
        )

    def __getitem__(self, which: Any) -> "Sample":
        return Sample(self.queries[which], self.hidden_rows[which], self.kinds[which])

    def __len__(self) -> int:
        return len(self.queries)


@dataclass(frozen=True)
class Trials:
    snapshot: Snapshot
    runner: Runner
    threads: int

    def run(self, request: Request, effort: Effort, sample: Sample) -> Answers:
        plan = make_plan(self.snapshot, request).but(effort, effort=effort.address)
        parts: dict[int, Answers] = {}

        def work(start: int, stop: int) -> None:
            part = sample[start:stop]
            parts[start] = self.runner.run(plan, part.queries, NO_LEASH, part.hidden_rows)

        chunk = max(-(-len(sample) // self.threads), _FEWEST_PER_THREAD)
        run_chunks(work, len(sample), chunk, self.threads)
        return joined([parts[start] for start in sorted(parts)])

    def sorted_into_kinds(self, sample: Sample) -> Sample:
        """The farthest quarter of the queries, some of the rest, and some made from them.

        An item's near copies would make it a far easier query than users will bring, so they are
        hidden with it. In a hole all its neighbours are, as by a filter or by earlier pages.
        """
        own_rows, queries = sample.hidden_rows, sample.queries
        around = self.run(Request(_HIDDEN_NEIGHBORS), _ROUGH, sample).rows_and_colors[0]
        hidden = np.full_like(around, around.min(), np.int64)
        if own_rows.size:
            hidden = np.where(list(map(self._are_copies, queries, around)), around, own_rows)
        sample = replace(sample, hidden_rows=np.sort(np.hstack([own_rows, hidden])))
        edges = self.run(Request(_EDGE_RANK), _ROUGH, sample).distances[:, -1]
        sample = replace(sample, kinds=np.where(edges > np.quantile(edges, 0.75), FAR, NEAR))
        most = len(sample) // 5 if own_rows.size else len(sample)
        holes = np.sort(np.hstack([own_rows, around]))[: len(sample) // 5]
        made = sample.with_more(queries[: len(holes)], holes, HOLE)
        sample = _with_made_up(made, most) if own_rows.size else made
        kinds = sample.kinds
        # In turn, so that every beginning of the sample is a fair mix.
        turns = [np.flatnonzero(kinds == kind)[:most] for kind in np.unique(kinds)]
        order = np.argsort(np.concatenate([np.linspace(0, 1, len(turn)) for turn in turns]))
        return sample[np.concatenate(turns)[order]]

    def _are_copies(self, query: NDArray[np.float32], rows: NDArray[np.int32]) -> NDArray[np.bool_]:
        """Which of a query's neighbours are far nearer to it than the farthest of them."""
        is_cosine = self.snapshot.options.metric == "cosine"
        near = vectors_at(self.snapshot.items.vectors, rows)
        apart = distances_between(query[None], near, "cosine" if is_cosine else "l2")
        return np.asarray(apart <= _COPY_GAP ** (1 + is_cosine) * apart.max())


def _with_made_up(sample: Sample, count: int) -> Sample:
    """Users' queries may lie between two clusters of items, or in one that has no items."""
    rng, queries = np.random.default_rng(0), sample.queries
    parts = queries[rng.integers(len(queries), size=(_MIXED, count))]
    center = np.median(queries, axis=0)
    strangers = center + (parts[::2].sum(axis=0) - parts[1::2].sum(axis=0)) / np.sqrt(_MIXED)
    made = np.vstack([(queries[:count] + parts[0]) / 2, strangers], dtype=np.float32)
    largest = np.abs(made).max(axis=1, keepdims=True)
    made = np.where((largest >= MIN_MAGNITUDE) & (largest <= MAX_MAGNITUDE), made, queries[0])
    hidden = np.broadcast_to(sample.hidden_rows[:1, :1], (2 * count, sample.hidden_rows.shape[1]))
    return sample.with_more(made, hidden, np.repeat([BLEND, STRANGER], count))


def joined(parts: list[Answers]) -> Answers:
    """The queries of each in turn, with as many hits as the narrowest has room for."""
    width = min(part.ids.shape[1] for part in parts)
    return Answers(
        np.vstack([part.ids[:, :width] for part in parts]),
        np.vstack([part.distances[:, :width] for part in parts]),
        np.hstack([part.rows_and_colors[..., :width] for part in parts]),
        np.vstack([part.reports for part in parts]),
        np.vstack([part.scores[:, :width] for part in parts]),
    )


def misses(found: Answers, truth: Answers, which: Any, k: int) -> NDArray[np.float64]:
    """For each of `found`, which answers `which` of the queries that `truth` does."""

    def ranked_by(answers: Answers) -> NDArray[np.float64]:
        return answers.scores if answers.scores.size else answers.distances.astype(np.float64)

    out, counts = np.empty(len(found.reports)), found.reports[:, HIT_COUNT].astype(np.int64)
    true_counts = np.minimum(truth.reports[which, HIT_COUNT], k).astype(np.int64)
    with np.errstate(invalid="ignore"):  # What lies beyond the hits may be anything.
        shares_missed(ranked_by(found), counts, ranked_by(truth)[which], true_counts, out)
    return out


def distances_between(left: NDArray[Any], right: NDArray[Any], metric: str) -> NDArray[np.float64]:
    left, right = left.astype(np.float64), right.astype(np.float64)
    if metric == "l2":
        return np.asarray(np.linalg.norm(left - right, axis=1))
    lengths = np.maximum(np.linalg.norm(left, axis=1) * np.linalg.norm(right, axis=1), 1e-300)
    return np.asarray(np.maximum(1 - (left * right).sum(axis=1) / lengths, 0.0))
