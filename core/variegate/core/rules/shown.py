"""The hits of earlier pages, which use up room under the caps and in the crowd."""

from variegate.core.compiled.jit import inline, routine
from variegate.core.compiled.layout import UNBOUNDED, Plan
from variegate.core.compiled.scratch import Scratch
from variegate.core.rules.crowd import seat_shown
from variegate.core.rules.pool import field_codes
from variegate.core.rules.walk import count_colors


@routine
def count_shown(plan: Plan, scratch: Scratch) -> None:
    """Once for a search, on a cleared pool. `forget_shown` must follow the search."""
    for place in range(plan.shown_count):
        count_colors(plan, scratch, plan.shown[place], 1)
        if plan.cap_count == 1:
            color = field_codes(plan, plan.caps[0])[plan.shown[place]]
            if color and scratch.color_counts[color] == plan.caps[1]:
                # A full colour's items need not even enter the pool.
                scratch.color_bounds[color] = -UNBOUNDED
                scratch.bounded_colors[scratch.bounded_count] = color
                scratch.bounded_count += 1
    if plan.crowd_limit:
        seat_shown(plan, scratch)


@inline
def forget_shown(plan: Plan, scratch: Scratch) -> None:
    for place in range(plan.shown_count):
        count_colors(plan, scratch, plan.shown[place], -1)
