"""From a checked request to the plan that a kernel carries out."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.errors import InvalidArgumentError
from variegate.core.compiled.code_dots import block_size
from variegate.core.compiled.layout import Plan
from variegate.core.query.filters import Selection
from variegate.core.query.request import Request
from variegate.core.query.terms import boost_of, conditions_of
from variegate.core.recall.effort import K_LEVELS, K_PRIME_LEVELS, Effort
from variegate.core.state.snapshot import Snapshot

MAX_SPREAD_HITS = 4096
"""Under separation and radius, whose work grows with the square of k."""
MAX_SPREAD_SHOWN = 16_384
"""Under separation. Under radius it is `MAX_SPREAD_HITS`."""
SEPARATION_BUDGET = 32_768
SEPARATION_BUDGET_PER_HIT = 64
"""A separation search walks at most `SEPARATION_BUDGET` items, and this many more per hit."""

_FIRST_BYTES = 96 * 1024
"""Every search scans this much: it costs little beside the call, and serves the top hits well.
Calibration goes without, or on a small index it would learn nothing of the reach."""
_MANY_HITS = 50
_FINE_CODE_MARGIN = 2.5
"""Four-bit codes are so close that a wide margin costs few more distances."""
_NO_INTS, _NO_LONGS, _NO_BYTES = np.empty(0, np.int32), np.empty(0, np.int64), np.empty(0, np.uint8)
_DEFAULTS = {
    "scan_rows": 0,
    "listed_rows": _NO_INTS,
    "listed_count": -1,
    "first_blocks": 1,
    "reach": 0.0,
    "heavy_reach": 0.0,
    "margin": 0.0,
    "heavy_count": 0,
    "heavy_wanted": 0,
    "heavy_masks": _NO_LONGS,
    "separation": 0.0,
    "crowd_limit": 0,
    "radius": math.inf,
    "budget": -1,
    "filters": _NO_LONGS,
    "filter_count": 0,
    "allowed": _NO_BYTES,
    "open_cells": _NO_BYTES,
    "has_open_cells": 0,
    "excluded": _NO_INTS,
    "excluded_count": 0,
}


def hits_due(
    snapshot: Snapshot,
    k: int,
    caps: list[tuple[int, int]],
    selection: Selection | None,
    shown: NDArray[np.int32],
) -> int:
    """The most hits that the counts of colours allow, so that a search can stop at that many."""
    due = min(k, snapshot.live_count if selection is None else selection.upper_count)
    for number, limit in caps:
        counts = snapshot.fields[number].counts
        if selection is not None and number in selection.allowed:
            counts = counts * selection.allowed[number]
        depth = due + len(shown)
        if np.count_nonzero(counts[: 2 * depth]) < depth:
            used = np.bincount(snapshot.codes(number)[shown], minlength=len(counts))[1:]
            room = np.maximum(limit - used, 0)
            due = min(due, int(counts[0] + np.minimum(counts[1:], room).sum()))
    return due


def refuse_too_many_spread_hits(snapshot: Snapshot, k: int) -> None:
    if min(k, snapshot.live_count) > MAX_SPREAD_HITS:
        raise InvalidArgumentError(
            f"k must be at most {MAX_SPREAD_HITS} under separation or radius, not {k}"
        )


def refuse_too_many_spread_shown(request: Request, shown_count: int) -> None:
    limit = MAX_SPREAD_SHOWN if request.radius is None else MAX_SPREAD_HITS
    if request.is_spread and shown_count > limit:
        rule = "separation" if request.radius is None else "radius"
        raise InvalidArgumentError(
            f"shown_ids has {shown_count:,} items; under {rule} the limit is {limit:,}"
        )


def _heavy_fields(snapshot: Snapshot, number: int, selection: Selection | None) -> dict[str, Any]:
    field = snapshot.fields[number]
    wanted = field.counts[1 : field.heavy_count + 1] > 0
    if selection is not None and number in selection.allowed:
        wanted &= selection.allowed[number][1 : field.heavy_count + 1]
    return {
        "light": field.light,
        "heavy_count": field.heavy_count,
        "heavy_wanted": int((1 << np.flatnonzero(wanted)).sum()),
        "heavy_masks": field.heavy_masks,
    }


def _calibrated_effort(
    snapshot: Snapshot,
    request: Request,
    k: int,
    due: int,
    caps: list[tuple[int, int]],
    separation: float | None,
) -> Effort:
    miss = request.miss
    if request.radius is not None:
        # The items that spread a ball best lie at its rim, where a search misses most.
        miss /= 10
    elif request.is_filtered:
        miss /= 1.5  # No calibration covers filters.
    elif separation is not None:
        miss /= 1.15  # Calibration tries only k' = 1, and two values of C.
    elif due < _MANY_HITS or k not in K_LEVELS or any(cap not in K_PRIME_LEVELS for _, cap in caps):
        miss /= 1.25  # Calibration has seen few such hits, or has to interpolate.
    return snapshot.calibration.effort(k, caps, separation, miss)


def make_plan(
    snapshot: Snapshot,
    request: Request,
    effort: Effort | None = None,
    shown: NDArray[np.int32] = _NO_INTS,
) -> Plan:
    """Plan a search, with the calibrated effort unless one is given.

    `shown` are distinct live rows, which the caller must also exclude.
    """
    page = min(request.k, snapshot.live_count - len(shown))
    k = page + len(shown)  # The rules, and the depth to search, are those of all the pages.
    caps = [(number, limit) for number, limit in request.caps if limit < k]
    separation = request.separation if request.k_prime < k else None
    selection = Selection.of(snapshot, request.tests) if request.tests else None
    due = hits_due(snapshot, page, caps, selection, shown)
    must_scan = (
        request.miss == 0
        or snapshot.main.cell_count == 0
        or (effort is None and max(4 * due, request.list_size or 0) >= snapshot.live_count)
        or due == 0
        or bool(request.boosts)
    )
    starts = np.cumsum([0, *(len(snapshot.fields[number].labels) for number, _ in caps)]).tolist()
    fields: dict[str, Any] = _DEFAULTS | {
        "items": snapshot.items,
        "projection": snapshot.projection,
        "main": snapshot.main,
        "light": snapshot.main,
        "k": request.k,
        "due": due,
        "reported_field": request.reported_field,
        "scan_rows": int(must_scan),
        "caps": np.array(
            [(*cap, start) for cap, start in zip(caps, starts, strict=False)], np.int64
        ),
        "cap_count": len(caps),
        "conditions": conditions_of(snapshot, request),
        "boost": boost_of(snapshot, request),
        "shown": shown,
        "shown_count": len(shown),
    }
    if selection is not None:
        fields |= selection.plan_fields(snapshot, request, due, must_scan)
    if not fields["scan_rows"]:
        fields["first_blocks"] = due // 4 + 1
        if effort is None:
            effort = _calibrated_effort(snapshot, request, k, due, caps, separation)
            blocks = _FIRST_BYTES // block_size(snapshot.main.width, snapshot.main.bits)
            fields["first_blocks"] = max(blocks, fields["first_blocks"])
        least_margin = _FINE_CODE_MARGIN if snapshot.main.bits >= 4 else 0.0
        fields |= effort._replace(margin=max(effort.margin, least_margin))._asdict()
        if len(caps) == 1 and separation is None and snapshot.fields[caps[0][0]].heavy_count:
            fields |= _heavy_fields(snapshot, caps[0][0], selection)
    if separation is not None:
        refuse_too_many_spread_hits(snapshot, request.k)
        fields |= {"separation": separation, "crowd_limit": request.k_prime}
        if request.miss:
            fields["budget"] = SEPARATION_BUDGET + SEPARATION_BUDGET_PER_HIT * k
    return Plan(**fields)


def over_rows(plan: Plan, rows: NDArray[np.int32]) -> Plan:
    """The same search, exactly, but among these distinct rows only."""
    rows = np.ascontiguousarray(rows, np.int32)
    return replace(
        plan, scan_rows=1, listed_rows=rows, listed_count=len(rows), filter_count=len(plan.filters)
    )
