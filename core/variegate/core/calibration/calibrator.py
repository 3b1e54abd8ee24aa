"""Which kinds of search are measured, and what is done for the rest."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from statistics import NormalDist

import numpy as np

from variegate.core.calibration.gauge import readings
from variegate.core.calibration.guides import graph_recalls, neighbor_distances
from variegate.core.calibration.ladder import DIGITS, Curve, Ladder
from variegate.core.calibration.trials import TRUTH, Sample, Trials, joined
from variegate.core.compiled.workers import Progress
from variegate.core.query.request import Request
from variegate.core.query.runner import Answers, Runner
from variegate.core.query.search_structs import BY_CELLS, BY_GRAPH
from variegate.core.recall import curves
from variegate.core.recall.curves import K_LEVELS, LOG_WORK, SLACK, Calibration, Curves
from variegate.core.state.attributes import AttributeColumns, Attributes
from variegate.core.state.item_graph import MIN_ITEMS
from variegate.core.state.snapshot import Snapshot

_QUERY_SHARES = {1: 1.0, 10: 0.7, 30: 0.5, 100: 0.5, 1000: 0.05}
"""Of the sample, by k: an answer with more hits tells more."""
_FEWEST_QUERIES, _RULE_SHARE = 32, 0.6
_NEIGHBOR_RANKS, _SEPARATION_RANK = (1, 10, 100), 20
_BOOST_STRENGTHS = (0.15, 1.5)
"""A normal boost's deviation, over the span of distances from the 1st neighbour to the 100th."""
_DETOUR, _BLIND_DETOUR = 0.15, 0.6
"""At the default recall. The second is for a field that is not yet measured, or linked."""
_NUMBER = "drawn"

Truths = dict[int, tuple[Sample, Answers]]


class _Calibrator:
    """Fills in a table of curves, on one version of the index."""

    def __init__(self, snapshot: Snapshot, runner: Runner, threads: int, table: Curves) -> None:
        self.snapshot, self.table = snapshot, table
        rng = np.random.default_rng(snapshot.options.seed)
        self.own = Sample.of_items(snapshot, rng)
        # One drawn number serves for filters and boosts, whatever fields the index has.
        drawn = AttributeColumns({_NUMBER: rng.standard_normal(snapshot.items.row_count)})
        self.trials = Trials(snapshot.with_attributes(Attributes.of(drawn)), runner, threads)
        given = snapshot.sample_queries
        self.queries = self.own if given is None else Sample.of(given)

    @cached_property
    def _sample(self) -> Sample:
        return self.trials.sorted_into_kinds(self.queries)

    def _truths(self, request: Request, ks: Iterable[int], share: float, passing: float) -> Truths:
        """For each k that is not left to a scan. A small k's answer starts a larger one's."""
        truths, parts, done = {}, [], 0
        for k in sorted(ks, reverse=True):
            if k == 1 or 4 * k < passing * self.trials.snapshot.live_count:
                count = max(int(len(self._sample) * _QUERY_SHARES[k] * share), _FEWEST_QUERIES)
                sample = self._sample[:count]
                if len(sample) > done:
                    parts.append(self.trials.run(request._replace(k=k), TRUTH, sample[done:]))
                    done = len(sample)
                truths[k] = sample, joined(parts)
        return dict(sorted(truths.items()))

    def _curve(
        self, request: Request, truths: Truths, k: int, route: int, detour: float, cells: int
    ) -> Curve:
        """`cells` is the curve that a walk competes with."""
        shallow = self.table[curves.WALK if route == BY_GRAPH else curves.CELLS, 1]
        is_shallow = k <= K_LEVELS[1] and not request.caps

        def others(slack: float, miss: float) -> tuple[float, float]:
            near = float(np.interp(-math.log(miss), DIGITS, shallow[:, SLACK]))
            near = slack if is_shallow else max(slack, near)
            if route == BY_CELLS:
                return near, near
            return near, max(slack, detour * max(1 + 0.5 * math.log2(0.05 / miss), 0.5))

        most = math.exp(self.table[cells, K_LEVELS.index(k), -2, LOG_WORK])
        return Ladder(self.trials, request._replace(k=k), *truths[k], route, others, most).curve()

    def _fill(
        self,
        number: int,
        request: Request,
        truths: Truths,
        cells: int | None = None,
        detour: float = 0.0,
    ) -> None:
        """A curve of the walk if that of the `cells` is given. Unmeasured k keep a smaller's."""
        route, plain = (BY_CELLS, curves.CELLS) if cells is None else (BY_GRAPH, curves.WALK)
        curve = None
        for level, k in enumerate(K_LEVELS):
            if k in truths:
                curve = self._curve(request, truths, k, route, detour, cells or plain)
            elif curve is not None:
                curve[:, LOG_WORK] += math.log(k / K_LEVELS[level - 1]) / 2
            self.table[number, level] = self.table[plain, level] if curve is None else curve

    def plain(self) -> None:
        truths = self._truths(Request(1), K_LEVELS, 1.0, 1.0)
        self._fill(curves.CELLS, Request(1), truths)
        self._fill(curves.WALK, Request(1), truths, curves.CELLS, _BLIND_DETOUR)

    def filtered(self, step: int) -> None:
        passing = curves.SHARE_STEP**step
        request = Request(1, ranges=((0, -math.inf, NormalDist().inv_cdf(passing)),))
        truths = self._truths(request, K_LEVELS, _RULE_SHARE, passing)
        self._fill(curves.CELLS + step, request, truths)

    def boosted(self, span: float) -> None:
        tried = []
        for strength in _BOOST_STRENGTHS:
            request = Request(1, boosts=((0, strength * span),))
            truths = self._truths(request, K_LEVELS[:-1], _RULE_SHARE / 2, 1.0)
            self._fill(curves.BOOSTED_CELLS, request, truths)
            tried.append(self.table[curves.BOOSTED_CELLS].copy())
        self.table[curves.BOOSTED_CELLS] = np.max(tried, axis=0)

    def separated(self, separation: float) -> None:
        request = Request(1, scalars={"separation": separation})
        truths = self._truths(request, K_LEVELS[1:-1], _RULE_SHARE / 2, 1.0) if separation else {}
        self._fill(curves.SEPARATED_CELLS, request, truths)
        self._fill(curves.SEPARATED_WALK, request, truths, curves.SEPARATED_CELLS)

    def capped(self, field: int) -> None:
        walk = curves.FIELDS + curves.PER_FIELD * field
        tight, loose = Request(1, ((field, 1),)), Request(1, ((field, curves.LOOSE_CAP),))
        truths = self._truths(tight, K_LEVELS[1:], _RULE_SHARE, 1.0)
        self._fill(walk + 2, tight, truths)
        self._fill(walk, tight, truths, walk + 2, _DETOUR)
        truths = self._truths(loose, K_LEVELS[2:], _RULE_SHARE, 1.0)
        self._fill(walk + 1, loose, truths, walk + 2, _DETOUR)


