"""Merge the parts' `SearchResponse` messages as bytes, under at most one cap."""

import math
from dataclasses import dataclass, fields

import numpy as np

from variegate.common.hits import Outcome
from variegate.core.compiled.jit import addressed_kernel, inline, routine
from variegate.core.compiled.structs import (
    Bytes,
    Longs,
    Struct,
    address_of,
    as_bytes,
    as_doubles,
    as_floats,
    as_longs,
    opener,
)
from variegate.server.codec import protobuf
from variegate.server.codec.protobuf import (
    are_same,
    double_at,
    find_block,
    put_block,
    put_number,
    put_ranking,
    put_report,
    read_field,
    read_varint,
    route_at,
)

_FULL, _EXHAUSTED = Outcome.FULL.value, Outcome.EXHAUSTED.value


@dataclass
class PartCursor(Struct):
    """Python sets `stop`, and reads the four fields after it. Places are in the joined bytes."""

    stop: int
    hit_count: int
    first_id: int
    first_key: int
    first_key_stop: int
    left: int
    id: int
    score: float
    """Of the next hit, whose columns are at the next places."""
    ids: int
    distances: int
    scores: int
    colors: int
    keys: int
    place: int
    """Of the next hit, among those of all the parts."""


CURSOR_WORDS = len(fields(PartCursor))
HIT_COUNT, OUTCOME, DISTANCE_COUNT, ESTIMATE_COUNT, ROUTE, _HAS_KEYS, PLACES, OUT, HEAD = range(9)
"""The words that memory starts with; the last two are offsets in words. Then come the cursors."""
WORDS_PER_HIT = 16
_open_cursor = opener(PartCursor)


@inline
def _cursor(memory: Longs, part: int) -> PartCursor:
    return _open_cursor(address_of(memory, HEAD + CURSOR_WORDS * part))


@routine
def _open(memory: Longs, part: int, data: Bytes, is_boosted: int) -> bool:
    """False if its columns are not whole, packed and equally long."""
    cursor = _cursor(memory, part)
    cursor.colors = cursor.keys = at = _cursor(memory, part - 1).stop if part else 0
    ids = distances = scores = colors = keys = route = has_keys = 0
    while at < cursor.stop:
        tag, value, at = read_field(data, at, cursor.stop)
        if tag == 0:
            return False
        if tag == protobuf.IDS:
            cursor.ids, ids = value, 0
            while value < at:
                value, ids = read_varint(data, value, at)[1], ids + 1
            if value > at:
                return False
        elif tag == protobuf.DISTANCES:
            cursor.distances, distances = value, at - value
        elif tag == protobuf.SCORES:
            cursor.scores, scores = value, at - value
        elif tag == protobuf.ROUTE:
            route = route_at(address_of(data, value), at - value)
        colors, keys = colors + (tag == protobuf.COLORS), keys + (tag == protobuf.KEYS)
        has_keys |= tag == protobuf.TEXT_IDS and value != 0
        memory[DISTANCE_COUNT] += value * (tag == protobuf.DISTANCE_COUNT)
        memory[ESTIMATE_COUNT] += value * (tag == protobuf.ESTIMATE_COUNT)
    memory[ROUTE] = route if part == 0 or route == memory[ROUTE] else 0
    memory[_HAS_KEYS] = has_keys if part == 0 else memory[_HAS_KEYS]
    cursor.hit_count = cursor.left = ids
    cursor.place = _cursor(memory, part - 1).place + _cursor(memory, part - 1).left if part else 0
    cursor.first_key, cursor.first_key_stop = find_block(
        data, cursor.keys, cursor.stop, protobuf.KEYS
    )
    is_whole = colors == ids and distances == 4 * ids and scores == 8 * ids * is_boosted
    return is_whole and keys == ids * memory[_HAS_KEYS]


@inline
def _load(cursor: PartCursor, data: Bytes, is_boosted: int) -> None:
    if cursor.left:
        cursor.id, cursor.ids = read_varint(data, cursor.ids, cursor.stop)
        distance = np.float64(as_floats(address_of(data, cursor.distances))[0])
        cursor.score = double_at(data, cursor.scores) if is_boosted else distance


