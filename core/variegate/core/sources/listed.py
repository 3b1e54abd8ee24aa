"""The scan: offer listed rows, or all of them, and measure each exactly."""

import numpy as np

from variegate.core.compiled.distance import distance_before, prefetch_row, rows_ahead
from variegate.core.compiled.jit import inline, routine
from variegate.core.compiled.layout import Candidates, Probe, Rows
from variegate.core.compiled.meter import Meter
from variegate.core.compiled.structs import Ints


@inline
def offer_rows(
    listed: Ints, is_listed: bool, start: int, stop: int, candidates: Candidates
) -> None:
    """With no distances yet, so that those which no rule wants need not be measured."""
    rows, first = candidates.rows, candidates.count - start
    for place in range(start, stop):
        rows[first + place] = listed[place] if is_listed else place
    candidates.count += stop - start


@routine
def measure(vectors: Rows, probe: Probe, meter: Meter, candidates: Candidates, first: int) -> None:
    rows, stop, ahead = candidates.rows, candidates.count, rows_ahead(vectors)
    for place in range(first, min(first + ahead, stop)):
        prefetch_row(vectors, rows[place])
    for place in range(first, stop):
        distance = np.float32(
            distance_before(vectors, rows[place], probe, rows[min(place + ahead, stop - 1)])
        )
        candidates.lows[place] = candidates.highs[place] = distance
    meter.distance_count += stop - first
