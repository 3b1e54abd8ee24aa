"""Protobuf's wire format, for kernels. Its own library makes a Python object of every value."""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np

from variegate.common.hits import ROUTES
from variegate.core.compiled.jit import address_of_kernel, inline, routine
from variegate.core.compiled.structs import Bytes, Longs, address_of, as_bytes, as_doubles
from variegate.v1.search_pb2 import SearchResponse

VARINT, DOUBLE, BLOCK, FLOAT = 0, 1, 2, 5
"""The wire types."""
LONGEST_VARINT = 10
MOST_PER_RESPONSE = 10 * (1 + LONGEST_VARINT)
"""Bytes of a `SearchResponse` that no hit accounts for."""


def tag_of(message: Any, name: str, wire_type: int = BLOCK) -> int:
    return int(message.DESCRIPTOR.fields_by_name[name].number) << 3 | wire_type


IDS, DISTANCES, SCORES, COLORS, KEYS, ROUTE = (
    tag_of(SearchResponse, name)
    for name in ("ids", "distances", "scores", "colors", "keys", "route")
)
OUTCOME, DISTANCE_COUNT, ESTIMATE_COUNT, TEXT_IDS = (
    tag_of(SearchResponse, name, VARINT)
    for name in ("outcome", "distance_count", "estimate_count", "text_ids")
)
SEPARATION = tag_of(SearchResponse, "separation", DOUBLE)

_ROUTE_TEXT = np.frombuffer("".join(ROUTES).encode(), np.uint8)
_ROUTE_STARTS = np.cumsum([0, *map(len, ROUTES)])


def holding_the_gil(function: Any, count: int) -> Callable[..., int]:
    """A brief `addressed_kernel` for Python to call, with a message and then integers.

    To let the GIL go for a microsecond would mean waiting to get it back.
    """
    kind = ctypes.PYFUNCTYPE(ctypes.c_int64, ctypes.c_char_p, *[ctypes.c_int64] * (count - 1))
    return kind(address_of_kernel(function, count))


@inline
def read_varint(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """Its value, and where it stops, which is beyond `end` if it is malformed."""
    value = 0
    for place in range(at, min(end, at + LONGEST_VARINT)):
        value |= (int(data[place]) & 0x7F) << 7 * (place - at)
        if data[place] < 0x80:
            return value, place + 1
    return 0, end + 1


@routine
def read_field(data: Bytes, at: int, end: int) -> tuple[int, int, int]:
    """Its tag, 0 if it is malformed; a varint's value, or where other bytes start; and its stop."""
    tag, start = read_varint(data, at, end)
    value, stop = start, end + 1
    if tag & 7 == VARINT:
        value, stop = read_varint(data, start, end)
    elif tag & 7 == BLOCK:
        size, value = read_varint(data, start, end)
        stop = value + size if 0 <= size <= end else stop
    elif tag & 7 == DOUBLE or tag & 7 == FLOAT:
        stop = start + (8 if tag & 7 == DOUBLE else 4)
    return (tag, value, stop) if stop <= end and 8 <= tag < 1 << 32 else (0, end, end)


@routine
def find_block(data: Bytes, at: int, end: int, wanted: int) -> tuple[int, int]:
    """Where the bytes of the next field with this tag start and stop; or -1 and `end`."""
    while at < end:
        tag, start, at = read_field(data, at, end)
        if tag == wanted:
            return start, at
    return -1, end


@inline
def double_at(data: Bytes, at: int) -> float:
    return float(as_doubles(address_of(data, at))[0])


@routine
def are_same(left: int, right: int, size: int) -> bool:
    """Whether the bytes at two addresses are."""
    place = 0
    while place < size and as_bytes(left)[place] == as_bytes(right)[place]:
        place += 1
    return place == size


@routine
def route_at(address: int, size: int) -> int:
    """The place in `ROUTES` of the text at an address, or 0."""
    for route in range(len(_ROUTE_STARTS) - 1):
        name = address_of(as_bytes(_ROUTE_TEXT), _ROUTE_STARTS[route])
        if size == _ROUTE_STARTS[route + 1] - _ROUTE_STARTS[route] and are_same(
            name, address, size
        ):
            return route
    return 0


@inline
def put_varint(out: Bytes, at: int, value: int) -> int:
    """Each of these writes at `at`, and returns where it stops."""
    rest = np.uint64(value)
    while rest > np.uint64(0x7F):
        out[at] = rest | np.uint64(0x80)
        at, rest = at + 1, rest >> np.uint64(7)
    out[at] = rest
    return at + 1


@routine
def put_number(out: Bytes, at: int, tag: int, value: int) -> int:
    return put_varint(out, put_varint(out, at, tag), value)


@routine
def put_bytes(out: Bytes, at: int, source: int, size: int) -> int:
    """`source` is an address. Numbers are little-endian in memory, as on the wire."""
    data = as_bytes(source)
    for place in range(size):
        out[at + place] = data[place]
    return at + size


@inline
def put_block(out: Bytes, at: int, tag: int, source: int, size: int) -> int:
    return put_bytes(out, put_number(out, at, tag, size), source, size)


@routine
def put_ranking(out: Bytes, at: int, count: int, ids: Longs, distances: int, scores: int) -> int:
    """`distances` and `scores` are addresses, the latter 0 for none."""
    size = 0
    for hit in range(count):
        size += put_varint(out, at, ids[hit]) - at
    at = put_number(out, at, IDS, size)
    for hit in range(count):
        at = put_varint(out, at, ids[hit])
    at = put_block(out, at, DISTANCES, distances, 4 * count)
    return put_block(out, at, SCORES, scores, 8 * count) if scores else at


@routine
def put_report(
    out: Bytes, at: int, outcome: int, distances: int, estimates: int, route: int
) -> int:
    at = put_number(out, put_number(out, at, OUTCOME, outcome), DISTANCE_COUNT, distances)
    at, start = put_number(out, at, ESTIMATE_COUNT, estimates), _ROUTE_STARTS[route]
    name = address_of(as_bytes(_ROUTE_TEXT), start)
    return put_block(out, at, ROUTE, name, _ROUTE_STARTS[route + 1] - start)
