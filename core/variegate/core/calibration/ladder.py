"""One kind of search at ever more slack, until it misses almost nothing."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from variegate.core.calibration.trials import FAR, HOLE, Sample, Trials, misses
from variegate.core.query.request import Request
from variegate.core.query.runner import Answers
from variegate.core.query.search_structs import BY_CELLS, BY_GRAPH, WORK, Effort
from variegate.core.recall.curves import LOG_WORK, MARGIN, MISS_LEVELS, SLACK

Curve = NDArray[np.float32]
"""A row of columns for each of `MISS_LEVELS`."""

DIGITS = -np.log(MISS_LEVELS)
_STANDARD_ERRORS = {BY_GRAPH: 1.0, BY_CELLS: 2.0}
"""To spare, for queries that calibration has not seen. Those unlike the items lose more by the
cells than any that it can make up."""
_FEWEST_OF_A_KIND, _FEW_QUERIES = 8, 32
_LEAST_SLACK = {BY_GRAPH: 0.0, BY_CELLS: -0.6}
"""With less, a walk would stop at once for a query whose distances are all alike."""
_MOST_FIRST_SLACK, _BISECTIONS = 1.0, 6
_FIRST_MISS = 0.25
_FIRST_STEP, _LEAST_STEP, _LONGEST_STEP, _MOST_RUNGS = 0.04, 0.005, 0.2, 16
_CHEAP_WORK, _MOST_PADDING = 3e5, 3.0
"""Beyond the first, made-up queries may cost the usual ones only so many times their own need.
In a large index, one that is like no item may be answered by nothing short of a full scan."""
_HOPELESS = 40.0
"""The logarithm of the work of a walk that does not reach a recall."""


def margin_for(k: int, miss: float) -> float:
    """In standard errors. A hit is lost to its code only if it also lies near the bound."""
    return max(1.6 + 0.3 * math.log(0.05 / miss) + 0.15 * math.log(100 / k), 0.8)


def _worst_miss(
    missed: NDArray[np.float64], kinds: NDArray[np.int64], lump: float, errors: float
) -> float:
    """A rate that no kind of query is likely to exceed, by Wilson's interval.

    `lump` is the share of an answer that one slip costs: all of it, where its hits are copies.
    """

    def bound(one: NDArray[np.float64]) -> float:
        unseen = errors * lump / (2 * len(one))
        error = errors * one.std() / math.sqrt(len(one))
        return float(one.mean() + unseen + math.hypot(error, unseen))

    parts = {kind: missed[kinds == kind] for kind in np.unique(kinds)}
    if min(map(len, parts.values())) < _FEWEST_OF_A_KIND:
        return bound(missed)
    # Made-up queries are a worst case already, and stand for no sample of users' own.
    return max(bound(one) if kind <= FAR else one.mean() for kind, one in parts.items())


@dataclass(frozen=True)
class Ladder:
    trials: Trials
    request: Request
    sample: Sample
    truth: Answers
    route: int
    others: Callable[[float, float], tuple[float, float]]
    """From a slack and the miss expected of it, the near slack and the detour."""
    most_work: float = math.inf
    """Beyond which a walk is of no use, as the cells are cheaper."""

    def _climb(self, slack: float, miss: float, which: NDArray[np.int64]) -> tuple[Effort, Answers]:
        # Under separation, a hit that is taken out of turn displaces others.
        margin = margin_for(self.request.k, miss / 16 if self.request.separation else miss)
        effort = Effort(
            self.route,
            slack,
            *self.others(slack, miss),
            margin,
            0.0,
            math.inf,
        )
        return effort, self.trials.run(self.request, effort, self.sample[which])

    def _usual(self) -> NDArray[np.int64]:
        return np.flatnonzero(self.sample.kinds <= FAR)[:_FEW_QUERIES]

    def _first_slack(self) -> float:
        """Where recall starts to matter, by bisection on a few queries."""
        few = self._usual()[: 4 + 1000 // self.request.k]

        def miss_at(slack: float) -> float:
            found = self._climb(slack, _FIRST_MISS, few)[1]
            miss = float(misses(found, self.truth, few, self.request.k).mean())
            # Or one stubborn query would set a costly start for every recall.
            is_costly = np.median(found.reports[:, WORK]) > _CHEAP_WORK
            return 0.0 if is_costly and miss <= _FIRST_MISS else miss

        low, high = _LEAST_SLACK[self.route], _MOST_FIRST_SLACK
        enough = min(0.7 * miss_at(low), _FIRST_MISS)
        for _ in range(_BISECTIONS):
            middle = low + (high - low) / 3  # Less slack is quicker to try.
            low, high = (middle, high) if miss_at(middle) > enough else (low, middle)
        return low

    def curve(self) -> Curve:
        """A query is dropped once it is answered in full, but for a few that tell the work."""
        kinds, k, few = self.sample.kinds, self.request.k, self._usual()
        # A walk goes through a real hole, by the links of the items in it.
        counts = (kinds != HOLE) | (self.route != BY_GRAPH)
        missed, lump = counts.astype(np.float64), 1 / k
        rungs: list[tuple[float, ...]] = []
        real, needs, errors = kinds <= FAR, [], _STANDARD_ERRORS[self.route]
        slack, step, expected = self._first_slack(), _FIRST_STEP, _FIRST_MISS
        while len(rungs) < _MOST_RUNGS:
            which = np.union1d(np.flatnonzero(missed), few)
            effort, found = self._climb(slack, expected, which)
            before, missed[which] = missed.mean(), misses(found, self.truth, which, k)
            lump = missed @ missed / missed.sum() if missed.any() else lump
            work = np.median(found.reports[np.isin(which, few), WORK])
            worst = _worst_miss(missed[counts], kinds[counts], lump, errors)
            own = _worst_miss(missed[real], kinds[real], lump, errors)
            needs.append((max(_MOST_PADDING * work, _CHEAP_WORK), own, not missed[real].any()))
            padded = [(miss, is_whole) for most, miss, is_whole in needs if work >= most]
            worst = min([worst, *(miss for miss, _ in padded)])
            settings = slack, effort.near_slack, effort.detour, effort.margin
            rungs.append((*settings, math.log(work + 1), worst))
            if worst < MISS_LEVELS[-2] or not missed.any() or any(w for _, w in padded):
                break
            if self.route == BY_GRAPH and work > self.most_work:
                return _through(rungs, k, step, is_hopeless=True)
            kept = missed.mean() / before if len(rungs) > 1 else 0.5
            step = min(step * (1.5 if kept > 0.6 else 0.7 if kept < 0.3 else 1.0), _LONGEST_STEP)
            slack, expected = slack + step, min(0.6 * expected, 0.6 * worst)
        return _through(rungs, k, step, is_hopeless=False)


def _through(rungs: list[tuple[float, ...]], k: int, step: float, is_hopeless: bool) -> Curve:
    *columns, worst = np.array(rungs).T
    digits = np.maximum.accumulate(-np.log(worst))
    curve = np.stack([np.interp(DIGITS, digits, column) for column in columns], axis=1)
    # Past the last rung, take each further halving to need one more step.
    further = np.maximum(DIGITS - digits[-1], 0.0) / math.log(2)
    curve[:, SLACK:MARGIN] += further[:, None] * step
    curve[:, MARGIN] = np.maximum(curve[:, MARGIN], [margin_for(k, miss) for miss in MISS_LEVELS])
    curve[:, LOG_WORK] += (further > 0) * _HOPELESS if is_hopeless else further * math.log(1.5)
    # The last two levels say how to go on beyond them.
    curve[-1, :LOG_WORK] = np.maximum(curve[-1], curve[-2] + _LEAST_STEP)[:LOG_WORK]
    curve[-1, MARGIN] = max(
        curve[-1, MARGIN], curve[-2, MARGIN] + margin_for(1, 0.025) - margin_for(1, 0.05)
    )
    return curve.astype(np.float32)
