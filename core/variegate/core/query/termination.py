"""When a search stops: once nothing is left that may lie within its bound, given some *slack*.

A walk expands the items within (1 + slack) times the bound. A scan of cells reads those that would
hold an item within the bound, if one leaned towards the query by `slack` times the cell's radius.

The k-th hit's bound gets `slack`. A bound that few hits may lie within, which is the best hit's or
a radius, gets `near_slack`. A colour's own bound gets `detour`.

Calibration measures all three on this very rule. Raise `RULE_VERSION` with any change to it.
"""

import math
from typing import Any

from variegate.core.compiled.jit import inline, routine
from variegate.core.compiled.lanes import larger, root
from variegate.core.compiled.layout import UNBOUNDED
from variegate.core.graph.estimates import distance_at
from variegate.core.graph.layout import Estimator, Graph
from variegate.core.query.layout import Scratch
from variegate.core.rules.layout import Rules
from variegate.core.rules.pool import _greatest_key

_RADIUS_COST = 0.6
"""How much of its squared radius a cell's nearer items add to the centroid's gap."""
_FATIGUE = 0.05
"""The slack that a scan gives up for each e-fold of cells read: to a far query all look alike."""
_NARROWEST = 0.35
"""Of the typical radius: around a cell of copies, others may be wide."""


@inline
def stretched(estimator: Estimator, bound: float, slack: float) -> float:
    """Inner products have no zero to stretch from, so their slack is in typical ones."""
    if bound >= UNBOUNDED:
        return UNBOUNDED
    return bound + slack * (abs(bound) if estimator.weight else estimator.gain)


@routine
def walk_limit(rules: Rules, scratch: Scratch) -> float:
    """The farthest that an item may be, at best, and be expanded."""
    estimator, pool, effort = scratch.estimator, scratch.pool, scratch.effort
    best = pool.best if pool.best < UNBOUNDED else scratch.frontier.nearest
    limit = stretched(estimator, pool.edge, effort.slack)
    if pool.edge < UNBOUNDED and effort.x1 + effort.x2 + effort.x3:
        n, b = 0, 0
        if effort.x1:
            b, n = pool.last_bucket, pool.within
            while n - pool.histogram[b] >= (pool.wanted + 2) // 3:
                n, b = n - pool.histogram[b], b - 1
        mid = _greatest_key(pool, b) if effort.x1 else pool.edge
        base = pool.edge - effort.x1 * (pool.edge - mid)
        slack = effort.slack - effort.x3 * math.log(1.0 + scratch.frontier.seen.count / 300.0)
        limit = base + slack * ((1 - effort.x2) * base + effort.x2 * pool.pivot)
    limit = min(limit, stretched(estimator, rules.radius, effort.near_slack))
    return max(limit, stretched(estimator, best, effort.near_slack))


@inline
def tired(scratch: Scratch, slack: float) -> float:
    return slack - _FATIGUE * scratch.log_cell_count


@inline
def cell_slack(rules: Rules, scratch: Scratch) -> float:
    effort = scratch.effort
    return tired(scratch, effort.near_slack if rules.radius < scratch.pool.edge else effort.slack)


@inline
def cell_gaps(graph: Graph, estimator: Estimator, gaps: Any, radii: Any) -> tuple[Any, Any]:
    """From sixteen centroids' gaps: those of their nearer items, and what a unit of slack gains."""
    reaches = larger(radii, max(_NARROWEST * graph.typical_radius, 1e-3))
    if not estimator.weight:
        return gaps, reaches * 2.0
    # A query at the very centroid is still some way from the cell's items.
    levers = larger(root(gaps, 0.0), reaches * _NARROWEST)
    return gaps + radii * radii * _RADIUS_COST, levers * reaches * 2.0


@inline
def key_unit(graph: Graph, estimator: Estimator, gap: float) -> float:
    """About how widely the distances to a cell's items spread, at this gap."""
    radius, gap = max(graph.typical_radius, 1e-3), max(gap, 0.0) if estimator.weight else gap
    spread = radius * math.sqrt(gap + radius * radius) if estimator.weight else radius
    return 0.25 * (distance_at(estimator, gap + spread) - distance_at(estimator, gap))
