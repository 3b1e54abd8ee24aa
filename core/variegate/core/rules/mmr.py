"""Maximal marginal relevance: choose among the hits, each for its score and its gap to the rest."""

import math

from variegate.core.compiled.distance import distance_to_row, load_row
from variegate.core.compiled.item_structs import ItemStore
from variegate.core.compiled.jit import inline, routine
from variegate.core.compiled.meter import is_halted
from variegate.core.rules.crowd import try_to_join
from variegate.core.rules.heap import pop, push
from variegate.core.rules.rule_structs import Pool, Rules

MISS_SHARE = 0.25
"""Of the caller's misses, what the candidates may have: one that is missed changes later picks."""


@inline
def _cost(pool: Pool, diversity: float, entry: int) -> float:
    return float((1.0 - diversity) * pool.hit_scores[entry] - diversity * pool.gaps[entry])


@inline
def _keep_in_order(pool: Pool, count: int) -> None:
    candidates, order = pool.candidates, pool.order
    for hit in range(count):
        pool.waiting_scores[hit] = pool.hit_scores[order[hit]]
    for hit in range(count):
        pool.hit_rows[hit] = candidates.rows[order[hit]]
        pool.hit_distances[hit] = candidates.highs[order[hit]]
        pool.hit_scores[hit] = pool.waiting_scores[hit]
    pool.hit_count = count


@routine
def diversify(items: ItemStore, pool: Pool, diversity: float, kept: int) -> None:
    """Leave `kept` of the hits, in the order in which they are taken.

    A candidate's cost only rises as hits are taken, so it meets them only while it leads.
    """
    vectors, probe, count = items.diversity, pool.crowd.probe, pool.hit_count
    rows, order, gaps, compared = pool.candidates.rows, pool.order, pool.gaps, pool.verdicts
    if count == 0:
        return
    for entry in range(count):
        rows[entry], pool.candidates.highs[entry] = pool.hit_rows[entry], pool.hit_distances[entry]
    load_row(vectors, rows[0], probe)
    for entry in range(1, count):
        gaps[entry], compared[entry] = distance_to_row(vectors, rows[entry], probe), 1
        push(pool, items.ids, entry - 1, _cost(pool, diversity, entry), entry)
    pool.meter.distance_count += count - 1
    order[0], taken = 0, 1
    while taken < min(kept, count) and not is_halted(pool.meter):
        entry, others = int(pool.waiting_entries[0]), count - taken - 1
        pop(pool, items.ids, others)
        if compared[entry] == taken:
            order[taken], taken = entry, taken + 1
            continue
        load_row(vectors, rows[entry], probe)
        cost, rival = -math.inf, pool.waiting_scores[0] if others else math.inf
        while compared[entry] < taken and cost <= rival:
            gap = distance_to_row(vectors, rows[order[compared[entry]]], probe)
            gaps[entry], compared[entry] = min(gaps[entry], gap), compared[entry] + 1
            cost = _cost(pool, diversity, entry)
            pool.meter.distance_count += 1
        push(pool, items.ids, others, cost, entry)
    _keep_in_order(pool, taken)


@routine
def diversify_hits(rules: Rules, pool: Pool, diversity: float, kept: int) -> None:
    """And leave only those in the crowd, whose separation is reported."""
    diversify(rules.items, pool, diversity, kept)
    pool.due = min(pool.due, kept)
    if rules.crowd_limit:
        for place in range(rules.shown_count):
            pool.crowd.neighbor_counts[place] = pool.crowd.shown_neighbor_counts[place]
        count, pool.hit_count = pool.hit_count, 0
        for hit in range(count):
            try_to_join(rules, pool, pool.hit_rows[hit])
            pool.hit_count += 1
