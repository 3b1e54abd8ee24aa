"""When a search stops: once nothing is left that may lie within its bound, given some *slack*.

A walk expands the items within (1 + slack) times the bound. A scan of cells reads those that would
hold an item within the bound, if one leaned towards the query by `slack` times the cell's radius.

The k-th hit's bound gets `slack`. A radius, which few hits may lie within, gets `near_slack`. A
colour's own bound gets `detour`.

Calibration measures all three on this very rule. Raise `RULE_VERSION` with any change to it.
"""

import math
from typing import Any

from variegate.core.compiled.item_structs import UNBOUNDED
from variegate.core.compiled.jit import inline, routine
from variegate.core.compiled.lanes import larger, root, smaller
from variegate.core.graph.estimates import distance_at
from variegate.core.graph.graph_structs import Estimator, Graph
from variegate.core.query.search_structs import Scratch
from variegate.core.rules.pool import key_within
from variegate.core.rules.rule_structs import Rules

_INNER_PART, _INNER_WEIGHT, _DEEPEST_INNER = 3, 0.75, 0.25
"""The bound is drawn in towards its best third of the hits. Where those are hardly nearer than
the last, the query is a hard one, and so its search goes further."""
_REENTRY_SLACK, _REENTRIES_PER_SLACK, _FIRST_REENTRY = 0.22, 180, 0.035
"""Where a walk ends, it goes on from the nearest cells that a scan with little slack would read."""
_RADIUS_COST = 0.6
"""How much of its squared radius a cell's nearer items add to the centroid's gap."""
_FATIGUE = 0.05
"""The slack that a scan gives up for each e-fold of cells read: to a far query all look alike."""
_YIELD_GAIN, _MOST_GAINED = 1.5, 0.3
"""And the slack that it gains for the share of its hits that came from the latest of those."""
_NARROWEST, _WIDEST = 0.35, 1.15
"""Of the typical radius: around a cell of copies, others may be wide; and a cell that a few
far items widen still holds near ones."""


@inline
def stretched(estimator: Estimator, bound: float, slack: float) -> float:
    """Inner products have no zero to stretch from, so their slack is in typical ones."""
    if bound >= UNBOUNDED:
        return UNBOUNDED
    return bound + slack * (abs(bound) if estimator.weight else estimator.gain)


@routine
def inner_bound(scratch: Scratch) -> float:
    pool, bound = scratch.pool, scratch.pool.edge
    if bound >= UNBOUNDED:
        return bound
    inner = key_within(pool, -(-pool.wanted // _INNER_PART))
    deepest = stretched(scratch.estimator, bound, -_DEEPEST_INNER)
    return bound - _INNER_WEIGHT * (bound - max(inner, deepest))


@routine
def walk_limit(rules: Rules, scratch: Scratch) -> float:
    """The farthest that an item may be, at best, and be expanded."""
    estimator, effort, bound = scratch.estimator, scratch.effort, inner_bound(scratch)
    ball = stretched(estimator, max(rules.radius, scratch.frontier.nearest), effort.near_slack)
    return min(stretched(estimator, bound, effort.slack), ball)


@inline
def reentry_count(scratch: Scratch) -> int:
    return max(int((scratch.effort.slack - _FIRST_REENTRY) * _REENTRIES_PER_SLACK), 0)


@inline
def reentry_slack(scratch: Scratch) -> float:
    return _REENTRY_SLACK + scratch.effort.slack / 2


@routine
def note_progress(scratch: Scratch, cell_count: float, first_recent: int) -> None:
    """Before a round of a scan. The pool's entries from `first_recent` are of the latest cells."""
    pool, gained = scratch.pool, 0
    highs, colors, bounds = pool.candidates.highs, pool.colors, pool.color_bounds
    for entry in range(first_recent, pool.candidates.count):
        own_bound = max(bounds[colors[entry]] * 1.0, pool.soft_bound)
        gained += highs[entry] <= min(pool.edge, own_bound)
    gain = min(_YIELD_GAIN * gained / pool.wanted, _MOST_GAINED)
    scratch.slack_change = gain - _FATIGUE * math.log(1.0 + cell_count)


@inline
def adjusted(scratch: Scratch, slack: float) -> float:
    return slack + scratch.slack_change


@inline
def cell_slack(rules: Rules, scratch: Scratch) -> float:
    effort = scratch.effort
    return adjusted(
        scratch, effort.near_slack if rules.radius < scratch.pool.edge else effort.slack
    )


@inline
def cell_bound(rules: Rules, scratch: Scratch) -> float:
    """An item lies in the cell that is nearest to it, however far that is. So hits that are nearer
    than any cell's usual items may be in any of the cells that are about the nearest."""
    # Boosts may set hits far apart, which says nothing of how hard the query is.
    bound = UNBOUNDED if rules.boost.count else inner_bound(scratch)
    return max(min(scratch.pool.bound, bound), scratch.nearest_cell)


@inline
def cell_gaps(graph: Graph, estimator: Estimator, gaps: Any, radii: Any) -> tuple[Any, Any]:
    """From sixteen centroids' gaps: those of their nearer items, and what a unit of slack gains."""
    reaches = larger(radii, max(_NARROWEST * graph.typical_radius, 1e-3))
    if not estimator.weight:
        return gaps, reaches * 2.0
    # A query at the very centroid is still some way from the cell's items.
    levers = larger(root(gaps, 0.0), reaches * _NARROWEST)
    radii = smaller(radii, _WIDEST * graph.typical_radius)
    return gaps + radii * radii * _RADIUS_COST, levers * reaches * 2.0


@inline
def key_unit(graph: Graph, estimator: Estimator, gap: float) -> float:
    """About how widely the distances to a cell's items spread, at this gap."""
    radius, gap = max(graph.typical_radius, 1e-3), max(gap, 0.0) if estimator.weight else gap
    spread = radius * math.sqrt(gap + radius * radius) if estimator.weight else radius
    return 0.25 * (distance_at(estimator, gap + spread) - distance_at(estimator, gap))
