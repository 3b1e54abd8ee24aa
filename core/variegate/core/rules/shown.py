"""The hits of earlier pages, which use up room under the caps and in the crowd."""

from variegate.core.compiled.jit import inline, routine
from variegate.core.compiled.layout import UNBOUNDED
from variegate.core.rules.crowd import seat_shown
from variegate.core.rules.eligibility import field_codes
from variegate.core.rules.greedy import count_colors
from variegate.core.rules.layout import Pool, Rules
from variegate.core.rules.pool import bounds_colors


@routine
def count_shown(rules: Rules, pool: Pool) -> None:
    """Once for a search, on a cleared pool. `forget_shown` must follow the search."""
    for place in range(rules.shown_count):
        count_colors(rules, pool, rules.shown[place], 1)
        if bounds_colors(rules):
            color = field_codes(rules, rules.caps[0])[rules.shown[place]]
            if color and pool.color_counts[color] == rules.caps[1]:
                # A full colour's items need not even enter the pool.
                pool.color_bounds[color] = -UNBOUNDED
                pool.bounded_colors[pool.bounded_count] = color
                pool.bounded_count += 1
                pool.full_count += 1
    if rules.crowd_limit:
        seat_shown(rules, pool)


@inline
def forget_shown(rules: Rules, pool: Pool) -> None:
    for place in range(rules.shown_count):
        count_colors(rules, pool, rules.shown[place], -1)
