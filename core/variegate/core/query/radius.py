"""The radius rule: find the ball, then choose from it."""

import math

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.item_structs import ItemStore, Probe, Rows
from variegate.core.compiled.meter import HaltedError, Leash, Meter, distance_cost
from variegate.core.query.plan import BoundPlan
from variegate.core.query.request import Request
from variegate.core.query.runner import Answers, Runner
from variegate.core.query.search_structs import (
    BY_SCAN,
    DISTANCE_COUNT,
    DUE,
    ESTIMATE_COUNT,
    EVERY_CELL,
    HIT_COUNT,
    ROUTE,
    SEPARATION,
)
from variegate.core.rules.spread import spread_out

BALL_BUDGET = 4096
"""The most items of a ball that are chosen from."""
_TABLE_BUDGET = 1 << 22
"""For k times the items chosen from."""
_SWAP_BUDGET = 1 << 26
_RESTART_BUDGET = 1024
_SAMPLE_FACTOR = 4


def _rows(answers: Answers) -> NDArray[np.int32]:
    rows: NDArray[np.int32] = answers.rows_and_colors[0, 0, : int(answers.reports[0, HIT_COUNT])]
    return rows


def _choose(
    diversity: Rows,
    ball: NDArray[np.int32],
    k: int,
    k_prime: int,
    shown: NDArray[np.int32],
    leash: Leash,
) -> tuple[NDArray[np.int32], float, int]:
    """The rows that several starts find best, the C they achieve, and the distances computed.

    The rows keep away from those `shown` too, which count in that C.
    """
    fixed = len(shown)
    if not k or k + fixed <= k_prime:
        return ball[:k], math.inf, 0
    size = min(len(ball), BALL_BUDGET, max(_TABLE_BUDGET // (k + fixed), 2 * k if fixed else k))
    ball = np.concatenate([shown, ball[np.arange(size) * len(ball) // size]])
    k, size = k + fixed, size + fixed
    meter = Meter(*leash, distance_cost(diversity.row_bytes))
    probe, gaps, work = Probe.of(diversity.dimension), np.empty((k, size)), np.empty((2, size))
    tries = min(16 * k, _SWAP_BUDGET // (k * size))
    starts = min(max(_RESTART_BUDGET // size, 1), size, 16) if size > k and not fixed else 1
    best, best_level = ball[:k], -1.0
    # The far end of the ball comes first: the best spread lies at its rim.
    for first in range(size - 1, -1, -size // starts):
        for group in {1, k_prime}:
            chosen = np.empty(k, np.int32)
            level = spread_out(
                diversity.address,
                probe.address,
                meter.address,
                ball,
                fixed,
                first,
                group,
                k_prime,
                tries,
                gaps,
                work,
                chosen,
            )
            if status := meter.read("status"):
                raise HaltedError(status)
            if level > best_level:
                best, best_level = ball[chosen[fixed:]], level
    return best, best_level, meter.read("distance_count")


def search_radius(
    runner: Runner,
    items: ItemStore,
    request: Request,
    plan: BoundPlan,
    shown: NDArray[np.int32],
    query: NDArray[np.float32],
    leash: Leash,
) -> Answers:
    """Answer one query, given as a batch of one."""
    row_count = items.row_count
    plan = plan.but(most=min(BALL_BUDGET, row_count) if request.miss else row_count)
    runs = [runner.run(plan, query, leash)]
    ball = _rows(runs[0])
    if len(ball) < request.k and runs[0].reports[0, ROUTE] != BY_SCAN:
        # A short answer says that the ball holds no more, so look everywhere.
        runs.append(runner.run(plan.but(effort=EVERY_CELL.address), query, leash))
        ball = _rows(runs[-1])
    if len(ball) == BALL_BUDGET == plan.most:
        # The nearest items of a huge ball are its least spread, so add a sample of all of it.
        sample = np.arange(0, row_count, row_count // (_SAMPLE_FACTOR * BALL_BUDGET) + 1)
        runs.append(runner.run(plan.over_rows(sample, most=len(sample)), query, leash))
        outer = _rows(runs[-1])
        ball = np.concatenate([ball, outer[~np.isin(outer, ball)]])
    k = min(request.k, len(ball))
    rows, level, distance_count = _choose(items.diversity, ball, k, request.k_prime, shown, leash)
    if len(shown):  # What is reported is the page's own C.
        level = _choose(items.diversity, rows, k, request.k_prime, shown[:0], leash)[1]
    answers = runner.run(plan.over_rows(rows, most=k), query, leash)
    counts = [DISTANCE_COUNT, ESTIMATE_COUNT]
    answers.reports[0, counts] += sum(run.reports[0, counts] for run in runs)
    answers.reports[0, DISTANCE_COUNT] += distance_count
    answers.reports[0, SEPARATION] = level
    answers.reports[0, ROUTE] = runs[0].reports[0, ROUTE]
    answers.reports[0, DUE] = min(request.k, runs[0].reports[0, DUE])
    return answers
