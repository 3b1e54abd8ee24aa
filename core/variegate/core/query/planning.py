"""From a checked request to the plan that a kernel carries out."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.errors import InvalidArgumentError
from variegate.common.limits import MAX_EXCLUDED_IDS, MAX_SHOWN_IDS
from variegate.core.query.layout import Pace, Room
from variegate.core.query.pacing import pace_for
from variegate.core.query.packing import (
    Kept,
    PackedPlan,
    PlanWords,
    RulesWords,
    pack_rules,
    rule_words,
    selection_words,
)
from variegate.core.query.request import Request
from variegate.core.state.reading import live_rows
from variegate.core.state.snapshot import Snapshot

MAX_SPREAD_HITS = 4096
"""Under separation and radius, whose work grows with the square of k."""
MAX_SPREAD_SHOWN = 16_384
"""Under separation. Under radius it is `MAX_SPREAD_HITS`."""
SEPARATION_BUDGET = 32_768
SEPARATION_BUDGET_PER_HIT = 64
"""A separation search walks at most `SEPARATION_BUDGET` items, and this many more per hit."""

NO_ROWS = np.empty(0, np.int32)
_CACHED_PLANS, _CACHED_LABELS = 256, 1024


def refuse_too_many_spread_hits(request: Request, item_count: int) -> None:
    if min(request.k, item_count) > MAX_SPREAD_HITS:
        raise InvalidArgumentError(
            f"k must be at most {MAX_SPREAD_HITS} under separation or radius, not {request.k}"
        )


def refuse_too_many_spread_shown(request: Request, shown_count: int) -> None:
    limit = MAX_SPREAD_SHOWN if request.radius is None else MAX_SPREAD_HITS
    if request.is_spread and shown_count > limit:
        rule = "separation" if request.radius is None else "radius"
        raise InvalidArgumentError(
            f"shown_ids has {shown_count:,} items; under {rule} the limit is {limit:,}"
        )


def make_plan(
    snapshot: Snapshot,
    request: Request,
    pace: Pace | None = None,
    shown: NDArray[np.int32] = NO_ROWS,
    excluded: NDArray[np.int32] = NO_ROWS,
) -> PackedPlan:
    """Plan a search, at the calibrated pace unless one is given.

    `shown` are distinct live rows, which the sorted `excluded` must hold too.
    """
    live, main = snapshot.live_count, snapshot.main
    page = min(request.k, live - len(shown))
    k = page + len(shown)  # The rules, and the depth to search, are those of all the pages.
    kept: Kept = []
    rules = rule_words(request, k, shown, snapshot.censuses, kept)
    rules.update(selection_words(snapshot, request, excluded, kept))
    is_separated, room = "crowd_limit" in rules, snapshot.room
    caps = tuple(cap for cap in request.caps if cap[1] < k)
    if is_separated or request.radius is not None:
        refuse_too_many_spread_hits(request, live)
    if is_separated and request.miss:
        rules["budget"] = SEPARATION_BUDGET + SEPARATION_BUDGET_PER_HIT * k
    must_scan = request.miss == 0 or main.cell_count == 0
    if pace is None:
        must_scan = must_scan or max(4 * page, request.list_size or 0) >= live
        asked = request if not must_scan else Request(1)
        pace = pace_for(
            snapshot, asked, max(k, 1), caps, request.separation if is_separated else None
        )
    kept.append(pace)
    heavy_count = light = light_extremes = 0
    if len(caps) == 1 and not is_separated:
        field = snapshot.fields[caps[0][0]]
        heavy_count, light = field.heavy_count, field.light.address
        light_extremes = snapshot.surveys[caps[0][0] + 1].address
    words = PlanWords(
        pack_rules(RulesWords(**rules), kept),
        pace.address,
        page,
        must_scan,
        0,
        -1,
        snapshot.projection.address,
        main.address,
        snapshot.surveys[0].address,
        heavy_count,
        light,
        light_extremes,
    )
    pools_every_row = must_scan and (is_separated or len(caps) > 1)
    return PackedPlan.of(
        words, kept, Room(*room, k * is_separated), bool(request.boosts), pools_every_row
    )


def plan_for(
    snapshot: Snapshot, request: Request, exclude_ids: Any, shown_ids: Any
) -> tuple[PackedPlan, NDArray[np.int32]]:
    """The plan, and the rows that have been shown."""
    if exclude_ids is None and shown_ids is None:
        named = sum(len(test.labels) for test in request.tests + request.tag_tests)
        # Bounds and weights seldom come twice, and a plan would keep a long list alive.
        if request.ranges or request.boosts or named > _CACHED_LABELS:
            return make_plan(snapshot, request), NO_ROWS
        if (plan := snapshot.plans.get(request)) is None:
            if len(snapshot.plans) >= _CACHED_PLANS:
                snapshot.plans.clear()
            plan = snapshot.plans[request] = make_plan(snapshot, request)
        return plan, NO_ROWS
    shown = excluded = NO_ROWS
    if shown_ids is not None:
        shown = excluded = np.unique(live_rows(snapshot, shown_ids, "shown_ids", MAX_SHOWN_IDS))
        refuse_too_many_spread_shown(request, len(shown))
    if exclude_ids is not None:
        rows = live_rows(snapshot, exclude_ids, "exclude_ids", MAX_EXCLUDED_IDS)
        excluded = np.sort(np.concatenate([shown, rows]))
    return make_plan(snapshot, request, None, shown, excluded), shown
