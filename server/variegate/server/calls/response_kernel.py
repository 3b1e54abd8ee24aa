"""Write the columns and counts of `SearchResponse` messages in protobuf's wire format.

Protobuf's own setters take a Python object for each hit, which costs a quarter of a search.
"""

import numpy as np
from numpy.typing import NDArray

from variegate.common.hits import ROUTES
from variegate.core.compiled.jit import inline, kernel, routine
from variegate.core.compiled.structs import (
    Bytes,
    Doubles,
    Ints,
    Longs,
    address_of,
    as_bytes,
    as_doubles,
    as_floats,
    as_ints,
    as_longs,
)
from variegate.core.query.layout import (
    DISTANCE_COUNT,
    ESTIMATE_COUNT,
    HIT_COUNT,
    OUTCOME,
    REPORT_SIZE,
    ROUTE,
)
from variegate.v1.search_pb2 import SearchResponse

# Each tag is one byte, since these fields' numbers are below 16.
_VARINT, _LENGTH_DELIMITED = 0, 2
_IDS_TAG = SearchResponse.IDS_FIELD_NUMBER << 3 | _LENGTH_DELIMITED
_DISTANCES_TAG = SearchResponse.DISTANCES_FIELD_NUMBER << 3 | _LENGTH_DELIMITED
_COLOR_TAG = SearchResponse.COLORS_FIELD_NUMBER << 3 | _LENGTH_DELIMITED
_SCORES_TAG = SearchResponse.SCORES_FIELD_NUMBER << 3 | _LENGTH_DELIMITED
_OUTCOME_TAG = SearchResponse.OUTCOME_FIELD_NUMBER << 3 | _VARINT
_DISTANCE_COUNT_TAG = SearchResponse.DISTANCE_COUNT_FIELD_NUMBER << 3 | _VARINT
_ESTIMATE_COUNT_TAG = SearchResponse.ESTIMATE_COUNT_FIELD_NUMBER << 3 | _VARINT

_ROUTE_FIELDS = np.frombuffer(
    b"".join(SearchResponse(route=route).SerializeToString().ljust(8) for route in ROUTES), np.uint8
)
_ROUTE_SIZES = np.array([SearchResponse(route=route).ByteSize() for route in ROUTES])

_LONGEST_VARINT = 10
_MOST_PER_RESPONSE = 7 * (1 + _LONGEST_VARINT)
_MOST_PER_HIT = _LONGEST_VARINT + 4 + 8 + 1 + _LONGEST_VARINT
"""Bytes for an id, a distance, a score, and what precedes a colour."""


@inline
def _varint_size(value: int) -> int:
    size = 1 if value >= 0 else _LONGEST_VARINT
    while value > 0x7F:
        size, value = size + 1, value >> 7
    return size


@inline
def _put_varint(out: Bytes, at: int, value: int) -> int:
    rest = np.uint64(value)
    while rest > np.uint64(0x7F):
        out[at] = rest | np.uint64(0x80)
        at, rest = at + 1, rest >> np.uint64(7)
    out[at] = rest
    return at + 1


@routine
def _put_header(out: Bytes, at: int, tag: int, value: int) -> int:
    """A number field, or the start of a field of `value` bytes."""
    out[at] = tag
    return _put_varint(out, at + 1, value)


@routine
def put_bytes(out: Bytes, at: int, source: int, size: int) -> int:
    """`source` is an address. Numbers are little-endian in memory, as on the wire."""
    data = as_bytes(source)
    for place in range(size):
        out[at + place] = data[place]
    return at + size


@routine
def room_for(count: int, colors: Ints, label_starts: Longs) -> int:
    """The most bytes that `write_response` can take."""
    room = _MOST_PER_RESPONSE + count * _MOST_PER_HIT
    for hit in range(count):
        room += label_starts[colors[hit] + 1] - label_starts[colors[hit]]
    return room


@routine
def write_response(
    out: Bytes,
    at: int,
    ids: Longs,
    distances: int,
    scores: int,
    colors: Ints,
    label_data: Bytes,
    label_starts: Longs,
    report: Doubles,
) -> int:
    """Returns where it ends. `distances` and `scores` are addresses, the latter 0 for none."""
    count, size = int(report[HIT_COUNT]), 0
    for hit in range(count):
        size += _varint_size(ids[hit])
    at = _put_header(out, at, _IDS_TAG, size)
    for hit in range(count):
        at = _put_varint(out, at, ids[hit])
    at = put_bytes(out, _put_header(out, at, _DISTANCES_TAG, 4 * count), distances, 4 * count)
    if scores:
        at = put_bytes(out, _put_header(out, at, _SCORES_TAG, 8 * count), scores, 8 * count)
    for hit in range(count):
        start = label_starts[colors[hit]]
        size = label_starts[colors[hit] + 1] - start
        at = _put_header(out, at, _COLOR_TAG, size)
        at = put_bytes(out, at, address_of(label_data, start), size)
    at = _put_header(out, at, _OUTCOME_TAG, int(report[OUTCOME]))
    at = _put_header(out, at, _DISTANCE_COUNT_TAG, int(report[DISTANCE_COUNT]))
    at = _put_header(out, at, _ESTIMATE_COUNT_TAG, int(report[ESTIMATE_COUNT]))
    route = int(report[ROUTE])
    return put_bytes(out, at, address_of(as_bytes(_ROUTE_FIELDS), 8 * route), _ROUTE_SIZES[route])


@kernel
def write_columns(
    ids: NDArray[np.int64],
    distances: NDArray[np.float32],
    scores: NDArray[np.float64],
    colors: NDArray[np.int32],
    label_data: NDArray[np.uint8],
    label_starts: NDArray[np.int64],
    reports: NDArray[np.float64],
    out: NDArray[np.uint8],
    starts: NDArray[np.int64],
) -> int:
    """Write the messages of a `HitTable` end to end, and where each starts and the last ends.

    Returns the room that it needs, and writes nothing if `out` has less.
    """
    room, width, ends = 0, ids.shape[1], as_longs(label_starts)
    for row in range(len(reports)):
        codes = as_ints(address_of(as_ints(colors), row * width))
        room += room_for(int(as_doubles(reports)[row * REPORT_SIZE + HIT_COUNT]), codes, ends)
    for row in range(len(reports) if room <= len(out) else 0):
        first = row * width
        as_longs(starts)[row + 1] = write_response(
            as_bytes(out),
            as_longs(starts)[row],
            as_longs(address_of(as_longs(ids), first)),
            address_of(as_floats(distances), first),
            address_of(as_doubles(scores), first) if len(scores) else 0,
            as_ints(address_of(as_ints(colors), first)),
            as_bytes(label_data),
            ends,
            as_doubles(address_of(as_doubles(reports), row * REPORT_SIZE)),
        )
    return room
