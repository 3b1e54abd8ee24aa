"""The memory that one search works in."""

import mmap
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from variegate.core.compiled.code_dots import STEP, block_size
from variegate.core.compiled.lanes import CACHE_LINE, LANES
from variegate.core.compiled.layout import UNBOUNDED
from variegate.core.compiled.structs import (
    Bytes,
    Chars,
    Doubles,
    Floats,
    Ints,
    Longs,
    Shorts,
    Struct,
    opener,
)

MAX_BUCKETS = 1 << 16


def zeros(count: int, dtype: DTypeLike) -> NDArray[Any]:
    """Zeros that start on a cache line and take no memory until they are touched."""
    size = count * np.dtype(dtype).itemsize
    if size >= 1 << 16:
        return np.frombuffer(mmap.mmap(-1, size, access=mmap.ACCESS_COPY), dtype)
    padded = np.zeros(size + CACHE_LINE, np.uint8)
    start = -padded.ctypes.data % CACHE_LINE
    return padded[start : start + size].view(dtype)


def _columns(count: int, dtype: DTypeLike, names: str) -> dict[str, Any]:
    return {name: zeros(count, dtype) for name in names.split()}


@dataclass
class Probe(Struct):
    """A vector, projected and quantised."""

    exact: Doubles
    projected: Floats
    spare: Floats
    codes: Chars
    whole: Shorts
    is_whole: int = 0
    """Whether `whole` is `exact` too, as values of the 8-bit type that the rows have."""
    length: float = 0.0
    """Of `exact`."""
    step: float = 0.0
    code_sum: float = 0.0
    square: float = 0.0
    """The squared length of the quantised vector, less that of its error."""
    weight: float = 0.0
    """Of squared lengths in a score: 0 for inner product, or else 1."""
    gain: float = 0.0
    shift: float = 0.0
    """A distance, squared if Euclidean, is `gain * score + shift`."""

    @classmethod
    def of(cls, dimension: int) -> "Probe":
        width = padded_width(dimension)
        return cls(
            zeros(width, "f8"),
            zeros(width, "f4"),
            zeros(width, "f4"),
            zeros(width, "i1"),
            zeros(width, "i2"),
        )


@dataclass
class Cursor(Struct):
    """A search's way through one layer's cells, nearest first."""

    scores: Floats
    """Of each centroid."""
    keys: Floats
    """Infinite once a cell is in a batch."""
    picked: Ints
    picked_keys: Floats
    order: Ints
    """Places in `picked`: the current batch of cells, by key."""
    count: int = 0
    position: int = 0
    ordered: int = 0
    """How many cells have been put in a batch."""
    scanned: int = 0
    spread_sum: float = 0.0
    square_sum: float = 0.0

    @classmethod
    def of(cls, cell_count: int) -> "Cursor":
        count = cell_count + LANES
        return cls(
            **_columns(count, "f4", "scores keys picked_keys"),
            **_columns(count, "i4", "picked order"),
        )


@dataclass
class Crowd(Struct):
    """The hits' diversity vectors, as 7-bit codes that rule out most pairs at a glance."""

    blocks: Bytes
    errors: Floats
    codes: Chars
    code_sums: Floats
    rows: Ints
    """The shown items, then the hits."""
    neighbor_counts: Ints
    shown_neighbor_counts: Ints
    """Among the shown alone, which is how each walk starts."""
    near: Ints
    nearest: Doubles
    origin: Doubles
    probe: Probe
    width: int

    @classmethod
    def of(cls, hit_count: int, dimension: int) -> "Crowd":
        width, lanes = padded_width(dimension), hit_count + LANES
        return cls(
            blocks=zeros(lanes // LANES * block_size(width, 8), "u1"),
            codes=zeros(lanes * width, "i1"),
            nearest=zeros(lanes, "f8"),
            origin=zeros(width, "f8"),
            probe=Probe.of(dimension),
            width=width,
            **_columns(lanes, "f4", "errors code_sums"),
            **_columns(lanes, "i4", "rows neighbor_counts shown_neighbor_counts near"),
        )


@dataclass
class Scratch(Struct):
    probe: Probe
    main: Cursor
    light: Cursor
    crowd: Crowd

    # Blocks to scan: where their codes and members are, and their centroid's score.
    queued_blocks: Longs
    queued_members: Longs
    queued_scores: Floats
    # The score range of each lane of those blocks.
    lane_lows: Floats
    lane_highs: Floats

    # The pool: rows that may yet be hits.
    rows: Ints
    colors: Ints
    lows: Floats
    highs: Floats
    verdicts: Ints
    order: Ints
    floors: Floats
    buckets: Ints

    # Pool entries that wait for their turn, as a heap; then the hits.
    waiting_entries: Ints
    waiting_scores: Doubles
    hit_rows: Ints
    hit_distances: Floats
    hit_scores: Doubles

    color_counts: Ints
    color_bounds: Floats
    bounded_colors: Ints

    queued_count: int = 0
    pool_count: int = 0
    walked_count: int = 0
    hit_count: int = 0
    bounded_count: int = 0
    bound: float = 0.0
    measured: int = 0
    """Whether the pool holds exact distances rather than ranges of scores."""
    own_row: int = 0
    """A row to leave out, when calibration takes its queries from the index."""
    over_budget: int = 0
    distance_count: int = 0
    estimate_count: int = 0

    @classmethod
    def of(cls, dimension: int, cells: int, lanes: int, colors: int, crowd: Crowd) -> "Scratch":
        """Room for `lanes` lanes of blocks, or as many rows."""
        blocks, lanes = lanes // LANES + 1, lanes + LANES
        return cls(
            probe=Probe.of(dimension),
            main=Cursor.of(cells),
            light=Cursor.of(cells),
            crowd=crowd,
            queued_scores=zeros(blocks, "f4"),
            buckets=zeros(MAX_BUCKETS + 1 + max(lanes, cells), "i4"),
            color_bounds=np.full(colors, UNBOUNDED, np.float32),
            **_columns(blocks, "i8", "queued_blocks queued_members"),
            **_columns(lanes, "f4", "lane_lows lane_highs lows highs floors hit_distances"),
            **_columns(lanes, "f8", "waiting_scores hit_scores"),
            **_columns(lanes, "i4", "rows colors verdicts order waiting_entries hit_rows"),
            **_columns(colors, "i4", "color_counts bounded_colors"),
        )


def padded_width(dimension: int) -> int:
    return -(-dimension // STEP) * STEP


open_probe = opener(Probe)
open_cursor = opener(Cursor)
open_scratch = opener(Scratch)
