"""Measure, as an index is built, how much effort each kind of search needs for each recall."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.lanes import LANES
from variegate.core.compiled.layout import UNBOUNDED
from variegate.core.compiled.meter import NO_LEASH
from variegate.core.compiled.workers import Progress, run_chunks
from variegate.core.items.vectors import vectors_at
from variegate.core.paper import Graph
from variegate.core.query.by_paper import default_list_size
from variegate.core.query.layout import ESTIMATE_COUNT, HIT_COUNT
from variegate.core.query.pacing import heavy_search, pace_of
from variegate.core.query.plan import make_plan
from variegate.core.query.request import Request
from variegate.core.query.runner import Answers, Runner
from variegate.core.recall import effort
from variegate.core.recall.compare import shares_missed
from variegate.core.recall.effort import MISS_LEVELS, Calibration, Curve, Reaches, margin_for
from variegate.core.sources.making.layers import RowList
from variegate.core.state.snapshot import Snapshot

MAX_SAMPLE_QUERIES = 2000
_QUERY_SHARES = {1: 1.0, 10: 1.0, 100: 0.4, 1000: 0.03}
"""Of the sample, by k: an answer with more hits tells more."""
_FEWEST_QUERIES, _FEWEST_OF_A_KIND = 32, 16
_STANDARD_ERRORS = 1.3
_HEADROOM = 1.04
"""Both keep recall above its target on queries that calibration has not seen."""
_LEAST_START, _WIDEST_START = -0.4, 0.8
_FIRST_STEP, _LONGEST_STEP, _MOST_RUNGS = 0.05, 0.1, 20
_TRUTH = Reaches(UNBOUNDED, UNBOUNDED, margin=3.2)
_ROUGH = Reaches(0.16, 0.16, margin=1.5)
_NO_CAUTION = (-1e9, -1e9)
"""The reach must do alone: the other judge is for what calibration has not seen."""
_HIDDEN_NEIGHBORS, _COPY_GAP = 200, 0.6
_EDGE_RANK = 10
"""A query is far if its neighbour of this rank is."""
_FEW_HITS = 10
_NEIGHBOR_RANKS = (1, 10, 100)
_SEPARATION_RANKS = (2, 50)
_GRAPH_QUERIES = 100


def sample_size(item_count: int) -> int:
    return min(max(item_count // 100, 600), MAX_SAMPLE_QUERIES, item_count // 4)


@dataclass(frozen=True)
class _Sample:
    """Queries, the sorted rows that each must not find, and the kind of query that each is.

    The recall must be met by every kind alone, or easy queries would carry the average.
    """

    queries: NDArray[np.float32]
    hidden_rows: NDArray[np.int64]
    kinds: NDArray[np.int64]

    @classmethod
    def of(cls, queries: NDArray[np.float32], own_rows: RowList | None = None) -> "_Sample":
        hidden = np.empty((0, len(queries))) if own_rows is None else own_rows[None]
        return cls(queries, hidden.T.astype(np.int64, order="C"), np.zeros(len(queries), np.int64))

    def __getitem__(self, which: Any) -> "_Sample":
        return _Sample(self.queries[which], self.hidden_rows[which], self.kinds[which])

    def __len__(self) -> int:
        return len(self.queries)


def _misses(found: Answers, truth: Answers, which: Any, k: int) -> NDArray[np.float64]:
    out = np.empty(len(found.reports))
    found_counts = found.reports[:, HIT_COUNT].astype(np.int64)
    truth_counts = np.minimum(truth.reports[which, HIT_COUNT], k).astype(np.int64)
    shares_missed(found.distances, found_counts, truth.distances[which], truth_counts, out)
    return out


def _worst_miss(misses: NDArray[np.float64], kinds: NDArray[np.int64], lump: float) -> float:
    """A rate that no kind of query is likely to exceed, by Wilson's interval.

    `lump` is the share of an answer that one slip costs: all of it, where its hits are copies.
    """

    def bound(one: NDArray[np.float64]) -> float:
        unseen = _STANDARD_ERRORS**2 * lump / (2 * len(one))
        error = _STANDARD_ERRORS * one.std() / math.sqrt(len(one))
        return float(one.mean() + unseen + math.hypot(error, unseen))

    parts = [misses[kinds == kind] for kind in np.unique(kinds)]
    return _HEADROOM * max(
        map(bound, parts if min(map(len, parts)) >= _FEWEST_OF_A_KIND else [misses])
    )


class _Calibrator:
    def __init__(self, snapshot: Snapshot, sample: _Sample, threads: int) -> None:
        self._snapshot, self._sample, self._threads = snapshot, sample, threads
        self._plain_sample = sample
        self._runner = Runner.of(snapshot.items)

    def sample_for(self, k: int, share: float = 1.0) -> _Sample:
        full = max(len(self._sample), 3 * sample_size(self._snapshot.live_count) // 4)
        return self._sample[: max(int(full * _QUERY_SHARES[k] * share), _FEWEST_QUERIES)]

    def run(self, request: Request, tried: Reaches, sample: _Sample) -> Answers:
        plan = make_plan(
            self._snapshot, request, pace_of(self._snapshot, request.k, tried, _NO_CAUTION)
        )
        parts: dict[int, Answers] = {}

        def work(start: int, stop: int) -> None:
            part = sample[start:stop]
            parts[start] = self._runner.run(plan, part.queries, NO_LEASH, part.hidden_rows)

        run_chunks(work, len(sample), -(-len(sample) // (2 * self._threads)), self._threads)
        ids, distances, rows, reports = zip(
            *(parts[start][:4] for start in sorted(parts)), strict=True
        )
        return Answers(np.vstack(ids), np.vstack(distances), np.hstack(rows), np.vstack(reports))

    def _effort(self, request: Request, reach: float, miss: float) -> Reaches:
        """The effort to try at a reach that should miss about `miss`."""
        heavy_reach = reach
        for cap in request.caps:
            if self._snapshot.fields[cap[0]].heavy_count:
                depth, allowed = heavy_search(self._snapshot, request.k, cap, miss)
                alone = self._snapshot.calibration.reaches(depth, (), None, allowed)
                heavy_reach = max(reach, alone.reach)
        # Under separation a hit that is taken out of turn displaces others.
        miss /= 1 if request.separation is None else 4
        # A lone hit may have many near ties, and measuring a few more costs it little.
        return Reaches(reach, heavy_reach, margin_for(miss * min(request.k / _FEW_HITS, 1.0)))

    def _first_reach(self, request: Request, sample: _Sample, truth: Answers) -> float:
        """Where recall starts to matter, by bisection on a few queries."""
        which = np.arange(min(len(sample), _FEWEST_QUERIES, 4 + 1000 // request.k))

        def miss_at(reach: float) -> float:
            found = self.run(request, self._effort(request, reach, MISS_LEVELS[1]), sample[which])
            return float(_misses(found, truth, which, request.k).mean())

        low, high = _LEAST_START, _WIDEST_START
        enough = min(0.7 * miss_at(low), MISS_LEVELS[1])
        for _ in range(5):
            middle = (low + high) / 2
            low, high = (middle, high) if miss_at(middle) > enough else (low, middle)
        return low

    def curve(self, request: Request, sample: _Sample, truth: Answers) -> Curve:
        """Climb a ladder of efforts, dropping each query once it is answered in full."""
        misses, lump = np.ones(len(sample)), 1 / request.k
        rungs: list[tuple[float, ...]] = []
        reach, step, expected = self._first_reach(request, sample, truth), _FIRST_STEP, 0.15
        while len(rungs) < _MOST_RUNGS:
            which, tried = np.flatnonzero(misses), self._effort(request, reach, expected)
            found = self.run(request, tried, sample[which])
            before, misses[which] = misses.mean(), _misses(found, truth, which, request.k)
            lump = misses @ misses / misses.sum() if misses.any() else lump
            rungs.append((*tried, _worst_miss(misses, sample.kinds, lump)))
            if rungs[-1][-1] < 2 * MISS_LEVELS[-1] or not misses.any():
                break
            kept = misses.mean() / before if len(rungs) > 1 else 0.5
            step = min(step * (1.4 if kept > 0.65 else 0.7 if kept < 0.3 else 1.0), _LONGEST_STEP)
            reach, expected = reach + step, min(0.75 * expected, 0.5 * misses.mean())
        return _curve_through(rungs, step)

    def curves(
        self, keys: dict[int, str], template: Request, share: float = 1.0
    ) -> Iterator[tuple[str, Curve]]:
        """A curve for each k. A walk's answer for a small k starts its answer for a larger one."""
        truths: list[Answers] = []
        done = 0
        for k in sorted(keys, reverse=True):
            sample, request = self.sample_for(k, share), template._replace(k=k)
            if len(sample) > done:
                truths.append(self.run(request, _TRUTH, sample[done:]))
                done = len(sample)
            width = min(part.distances.shape[1] for part in truths)
            truth = truths[0]._replace(
                distances=np.vstack([part.distances[:, :width] for part in truths]),
                reports=np.vstack([part.reports for part in truths]),
            )
            yield keys[k], self.curve(request, sample, truth)

    def blocks_read(self, request: Request) -> float:
        tried = self._snapshot.calibration.reaches(request.k, request.caps, None, request.miss)
        reports = self.run(request, tried, self._plain_sample[: 2 * _FEWEST_QUERIES]).reports
        lanes = float(reports[:, ESTIMATE_COUNT].mean()) - self._snapshot.main.cell_count
        return (lanes if lanes > 0 else self._snapshot.live_count) / LANES

    def sort_into_kinds(self) -> None:
        """The farthest quarter of the queries, and some of the rest.

        An item's near copies would make it a far easier query than users will bring, so they are
        hidden with it.
        """
        sample, own_rows = self._sample, self._sample.hidden_rows
        if own_rows.size:
            around = self.run(Request(_HIDDEN_NEIGHBORS), _ROUGH, sample).rows_and_colors[0]
            around = np.where(self._are_copies(sample.queries, around), around, own_rows)
            sample = replace(sample, hidden_rows=np.sort(np.hstack([own_rows, around])))
        edges = self.run(Request(_EDGE_RANK), _ROUGH, sample).distances[:, -1]
        kinds = (edges > np.quantile(edges, 0.75)).astype(np.int64)
        most = len(sample) // 2 if own_rows.size else len(sample)
        # In turn, so that every beginning of the sample is a fair mix.
        turns = [np.flatnonzero(kinds == kind)[:most] for kind in np.unique(kinds)]
        order = np.argsort(np.concatenate([np.linspace(0, 1, len(turn)) for turn in turns]))
        self._sample = replace(sample, kinds=kinds)[np.concatenate(turns)[order]]

    def _are_copies(self, queries: NDArray[np.float32], rows: RowList) -> NDArray[np.bool_]:
        """Which of each query's neighbours are far nearer to it than the farthest of them."""
        vectors, is_cosine = self._snapshot.items.vectors, self._snapshot.options.metric == "cosine"
        gaps = np.array(
            [
                _gaps(
                    query[None].astype(np.float64),
                    vectors_at(vectors, near).astype(np.float64),
                    "cosine" if is_cosine else "l2",
                )
                for query, near in zip(queries, rows, strict=True)
            ]
        )
        return np.asarray(gaps <= _COPY_GAP ** (1 + is_cosine) * gaps.max(axis=1, keepdims=True))

    def neighbor_distances(
        self, own: _Sample, ranks: tuple[int, ...]
    ) -> list[tuple[int, float, float]]:
        """The median distance, and ρ, from an item to its neighbour of each rank."""
        found = self.run(Request(max(ranks)), _TRUTH, own)
        diversity, medians = self._snapshot.items.diversity, []
        mine = vectors_at(diversity, own.hidden_rows[:, 0]).astype(np.float64)
        for rank in ranks:
            if rank <= found.reports[:, HIT_COUNT].min():
                theirs = vectors_at(diversity, found.rows_and_colors[0, :, rank - 1])
                gaps = _gaps(
                    mine, theirs.astype(np.float64), self._snapshot.options.diversity_metric
                )
                medians.append(
                    (rank, float(np.median(found.distances[:, rank - 1])), float(np.median(gaps)))
                )
        return medians

    def graph_recall(self, graph: Graph, field: int | None) -> float:
        """The worst recall of the paper's search, with its default list, over a few k and k'."""
        sample, worst = self._sample[:_GRAPH_QUERIES], 1.0
        codes = None if field is None else self._snapshot.codes(field)
        for k, k_prime in (
            ((10, 1), (100, 1), (100, 10)) if field is not None else ((10, 10), (100, 100))
        ):
            request = Request(k, () if field is None else ((field, k_prime),))
            # The graph cannot leave a query's own row out, so neither does the truth.
            unfiltered = _Sample.of(sample.queries)
            truth = self.run(request, _TRUTH, unfiltered)
            plan, missed = make_plan(self._snapshot, request._replace(scalars={"exact": True})), 0.0
            for number, query in enumerate(sample.queries):
                rows, _ = graph.candidates(
                    query.astype(np.float64), default_list_size(k), codes, k_prime
                )
                found = self._runner.run(plan.over_rows(rows), query[None])
                missed += _misses(found, truth, [number], k)[0]
            worst = min(worst, 1 - missed / len(sample))
        return worst


