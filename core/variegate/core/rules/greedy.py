"""Choose the hits from the pool: by exact score, keeping each that every rule allows."""

import math

import numpy as np

from variegate.core.compiled.distance import (
    distance_before,
    prefetch_row,
    row_address,
    rows_ahead,
)
from variegate.core.compiled.jit import inline, routine
from variegate.core.compiled.lanes import LANES, prefetch
from variegate.core.compiled.meter import is_halted
from variegate.core.compiled.rough_sort import rough_order
from variegate.core.compiled.structs import address_of
from variegate.core.rules.crowd import try_to_join
from variegate.core.rules.eligibility import field_codes
from variegate.core.rules.heap import pop, push
from variegate.core.rules.penalty import is_soft, with_penalty
from variegate.core.rules.rule_structs import CAP_SIZE, Pool, Rules
from variegate.core.rules.scores import key_of, score_of

# What is known of a pool entry. A verdict is the number of the pass that gave it, negative if the
# entry was refused; from a pass before the last, it says only that the entry is measured.
_UNMEASURED, _MEASURED, FIRST_PASS = 0, 1, 3
_COST_PER_ENTRY = 20
_TOUCHED_AHEAD = LANES // 2


@inline
def _is_capped(rules: Rules, pool: Pool, entry: int) -> bool:
    """Whether it is beyond a cap, and too far to pay the penalty."""
    row = pool.candidates.rows[entry]
    for cap in range(0, CAP_SIZE * rules.cap_count, CAP_SIZE):
        color = field_codes(rules, rules.caps[cap])[row]
        if color and pool.color_counts[rules.caps[cap + 2] + color] >= rules.caps[cap + 1]:
            return not pool.candidates.lows[entry] <= pool.soft_bound
    return False


@inline
def count_colors(rules: Rules, pool: Pool, row: int, change: int) -> None:
    for cap in range(0, CAP_SIZE * rules.cap_count, CAP_SIZE):
        color = field_codes(rules, rules.caps[cap])[row]
        pool.color_counts[rules.caps[cap + 2] + color] += change


@inline
def _prepare(rules: Rules, pool: Pool) -> None:
    """Order the pool by best cases, and note the least of those still to come at each step."""
    order, floors, count = pool.order, pool.floors, pool.candidates.count
    rough_order(pool.candidates.lows, count, pool.buckets, order)
    floor = floors[count] = np.float32(math.inf)
    for step in range(count - 1, -1, -1):
        low = pool.candidates.lows[order[step]]
        floor = floors[step] = low if low < floor else floor
    # Under a boost the pool holds keys, from which neither distance nor score can be had again.
    has_distances = pool.measured and not rules.boost.count
    for entry in range(pool.walked_count, count):
        pool.verdicts[entry] = _MEASURED if has_distances else _UNMEASURED
    for place in range(rules.shown_count if rules.crowd_limit else 0):
        pool.crowd.neighbor_counts[place] = pool.crowd.shown_neighbor_counts[place]
    pool.walked_count, pool.hit_count = count, 0
    pool.meter.other_cost += _COST_PER_ENTRY * count


@inline
def _judge(rules: Rules, pool: Pool, entry: int, score: float, number: int, settled: bool) -> bool:
    """Keep an entry or refuse it. Returns whether every hit of the last pass is still a hit.

    While that is `settled`, whatever the last pass refused is refused again unseen.
    """
    row, before = pool.candidates.rows[entry], pool.verdicts[entry]
    pool.verdicts[entry] = -number
    if settled and before == 1 - number:
        return True
    if _is_capped(rules, pool, entry) or (rules.crowd_limit and not try_to_join(rules, pool, row)):
        return settled and before != number - 1
    count_colors(rules, pool, row, 1)
    pool.hit_rows[pool.hit_count] = row
    pool.hit_distances[pool.hit_count] = pool.candidates.highs[entry]
    pool.hit_scores[pool.hit_count] = score
    pool.hit_count += 1
    pool.verdicts[entry] = number
    return settled


