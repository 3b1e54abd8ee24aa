"""The reference walk, over the pool: by exact score, keeping what every rule allows."""

import math

import numpy as np

from variegate.core.compiled.distance import distance_to_row, prefetch_row, rows_ahead
from variegate.core.compiled.jit import inline, routine
from variegate.core.compiled.lanes import prefetch
from variegate.core.compiled.layout import Plan
from variegate.core.compiled.ordering import rough_order
from variegate.core.compiled.projection import distance_at, score_at
from variegate.core.compiled.scratch import Scratch
from variegate.core.compiled.structs import address_of
from variegate.core.rules.crowd import try_to_join
from variegate.core.rules.heap import pop, push
from variegate.core.rules.pool import field_codes
from variegate.core.rules.scores import key_of, score_of

# What is known of a pool entry. A verdict is the number of the walk that gave it, negative if the
# entry was refused; from a walk before the last, it says only that the entry is measured.
_UNMEASURED, _MEASURED, FIRST_WALK = 0, 1, 3


@inline
def _is_capped(plan: Plan, scratch: Scratch, row: int) -> bool:
    for cap in range(0, 3 * plan.cap_count, 3):
        color = field_codes(plan, plan.caps[cap])[row]
        if color and scratch.color_counts[plan.caps[cap + 2] + color] >= plan.caps[cap + 1]:
            return True
    return False


@inline
def count_colors(plan: Plan, scratch: Scratch, row: int, change: int) -> None:
    for cap in range(0, 3 * plan.cap_count, 3):
        color = field_codes(plan, plan.caps[cap])[row]
        scratch.color_counts[plan.caps[cap + 2] + color] += change


@inline
def _prepare(plan: Plan, scratch: Scratch) -> None:
    """Order the pool by best cases, and note the least of those still to come at each step."""
    order, floors, count = scratch.order, scratch.floors, scratch.pool_count
    rough_order(scratch.lows, count, scratch.buckets, order)
    floor = floors[count] = np.float32(math.inf)
    for step in range(count - 1, -1, -1):
        low = scratch.lows[order[step]]
        floor = floors[step] = low if low < floor else floor
    # Under a boost the pool holds keys, from which neither distance nor score can be had again.
    has_distances = scratch.measured and not plan.boost.count
    for entry in range(scratch.walked_count, count):
        scratch.verdicts[entry] = _MEASURED if has_distances else _UNMEASURED
    for place in range(plan.shown_count if plan.crowd_limit else 0):
        scratch.crowd.neighbor_counts[place] = scratch.crowd.shown_neighbor_counts[place]
    scratch.walked_count, scratch.hit_count = count, 0


@inline
def _judge(
    plan: Plan, scratch: Scratch, entry: int, score: float, number: int, settled: bool
) -> bool:
    """Keep an entry or refuse it. Returns whether every hit of the last walk is still a hit.

    While that is `settled`, whatever the last walk refused is refused again unseen.
    """
    row, before = scratch.rows[entry], scratch.verdicts[entry]
    scratch.verdicts[entry] = -number
    if settled and before == 1 - number:
        return True
    if _is_capped(plan, scratch, row) or (plan.crowd_limit and not try_to_join(plan, scratch, row)):
        return settled and before != number - 1
    count_colors(plan, scratch, row, 1)
    scratch.hit_rows[scratch.hit_count] = row
    scratch.hit_distances[scratch.hit_count] = scratch.highs[entry]
    scratch.hit_scores[scratch.hit_count] = score
    scratch.hit_count += 1
    scratch.verdicts[entry] = number
    return settled


@inline
def _mend_order(plan: Plan, scratch: Scratch) -> None:
    """Move back the rare hit that was nearer than its estimate allowed, and so came late."""
    rows, distances, scores = scratch.hit_rows, scratch.hit_distances, scratch.hit_scores
    ids = plan.items.ids
    for hit in range(1, scratch.hit_count):
        row, distance, score, place = rows[hit], distances[hit], scores[hit], hit
        while place and score <= scores[place - 1]:
            if score == scores[place - 1] and ids[row] > ids[rows[place - 1]]:
                break
            rows[place], distances[place] = rows[place - 1], distances[place - 1]
            scores[place] = scores[place - 1]
            place -= 1
        rows[place], distances[place], scores[place] = row, distance, score


@routine
def walk(plan: Plan, scratch: Scratch, limit: float, number: int) -> None:
    """Find the hits at distances up to `limit`; `number` counts the walks over a growing pool.

    An entry is measured only once the walk reaches its best case. Its worst case then becomes
    its exact distance.
    """
    _prepare(plan, scratch)
    vectors, ids, probe = plan.items.vectors, plan.items.ids, scratch.probe
    rows, order, verdicts, count = scratch.rows, scratch.order, scratch.verdicts, scratch.pool_count
    ahead, reported = rows_ahead(vectors), field_codes(plan, plan.reported_field)
    waiting = fetched = spent = 0
    doubt, settled, is_boosted = 0.0, True, plan.boost.count > 0
    for step in range(count + 1):
        certain = scratch.floors[step] * 1.0
        if not scratch.measured:
            certain = distance_at(probe, vectors.metric, certain - doubt)
        while waiting and scratch.hit_count < plan.due:
            entry, score = scratch.waiting_entries[0], scratch.waiting_scores[0]
            if not (key_of(plan, score) if is_boosted else score) < certain:
                break
            waiting -= 1
            pop(scratch, ids, waiting)
            settled = _judge(plan, scratch, entry, score, number, settled)
        if step == count or scratch.hit_count == plan.due:
            break
        if spent == plan.budget:
            scratch.over_budget = 1
            break
        while fetched < min(step + ahead + 1, count):
            entry = order[fetched]
            fetched += 1
            if verdicts[entry] == _UNMEASURED and not _is_capped(plan, scratch, rows[entry]):
                prefetch_row(vectors, rows[entry])
                prefetch(address_of(ids, rows[entry]))
                prefetch(address_of(reported, rows[entry]))
        entry = order[step]
        if _is_capped(plan, scratch, rows[entry]):
            settled &= verdicts[entry] != number - 1
            continue
        spent += 1
        if verdicts[entry] == _UNMEASURED:
            exact = distance_to_row(vectors, rows[entry], probe)
            scratch.highs[entry], verdicts[entry] = exact, _MEASURED
            scratch.distance_count += 1
            # Near copies share a code, and so its error: after one too high, expect another.
            excess = scratch.lows[entry] - score_at(probe, vectors.metric, exact)
            doubt = 2.0 * excess if excess > 0.0 else 0.0
        if scratch.highs[entry] <= limit:
            push(scratch, ids, waiting, score_of(plan, rows[entry], scratch.highs[entry]), entry)
            waiting += 1
    for hit in range(scratch.hit_count):
        count_colors(plan, scratch, scratch.hit_rows[hit], -1)
    _mend_order(plan, scratch)
