"""Read queued blocks of codes, and offer the items that may lie within a limit."""

import math

from variegate.core.compiled.code_dots import block_bytes, code_bytes, code_dots, code_middle
from variegate.core.compiled.jit import inline, routine
from variegate.core.compiled.lanes import LANES, at_most, least, load, lowest_bit, prefetch, store
from variegate.core.compiled.layout import UNBOUNDED, Candidates
from variegate.core.compiled.memory import PREFETCH_BYTES, prefetch_bytes
from variegate.core.compiled.meter import is_halted
from variegate.core.compiled.ordering import limit_for
from variegate.core.compiled.projection import distance_at, distances_at, score_at
from variegate.core.compiled.structs import as_bytes, as_floats, as_ints
from variegate.core.sources.keys import lever_of
from variegate.core.sources.layout import Layer, Queue, Trust
from variegate.core.sources.trust import note_luck

_ERROR_PER_STEP = 0.64
"""Twice the standard deviation of a code's rounding error, in steps, at any width of code."""
_FLOAT_ERROR = 2e-6
_ALL_WATCHED, _ONE_WATCHED_IN = 32, 4
BLOCKS_PER_POLL = 64


@inline
def enqueue(queue: Queue, block: int, members: int, score: float, key: float, lift: float) -> None:
    place = queue.count
    queue.blocks[place], queue.members[place] = block, members
    queue.scores[place], queue.keys[place], queue.lifts[place] = score, key, lift
    queue.count = place + 1


@inline
def requeue(queue: Queue, source: int, target: int) -> None:
    queue.blocks[target], queue.members[target] = queue.blocks[source], queue.members[source]
    queue.scores[target], queue.keys[target] = queue.scores[source], queue.keys[source]
    queue.lifts[target] = queue.lifts[source]


@inline
def blocks_ahead(size: int) -> int:
    return PREFETCH_BYTES // size + 1


@routine
def read_blocks(
    layer: Layer, queue: Queue, trust: Trust, first: int, margin: float, bound: float
) -> None:
    """Give each lane of the blocks queued since `first` the range that its score lies in."""
    probe, width, bits, stop = queue.probe, layer.width, layer.bits, queue.count
    blocks, members, scores = queue.blocks, queue.members, queue.scores
    lows, highs, query, step = queue.lows, queue.highs, probe.codes, probe.step
    size, tail = block_bytes(width, bits), code_bytes(width, bits)
    middle, error = code_middle(bits) * probe.code_sum, margin * _ERROR_PER_STEP
    blur, rounding = step * math.sqrt(width), _FLOAT_ERROR * (probe.square + 1.0)
    ahead, limit = blocks_ahead(size), score_at(probe, bound)
    for place in range(first, min(first + ahead, stop)):
        prefetch_bytes(blocks[place], size)
    for place in range(first, stop):
        if place % BLOCKS_PER_POLL == BLOCKS_PER_POLL - 1 and is_halted(queue.meter):
            queue.count = place
            return
        block, score = blocks[place], scores[place]
        floats, following = as_floats(block + tail), blocks[min(place + ahead, stop - 1)]
        dots = code_dots(as_bytes(block), query, width, bits, following) - middle
        scales = load(floats, LANES)
        estimates = load(floats, 0) + score - dots * scales * (2.0 * step)
        doubt = (scales + step) * (error * (lever_of(probe, score) + blur)) + rounding
        low = estimates - doubt
        store(lows, place * LANES, low)
        store(highs, place * LANES, estimates + doubt)
        prefetch(members[place] if queue.lifts[place] or at_most(low, limit) else block)
        is_watched = trust.samples < _ALL_WATCHED or place % _ONE_WATCHED_IN == 0
        if is_watched and queue.keys[place] < UNBOUNDED:
            nearest = distance_at(probe, least(estimates))
            # A lane may be claimed, and not yet written.
            if nearest < UNBOUNDED:
                note_luck(trust, queue.keys[place] - nearest)
        queue.meter.estimate_count += LANES


@routine
def limit_of_best(queue: Queue, wanted: int) -> float:
    """A limit that about `wanted` of the lanes not yet offered may lie within."""
    score = limit_for(queue.lows, queue.count * LANES, wanted, UNBOUNDED)
    return min(distance_at(queue.probe, score) - float(queue.lifts[0]), UNBOUNDED)


@routine
def offer_lanes(queue: Queue, limit: float, candidates: Candidates) -> None:
    """Append each lane that was read, and may lie within `limit`, unless it was offered before."""
    probe, lane_lows, lane_highs = queue.probe, queue.lows, queue.highs
    rows, lows, highs = candidates.rows, candidates.lows, candidates.highs
    first = count = candidates.count
    lift, score = 0.0, score_at(probe, limit)
    for place in range(queue.count):
        if queue.lifts[place] != lift:
            lift = queue.lifts[place] * 1.0
            score = score_at(probe, limit + lift)
        mask = at_most(load(lane_lows, place * LANES), score)
        while mask:
            lane = lowest_bit(mask)
            mask &= mask - 1
            rows[count] = as_ints(queue.members[place])[lane]
            lane += place * LANES
            lows[count], highs[count] = lane_lows[lane], lane_highs[lane]
            lane_lows[lane] = math.inf
            count += 1
    for place in range(first, count, LANES):
        store(lows, place, distances_at(probe, load(lows, place)))
        store(highs, place, distances_at(probe, load(highs, place)))
    candidates.count = count
