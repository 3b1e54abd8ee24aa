"""The radius rule: choose k rows of a ball that lie as far apart as can be found.

`gaps[h, p]` is ρ between hit h and row p of the ball; `chosen[h]` is that hit's own place.
"""

import math

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.distance import distance_to_row, load_row
from variegate.core.compiled.item_structs import Probe, Rows, open_probe, open_rows
from variegate.core.compiled.jit import kernel, routine
from variegate.core.compiled.meter import Meter, is_halted, open_meter
from variegate.core.compiled.structs import as_doubles
from variegate.core.rules.crowd import nth_smallest

Table = NDArray[np.float64]
Places = NDArray[np.int32]


@routine
def _measure(
    vectors: Rows, probe: Probe, meter: Meter, ball: Places, place: int, out: Table
) -> None:
    load_row(vectors, ball[place], probe)
    for other in range(len(ball)):
        if is_halted(meter):
            return
        out[other] = distance_to_row(vectors, ball[other], probe)
        meter.distance_count += 1


@routine
def _tightest(
    meter: Meter, gaps: Table, chosen: Places, k_prime: int, spare: Table
) -> tuple[float, int]:
    """The C achieved, and the hit whose k'-th neighbour sets it."""
    best, tightest = math.inf, 0
    for hit in range(len(chosen)):
        meter.other_cost += len(chosen)
        if is_halted(meter):
            break
        count = 0
        for other in range(len(chosen)):
            spare[count] = gaps[hit, chosen[other]]
            count += other != hit and spare[count] < best
        if count >= k_prime:
            best, tightest = nth_smallest(as_doubles(spare), count, k_prime), hit
    return best, tightest


@routine
def _replacement(
    gaps: Table, chosen: Places, leaving: int, k_prime: int, level: float, work: Table
) -> int:
    """The loneliest row that can take a hit's place and overfill no closed ball of `level`."""
    nearest, crowding = work[0], work[1]
    for place in range(len(nearest)):
        nearest[place], crowding[place] = math.inf, 0.0
    for hit in range(len(chosen)):
        crowding[chosen[hit]] = k_prime
        if hit == leaving:
            continue
        company = 0
        for other in range(len(chosen)):
            company += other != leaving and gaps[hit, chosen[other]] <= level
        weight = 1.0 if company < k_prime else k_prime * 1.0
        for place in range(len(nearest)):
            gap = gaps[hit, place]
            nearest[place] = gap if gap < nearest[place] else nearest[place]
            crowding[place] += weight if gap <= level else 0.0
    best = -1
    for place in range(len(nearest)):
        if crowding[place] < k_prime and (best < 0 or nearest[place] > nearest[best]):
            best = place
    return best


@kernel
def spread_out(
    vectors_address: int,
    probe_address: int,
    meter_address: int,
    ball: Places,
    fixed: int,
    first: int,
    group: int,
    k_prime: int,
    tries: int,
    gaps: Table,
    work: Table,
    chosen: Places,
) -> float:
    """Gonzalez's farthest-first picks, `group` close rows at a time, improved by swaps.

    The first `fixed` rows of the ball are taken as they come, and stay; with none, `first` is.
    Returns the C achieved, unless the meter halts it.
    """
    vectors, probe, nearest = open_rows(vectors_address), open_probe(probe_address), work[0]
    for place in range(len(ball)):
        nearest[place] = math.inf
    meter, pick = open_meter(meter_address), first
    for hit in range(len(chosen)):
        pick = hit if hit < fixed else pick
        chosen[hit], nearest[pick] = pick, -1.0
        _measure(vectors, probe, meter, ball, pick, gaps[hit])
        if meter.status:
            return 0.0
        best, leader = -math.inf, hit - max(hit - fixed, 0) % group
        ends_group = hit < fixed or (hit - fixed + 1) % group == 0
        for place in range(len(ball)):
            nearest[place] = min(nearest[place], gaps[hit, place])
            merit = nearest[place] if ends_group else -gaps[leader, place]
            if nearest[place] >= 0.0 and merit > best:
                best, pick = merit, place
    improved = True
    while True:
        level, tightest = _tightest(meter, gaps, chosen, k_prime, work[0])
        if not improved:
            return level
        improved = False
        for leaving in range(fixed, len(chosen)):
            if tries == 0 or len(chosen) == len(ball) or gaps[tightest, chosen[leaving]] > level:
                continue
            meter.other_cost += len(chosen) * len(ball)
            if is_halted(meter):
                return level
            tries -= 1
            pick = _replacement(gaps, chosen, leaving, k_prime, level, work)
            if pick >= 0:
                chosen[leaving], improved = pick, True
                _measure(vectors, probe, meter, ball, pick, gaps[leaving])
                break