def calibrate(
    latest: Callable[[], Snapshot], runner: Runner, threads: int, progress: Progress
) -> Calibration:
    """With the user's sample queries, or else with items.

    Between steps it moves to the `latest` version, rather than keep dead rows from being used.
    """
    field_count = len(latest().fields)
    result = Calibration.of(field_count)
    calibrator = _Calibrator(latest(), runner, threads, result.curves)
    if not len(calibrator.own):
        return result
    ranks = (*_NEIGHBOR_RANKS, _SEPARATION_RANK)
    medians = neighbor_distances(calibrator.trials, calibrator.own, ranks)
    result = replace(
        result,
        neighbor_distances=[(rank, *medians[rank]) for rank in _NEIGHBOR_RANKS if rank in medians],
        graph_recalls=graph_recalls(calibrator.trials, calibrator.queries),
    )
    if calibrator.snapshot.item_graph is None or calibrator.snapshot.live_count < MIN_ITEMS:
        return result
    span = medians[_NEIGHBOR_RANKS[-1]][0] - medians[1][0]
    steps = [
        (_Calibrator.plain, ()),
        (_Calibrator.filtered, (1,)),
        (_Calibrator.filtered, (2,)),
        (_Calibrator.boosted, (span or 1.0,)),
        (_Calibrator.separated, (medians[_SEPARATION_RANK][1],)),
        *((_Calibrator.capped, (field,)) for field in range(field_count)),
    ]
    for done, (step, arguments) in enumerate(steps):
        progress("Calibrating", done, len(steps))
        if (snapshot := latest()).lease is not calibrator.snapshot.lease:
            calibrator = _Calibrator(snapshot, runner, threads, result.curves)
        step(calibrator, *arguments)  # type: ignore[operator]
    progress("Calibrating", len(steps), len(steps))
    return replace(result, readings=readings(calibrator.trials))