@routine
def _has_room(table: Longs, slots: int, data: Bytes, start: int, size: int, cap: int) -> bool:
    """Count a hit of this colour, unless it is full. A slot is a start, a size and a count."""
    mixed = size
    for place in range(start, start + size):
        mixed = (mixed ^ int(data[place])) * 0x100000001B3
    slot = 3 * (((mixed ^ mixed >> 29) & 0x7FFFFFFF) % slots)
    while table[slot + 2] and not (
        table[slot + 1] == size
        and are_same(address_of(data, table[slot]), address_of(data, start), size)
    ):
        slot = (slot + 3) % (3 * slots)
    table[slot], table[slot + 1], table[slot + 2] = start, size, table[slot + 2] + 1
    return bool(table[slot + 2] <= cap)


@addressed_kernel
def merge(joined: int, address: int, parts: int, k: int, cap: int, is_boosted: int) -> int:
    """Returns the size of the merged response; or, if part i sent no valid one, -1 - i.

    The memory is zeros, with `WORDS_PER_HIT` for each hit and one more, and then room to write.
    """
    data, memory, total = as_bytes(joined), as_longs(address), 0
    for part in range(parts):
        if not _open(memory, part, data, is_boosted):
            return -1 - part
        cursor = _cursor(memory, part)
        _load(cursor, data, is_boosted)
        cursor.first_id, total = cursor.id, total + cursor.hit_count
    most, first = min(k, total) + 1, HEAD + CURSOR_WORDS * parts
    memory[PLACES], memory[OUT] = first, first + WORDS_PER_HIT * most
    places, ids = as_longs(address_of(memory, first)), as_longs(address_of(memory, first + most))
    distances, scores = address_of(ids, most), address_of(ids, 2 * most)
    spans, table = as_longs(address_of(ids, 3 * most)), as_longs(address_of(ids, 7 * most))
    count = 0
    for _ in range(total):
        if count == k:
            break
        best, score = -1, math.inf
        for part in range(parts):
            cursor = _cursor(memory, part)
            is_tied = best >= 0 and cursor.score == score and cursor.id < _cursor(memory, best).id
            if cursor.left and (best < 0 or cursor.score < score or is_tied):
                best, score = part, cursor.score
        cursor = _cursor(memory, best)
        color, cursor.colors = find_block(data, cursor.colors, cursor.stop, protobuf.COLORS)
        key, size = 0, cursor.colors - color
        if memory[_HAS_KEYS]:
            key, cursor.keys = find_block(data, cursor.keys, cursor.stop, protobuf.KEYS)
        if not (cap and size) or _has_room(table, 2 * most, data, color, size, cap):
            places[count], ids[count], as_doubles(scores)[count] = cursor.place, cursor.id, score
            as_floats(distances)[count] = as_floats(address_of(data, cursor.distances))[0]
            spans[4 * count], spans[4 * count + 1] = color, size
            spans[4 * count + 2], spans[4 * count + 3] = key, cursor.keys - key
            count += 1
        cursor.left, cursor.place = cursor.left - 1, cursor.place + 1
        cursor.distances, cursor.scores = cursor.distances + 4, cursor.scores + 8
        _load(cursor, data, is_boosted)

    out = as_bytes(address_of(memory, memory[OUT]))
    at = put_ranking(out, 0, count, ids, distances, scores * is_boosted)
    for hit in range(0, 4 * count, 4):
        at = put_block(out, at, protobuf.COLORS, address_of(data, spans[hit]), spans[hit + 1])
    for hit in range(0, 4 * count * memory[_HAS_KEYS], 4):
        at = put_block(out, at, protobuf.KEYS, address_of(data, spans[hit + 2]), spans[hit + 3])
    at = put_number(out, at, protobuf.TEXT_IDS, memory[_HAS_KEYS])
    memory[HIT_COUNT], memory[OUTCOME] = count, _FULL if count == k else _EXHAUSTED
    counts = memory[DISTANCE_COUNT], memory[ESTIMATE_COUNT]
    return put_report(out, at, memory[OUTCOME], counts[0], counts[1], memory[ROUTE])
