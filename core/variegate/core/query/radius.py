"""The radius rule: find the ball, then choose from it."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.layout import Plan
from variegate.core.compiled.scratch import Probe
from variegate.core.query.kernel import DISTANCE_COUNT, ESTIMATE_COUNT, HIT_COUNT, ROUTE, SEPARATION
from variegate.core.query.planning import over_rows
from variegate.core.query.request import Request
from variegate.core.query.runner import Answers, Runner
from variegate.core.recall.effort import EVERY_CELL
from variegate.core.rules.spread import spread_out
from variegate.core.state.snapshot import Snapshot

BALL_BUDGET = 4096
"""The most items of a ball that are chosen from."""
_TABLE_BUDGET = 1 << 22
"""For k times the items chosen from."""
_SWAP_BUDGET = 1 << 26
_RESTART_BUDGET = 1024
_SAMPLE_FACTOR = 4


def ball_plan(snapshot: Snapshot, plan: Plan, radius: float, exact: bool) -> Plan:
    """Widen the plan of a plain search to one for the ball's items."""
    most = snapshot.live_count if exact else min(BALL_BUDGET, snapshot.live_count)
    return replace(plan, radius=radius, due=most if plan.due else 0)


def _rows(answers: Answers) -> NDArray[np.int32]:
    rows: NDArray[np.int32] = answers.rows_and_colors[0, 0, : int(answers.reports[0, HIT_COUNT])]
    return rows


def _choose(
    snapshot: Snapshot, ball: NDArray[np.int32], k: int, k_prime: int, shown: NDArray[np.int32]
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
    diversity = snapshot.items.diversity
    probe, gaps, work = Probe.of(diversity.dimension), np.empty((k, size)), np.empty((2, size))
    tries = min(16 * k, _SWAP_BUDGET // (k * size))
    starts = min(max(_RESTART_BUDGET // size, 1), size, 16) if size > k and not fixed else 1
    best, best_level, distance_count = ball[:k], -1.0, 0
    # The far end of the ball comes first: the best spread lies at its rim.
    for first in range(size - 1, -1, -size // starts):
        for group in {1, k_prime}:
            chosen = np.empty(k, np.int32)
            level, count = spread_out(
                diversity.address,
                probe.address,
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
            distance_count += count
            if level > best_level:
                best, best_level = ball[chosen[fixed:]], level
    return best, best_level, distance_count


def search_radius(
    runner: Runner, snapshot: Snapshot, request: Request, plan: Plan, query: NDArray[np.float32]
) -> Answers:
    """Answer one query, given as a batch of one, with the plan from `ball_plan`."""
    runs = [runner.run(snapshot, plan, query)]
    ball, row_count = _rows(runs[0]), snapshot.items.row_count
    if len(ball) < request.k and not plan.scan_rows:
        # A short answer says that the ball holds no more, so look everywhere.
        runs.append(runner.run(snapshot, replace(plan, **EVERY_CELL._asdict()), query))
        ball = _rows(runs[-1])
    if len(ball) == BALL_BUDGET == plan.due:
        # The nearest items of a huge ball are its least spread, so add a sample of all of it.
        sample = np.arange(
            0, row_count, row_count // (_SAMPLE_FACTOR * BALL_BUDGET) + 1, dtype=np.int32
        )
        runs.append(runner.run(snapshot, replace(over_rows(plan, sample), due=len(sample)), query))
        outer = _rows(runs[-1])
        ball = np.concatenate([ball, outer[~np.isin(outer, ball)]])
    k = min(request.k, len(ball))
    rows, level, distance_count = _choose(snapshot, ball, k, request.k_prime, plan.shown)
    if plan.shown_count:  # What is reported is the page's own C.
        level = _choose(snapshot, rows, k, request.k_prime, plan.shown[:0])[1]
    answers = runner.run(snapshot, replace(over_rows(plan, rows), due=k), query)
    counts = [DISTANCE_COUNT, ESTIMATE_COUNT]
    answers.reports[0, counts] += sum(run.reports[0, counts] for run in runs)
    answers.reports[0, DISTANCE_COUNT] += distance_count
    answers.reports[0, SEPARATION] = level
    answers.reports[0, ROUTE] = runs[0].reports[0, ROUTE]
    return answers
