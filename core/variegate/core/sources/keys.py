"""The keys that put cells and nodes in order, with what a boost may take off them."""

import math
from typing import Any

from variegate.core.compiled.jit import inline, routine
from variegate.core.compiled.lanes import LANES, at_most, load, lowest_bit, root
from variegate.core.compiled.layout import Probe
from variegate.core.compiled.projection import distances_at
from variegate.core.compiled.structs import Floats, as_longs
from variegate.core.sources.layout import Cursor, Layer, open_boost, open_extremes

BLOCKS, CELLS, ADDED = range(3)
"""The parts of `Extremes`."""

_WIDTH_COST, _WIDTH_CHANCE = 0.7, 0.2
"""A wide node's items lie farther off on average, but are likelier to lean towards the query."""
_NARROWEST = 0.35
"""Of the mean radius. The cells around a cell of copies may be wide."""
_BEST_AND_NEAREST = 0.2
"""In spreads, the most that is lost because a node's best-boosted item is not its nearest."""
_LARGEST_LIFT = 1e37


@inline
def keys_at(probe: Probe, scores: Any, radii: Any) -> Any:
    """Of sixteen centroids."""
    weight = probe.weight
    levers = root(scores * weight + (1.0 - weight), 0.0)
    return distances_at(
        probe, scores + radii * (radii * (_WIDTH_COST * weight) - levers * _WIDTH_CHANCE)
    )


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


@routine
def lift_of(cursor: Cursor, part: int, place: int, spread: float) -> float:
    """The most that a boost can do for an item of one block or cell, beyond the typical.

    Given a `spread`, it is rather what the boost is likely to do for the best of them.
    """
    boost = open_boost(cursor.boost)
    most = least = -boost.typical
    for term in range(boost.count):
        extremes = open_extremes(as_longs(cursor.extremes)[boost.fields[term]])
        pairs = extremes.blocks if part == BLOCKS else extremes.cells
        pairs = extremes.added if part == ADDED else pairs
        weight = boost.weights[term]
        most += weight * pairs[2 * place + int(weight > 0.0)]
        least += weight * pairs[2 * place + int(weight <= 0.0)]
    if spread > 0.0 and most > least:
        half, loss = 0.5 * (most - least), _BEST_AND_NEAREST * spread
        most -= half + loss - math.sqrt(half * half + loss * loss)
    return min(max(most, -_LARGEST_LIFT), _LARGEST_LIFT)


@inline
def is_boosted(cursor: Cursor) -> bool:
    return open_boost(cursor.boost).count > 0


@routine
def take(cursor: Cursor, keys: Floats, count: int, limit: float) -> int:
    """Put the places of the keys within `limit` in `picked`, and return how many there are."""
    picked, taken = cursor.picked, 0
    for first in range(0, count, LANES):
        mask = at_most(load(keys, first), limit)
        while mask:
            picked[taken] = first + lowest_bit(mask)
            mask &= mask - 1
            taken += 1
    return taken