def _gaps(
    left: NDArray[np.float64], right: NDArray[np.float64], metric: str
) -> NDArray[np.float64]:
    if metric == "l2":
        return np.asarray(np.linalg.norm(left - right, axis=1))
    lengths = np.maximum(np.linalg.norm(left, axis=1) * np.linalg.norm(right, axis=1), 1e-300)
    return np.asarray(np.maximum(1 - (left * right).sum(axis=1) / lengths, 0.0))


def _curve_through(rungs: list[tuple[float, ...]], step: float) -> Curve:
    *parts, misses = np.array(rungs).T
    digits, wanted = np.maximum.accumulate(-np.log(misses)), -np.log(MISS_LEVELS)
    reaches, heavy_reaches, margins = (np.interp(wanted, digits, part) for part in parts)
    # Past the last rung, take each further halving to need one more step.
    further = np.maximum(wanted - digits[-1], 0.0) / math.log(2) * step
    margins = np.maximum(margins, np.where(further > 0, list(map(margin_for, MISS_LEVELS)), 0.0))
    return [(reaches + further).tolist(), (heavy_reaches + further).tolist(), margins.tolist()]


def _families(
    snapshot: Snapshot, separations: list[float]
) -> Iterator[tuple[dict[int, str], Request, float]]:
    """Each kind of search: its key for each k, a request, and its share of the sample."""
    yield {k: effort.plain_key(k) for k in effort.K_LEVELS}, Request(1), 1.0
    for field in range(len(snapshot.fields)):
        for k_prime in effort.K_PRIME_LEVELS:
            keys = {k: effort.color_key(field, k, k_prime) for k in effort.K_LEVELS if k > k_prime}
            yield keys, Request(1, ((field, k_prime),)), 0.6
    for level, separation in enumerate(separations):
        keys = {k: effort.separation_key(level, k) for k in effort.SEPARATION_K_LEVELS}
        yield keys, Request(1, (), {"separation": separation}), 0.25


