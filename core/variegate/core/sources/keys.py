"""The keys that put cells and nodes in order, with what a boost may take off them."""

import math
from typing import Any

from variegate.core.compiled.jit import inline, routine
from variegate.core.compiled.lanes import LANES, at_most, load, lowest_bit, root
from variegate.core.compiled.layout import Probe
from variegate.core.compiled.projection import distances_at
from variegate.core.compiled.structs import Doubles, Floats, address_of, as_doubles, as_longs
from variegate.core.sources.layout import Cursor, Layer, open_boost, open_extremes

BLOCKS, CELLS, ADDED = range(3)
"""The parts of `Extremes`."""

_WIDTH_COST, _WIDTH_CHANCE, _DOT_WIDTH_CHANCE = 0.62, 0.08, 0.3
"""A wide node's items lie farther off on average, but are likelier to lean towards the query.
Under inner product only the second counts."""
_NARROWEST = 0.35
"""Of the mean radius. The cells around a cell of copies may be wide."""
_BEST_AND_NEAREST = 0.25
"""In spreads, the most that is lost because a node's best-boosted item is not its nearest."""
_LARGEST_LIFT = 1e37


@inline
def keys_at(probe: Probe, scores: Any, radii: Any) -> Any:
    """Of sixteen centroids."""
    if probe.weight:
        scores = scores + radii * (radii * _WIDTH_COST - root(scores, 0.0) * _WIDTH_CHANCE)
    else:
        scores = scores - radii * _DOT_WIDTH_CHANCE
    return distances_at(probe, scores)


@inline
def lever_of(probe: Probe, centroid_score: float) -> float:
    """Half of how much a score moves as an item moves a unit towards the query."""
    return math.sqrt(max(centroid_score, 0.0)) if probe.weight else 1.0


@routine
def spread_of(layer: Layer, probe: Probe, cursor: Cursor, cell: int) -> float:
    radius = max(layer.radii[cell], _NARROWEST * layer.mean_radius, 1e-6)
    # A query at the very centroid is still about a radius from the cell's edge.
    lever = max(lever_of(probe, cursor.cell_scores[cell]), probe.weight * _NARROWEST * radius)
    spread: float = 2.0 * lever * radius
    if probe.is_root:
        return spread * probe.gain / (2.0 * math.sqrt(lever * lever + radius * radius))
    return spread * probe.gain


@inline
def extremes_at(cursor: Cursor, term: int, part: int, place: int) -> Doubles:
    """The pairs of one term of the boost, from a block or a cell onwards."""
    extremes = open_extremes(as_longs(cursor.extremes)[open_boost(cursor.boost).fields[term]])
    pairs = (
        extremes.blocks if part == BLOCKS else extremes.cells if part == CELLS else extremes.added
    )
    return as_doubles(address_of(pairs, 2 * place))


@routine
def find_lifts(cursor: Cursor, part: int, first: int, count: int, spread: float) -> None:
    """What a boost does for up to sixteen blocks or cells, beyond what it does for a typical item.

    `lifts` gets the most for any item of each, and then the likely gain of each one's best item.
    """
    boost, most = open_boost(cursor.boost), cursor.lifts
    likely, loss = as_doubles(address_of(most, LANES)), _BEST_AND_NEAREST * spread
    for lane in range(count):
        most[lane], likely[lane] = -boost.typical, 0.0
    for term in range(boost.count):
        weight, pairs = boost.weights[term], extremes_at(cursor, term, part, first)
        for lane in range(count):
            low, high = weight * pairs[2 * lane], weight * pairs[2 * lane + 1]
            most[lane] += max(low, high)
            likely[lane] += 0.5 * abs(high - low)
    for lane in range(count):
        half = min(likely[lane], _LARGEST_LIFT)
        most[lane] = min(max(most[lane], -_LARGEST_LIFT), _LARGEST_LIFT)
        likely[lane] = most[lane] - 2.0 * half * loss / (
            half + loss + math.sqrt(half * half + loss * loss) + 1e-300
        )


@inline
def is_boosted(cursor: Cursor) -> bool:
    return open_boost(cursor.boost).count > 0


@routine
def take(cursor: Cursor, keys: Floats, count: int, limit: float) -> int:
    """Put the places of the keys within `limit` in `picked`, and return how many there are."""
    picked, taken = cursor.picked, 0
    for start in range(0, count, 4 * LANES):
        mask = 0
        for first in range(start, min(start + 4 * LANES, count), LANES):
            mask |= at_most(load(keys, first), limit) << (first - start)
        while mask:
            picked[taken] = start + lowest_bit(mask)
            mask &= mask - 1
            taken += 1
    return taken