@inline
def _mend_order(rules: Rules, pool: Pool) -> None:
    """Move back the rare hit that was nearer than its estimate allowed, and so came late."""
    rows, distances, scores = pool.hit_rows, pool.hit_distances, pool.hit_scores
    ids = rules.items.ids
    for hit in range(1, pool.hit_count):
        row, distance, score, place = rows[hit], distances[hit], scores[hit], hit
        while place and score <= scores[place - 1]:
            if score == scores[place - 1] and ids[row] > ids[rows[place - 1]]:
                break
            rows[place], distances[place] = rows[place - 1], distances[place - 1]
            scores[place] = scores[place - 1]
            place -= 1
        rows[place], distances[place], scores[place] = row, distance, score


@routine
def choose_hits(rules: Rules, pool: Pool, limit: float, number: int) -> None:
    """Find the hits with keys up to `limit`; `number` counts the passes over a growing pool.

    An entry is measured only once the pass reaches its best case. Its worst case then becomes
    its exact distance.
    """
    _prepare(rules, pool)
    vectors, ids, probe = rules.items.vectors, rules.items.ids, pool.probe
    rows, order, verdicts, count = (
        pool.candidates.rows,
        pool.order,
        pool.verdicts,
        pool.candidates.count,
    )
    ahead, reported = (
        min(rows_ahead(vectors) + 1, _TOUCHED_AHEAD),
        field_codes(rules, rules.reported_field),
    )
    waiting = spent = listed = listed_count = asked = 0
    coming = pool.coming  # A ring of the rows to be measured next.
    highs = pool.candidates.highs
    doubt, settled, is_boosted = 0.0, not is_soft(rules), rules.boost.count > 0
    for step in range(count + 1):
        certain = pool.floors[step] - doubt
        certain = math.inf if certain > rules.cutoff else certain
        while waiting and pool.hit_count < pool.due:
            entry, score = pool.waiting_entries[0], pool.waiting_scores[0]
            if not (key_of(pool, score) if is_boosted else score) < certain:
                break
            waiting -= 1
            pop(pool, ids, waiting)
            if is_soft(rules):  # Penalties only grow, so an entry that owes more waits again.
                owed = with_penalty(
                    rules, pool, rows[entry], score_of(rules, rows[entry], highs[entry])
                )
                if owed > score:
                    if key_of(pool, owed) <= limit:
                        push(pool, ids, waiting, owed, entry)
                        waiting += 1
                    continue
            settled = _judge(rules, pool, entry, score, number, settled)
            if rules.crowd_limit and is_halted(pool.meter):
                break
        is_over = certain == math.inf or step == count or (certain > limit and not waiting)
        if is_over or pool.hit_count == pool.due or is_halted(pool.meter):
            break
        if spent == rules.budget:
            pool.over_budget = 1
            break
        while listed < count and listed_count < asked + _TOUCHED_AHEAD:
            entry, row, listed = order[listed], rows[order[listed]], listed + 1
            if verdicts[entry] == _UNMEASURED and not _is_capped(rules, pool, entry):
                prefetch(row_address(vectors, row))  # Its page, which takes as long to find.
                prefetch(address_of(ids, row))
                prefetch(address_of(reported, row))
                coming[listed_count % LANES], listed_count = row, listed_count + 1
        while asked < min(ahead, listed_count):
            prefetch_row(vectors, coming[asked])
            asked += 1
        entry = order[step]
        if _is_capped(rules, pool, entry):
            settled &= verdicts[entry] != number - 1
            if asked < listed_count and coming[(asked - ahead) % LANES] == rows[entry]:
                prefetch_row(vectors, coming[asked % LANES])
                asked += 1
            continue
        spent += 1
        is_new = verdicts[entry] == _UNMEASURED
        if is_new:
            following = coming[asked % LANES] if asked < listed_count else rows[entry]
            highs[entry] = distance_before(vectors, rows[entry], probe, following)
            verdicts[entry], asked = _MEASURED, asked + (asked < listed_count)
            pool.meter.distance_count += 1
        score = score_of(rules, rows[entry], highs[entry])
        key = key_of(pool, score) * 1.0 if is_boosted else score
        if is_new:
            # Near copies share a code, and so its error: after one too high, expect another.
            doubt = 2.0 * max(pool.candidates.lows[entry] - key, 0.0)
        if key <= limit and highs[entry] <= rules.max_distance:
            push(pool, ids, waiting, score, entry)
            waiting += 1
    for hit in range(pool.hit_count):
        count_colors(rules, pool, pool.hit_rows[hit], -1)
    _mend_order(rules, pool)