def calibrate(
    snapshot: Snapshot, own_rows: RowList, threads: int, progress: Progress
) -> Calibration:
    """With the user's sample queries, or else the items at `own_rows`, each left out in turn."""
    if not len(own_rows):
        return Calibration()
    own = _Sample.of(vectors_at(snapshot.items.vectors, own_rows).astype(np.float32), own_rows)
    given = snapshot.sample_queries
    sample = own if given is None else _Sample.of(np.array(given))
    # Plans read the curves as they are filled in: the heavy colours' reach is the plain one.
    result = Calibration()
    calibrator = _Calibrator(replace(snapshot, calibration=result), sample, threads)
    medians = calibrator.neighbor_distances(own[:100], (*_NEIGHBOR_RANKS, *_SEPARATION_RANKS))
    result.neighbor_distances.extend(row for row in medians if row[0] in _NEIGHBOR_RANKS)
    if isinstance(snapshot.graph, Graph):
        for field in (None, *range(len(snapshot.fields))):
            result.graph_recalls["" if field is None else str(field)] = calibrator.graph_recall(
                snapshot.graph, field
            )
    if not snapshot.main.cell_count:
        return result
    result.separations.extend(
        sorted({gap for rank, _, gap in medians if rank in _SEPARATION_RANKS and gap > 0})
    )
    calibrator.sort_into_kinds()
    families = list(_families(snapshot, result.separations))
    for done, family in enumerate(families):
        progress("Calibrating", done, len(families))
        result.curves.update(calibrator.curves(*family))
    progress("Calibrating", len(families), len(families))
    result.blocks_read.extend(calibrator.blocks_read(Request(k)) for k in effort.K_LEVELS)
    plain = calibrator.blocks_read(Request(100))
    for field in range(len(snapshot.fields)):
        result.cap_costs.append(calibrator.blocks_read(Request(100, ((field, 1),))) / plain)
    return result
