"""When to stop: how far past the bound a key must lie before its items are trusted to miss it.

Two judges must agree. One asks for a calibrated number of *spreads*, which is how widely a cell's
items would differ in distance if they all lay in line with the query. The other needs no
calibration: it has watched by how much the blocks read so far beat their keys.
"""

import math

from variegate.core.compiled.jit import inline, routine
from variegate.core.compiled.layout import CAUTION_PER_DEPTH, UNBOUNDED, Probe
from variegate.core.compiled.ordering import least_of
from variegate.core.sources.layout import Cursor, Effort, Trust, open_layer

_CALIBRATION_CREDIT = 1.25
"""The caution asked for suits the hardest data seen. Where the reach was measured, less will do."""
_STRANGER_STAMINA, _USUAL_RADII, _STRANGEST = 8.0, 1.18, 0.3
"""A query that is more radii from every cell than items are is unlike what calibration saw. For
each radius more, it takes e to this power times the blocks before it tires."""
_LOOSE_FATIGUE = 0.03
_USUAL_WORK = math.log(100)
"""The reach is as calibrated after a hundred blocks."""
_CAUTION_PER_WORK = 0.3
"""After e times as many blocks, many more wait just beyond the edge."""
_PRIOR_DEVIATION, _PRIOR_SAMPLES, _LEAST_DEVIATION = 0.08, 6.0, 0.04
"""In spreads. A few blocks, or blocks of copies, show less luck than others may have."""


@inline
def _begin(trust: Trust, reach: float, fatigue: float, caution: float, relief: float) -> None:
    trust.reach, trust.fatigue, trust.caution, trust.relief = reach, fatigue, caution, relief
    trust.edge = -UNBOUNDED
    trust.taken = trust.samples = 0
    trust.spread_sum = trust.weight_sum = trust.luck_sum = trust.luck_squares = trust.depth = 0.0


@routine
def begin(cursor: Cursor, probe: Probe, effort: Effort) -> None:
    """Once the centroids are scored."""
    layer = open_layer(cursor.layer)
    nearest = least_of(cursor.cell_scores, layer.cell_count)
    radii = math.sqrt(max(nearest, 0.0) * probe.weight) / max(layer.mean_radius, 1e-6)
    strangeness = min(max(radii - _USUAL_RADII, 0.0), _STRANGEST)
    reach = effort.reach + effort.fatigue * _STRANGER_STAMINA * strangeness
    _begin(cursor.graph, reach, effort.fatigue, effort.caution - _CALIBRATION_CREDIT, effort.relief)
    # Calibration saw only the graph, and no written item.
    _begin(cursor.loose, reach, _LOOSE_FATIGUE, effort.caution, effort.relief)
    cursor.is_loose_open = 0


@inline
def deepen(cursor: Cursor, depth: float) -> None:
    """From now on, read as for e to this power times as many hits."""
    cursor.graph.depth = cursor.loose.depth = depth


@inline
def note_luck(trust: Trust, luck: float) -> None:
    trust.samples += 1
    trust.luck_sum += luck
    trust.luck_squares += luck * luck


@inline
def note_spread(trust: Trust, spread: float, weight: float) -> None:
    trust.spread_sum += spread * weight
    trust.weight_sum += weight


@inline
def mean_spread(trust: Trust) -> float:
    return trust.spread_sum / max(trust.weight_sum, 1e-300)


@routine
def slack(trust: Trust) -> float:
    """By how much an item may yet beat its key."""
    if trust.taken == 0 or trust.reach >= UNBOUNDED:
        return UNBOUNDED
    spread, luck = mean_spread(trust), trust.luck_sum / max(trust.samples, 1)
    squares = max(trust.luck_squares - luck * trust.luck_sum, 0.0)
    squares += _PRIOR_SAMPLES * (_PRIOR_DEVIATION * spread) ** 2
    variance = squares / (trust.samples + _PRIOR_SAMPLES) + (_LEAST_DEVIATION * spread) ** 2
    work = math.log(trust.taken)
    deviations = trust.caution + _CAUTION_PER_WORK * work
    deviations -= CAUTION_PER_DEPTH * trust.depth
    return max(
        (trust.reach - trust.fatigue * (work - _USUAL_WORK) - trust.relief * trust.depth) * spread,
        luck + deviations * math.sqrt(variance),
    )


@inline
def edge_for(trust: Trust, bound: float) -> float:
    """The greatest key that may hide an item within `bound`."""
    return min(bound + slack(trust), UNBOUNDED)


@inline
def trusted(trust: Trust) -> float:
    """The distance below which nothing unread is expected."""
    return UNBOUNDED if trust.edge >= UNBOUNDED else max(trust.edge - slack(trust), -UNBOUNDED)
