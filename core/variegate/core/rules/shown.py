"""The hits of earlier pages, which use up room under the caps and in the crowd.

A colour with a cap of its own starts from a count that makes up the difference.
"""

from variegate.core.compiled.item_structs import UNBOUNDED
from variegate.core.compiled.jit import inline, routine
from variegate.core.rules.crowd import seat_shown
from variegate.core.rules.eligibility import field_codes
from variegate.core.rules.greedy import count_colors
from variegate.core.rules.pool import bounds_colors
from variegate.core.rules.rule_structs import Pool, Rules


@inline
def _close_if_full(rules: Rules, pool: Pool, color: int) -> None:
    """A full colour's items need not even enter the pool."""
    if color and pool.color_counts[color] == rules.caps[1]:
        pool.color_bounds[color] = -UNBOUNDED
        pool.bounded_colors[pool.bounded_count] = color
        pool.bounded_count += 1
        pool.full_count += 1


@routine
def count_shown(rules: Rules, pool: Pool) -> None:
    """Once for a search, on a cleared pool. `forget_shown` must follow the search."""
    for quota in range(0, 2 * rules.quota_count, 2):
        pool.color_counts[rules.quotas[quota]] += rules.quotas[quota + 1]
        if bounds_colors(rules):
            _close_if_full(rules, pool, rules.quotas[quota])
    for place in range(rules.shown_count):
        count_colors(rules, pool, rules.shown[place], 1)
        if bounds_colors(rules):
            _close_if_full(rules, pool, field_codes(rules, rules.caps[0])[rules.shown[place]])
    if rules.crowd_limit:
        seat_shown(rules, pool)


@inline
def forget_shown(rules: Rules, pool: Pool) -> None:
    for place in range(rules.shown_count):
        count_colors(rules, pool, rules.shown[place], -1)
    for quota in range(0, 2 * rules.quota_count, 2):
        pool.color_counts[rules.quotas[quota]] -= rules.quotas[quota + 1]
