"""A request's rules and filters as kernels see them, and the memory that they work in.

A *key* is what the pool ranks by: a distance, less any boost.
"""

from dataclasses import dataclass

import numpy as np

from variegate.core.compiled.item_structs import UNBOUNDED, Boost, Candidates, ItemStore, Probe
from variegate.core.compiled.lanes import LANES
from variegate.core.compiled.memory import columns, zeros
from variegate.core.compiled.meter import Meter
from variegate.core.compiled.rough_sort import MAX_BUCKETS
from variegate.core.compiled.structs import (
    Bytes,
    Chars,
    Doubles,
    Floats,
    Ints,
    Longs,
    Struct,
    opener,
)
from variegate.core.rules.block_products import STEP, block_size

CAP_SIZE, COLOR_TEST_SIZE, TAG_TEST_SIZE = 4, 6, 5
BUCKETS = 4096
BLOCKS_AT_ONCE = 256


@dataclass
class Census(Struct):
    """How many items each colour of one field has, and which."""

    color_count: int
    counts: Longs
    listed_count: int
    starts: Longs
    rows: Ints
    """Colour c, if below `listed_count`, had the rows from `starts[c]` to `starts[c + 1]`."""
    listed_codes: Ints
    """Each row's colour, when they were listed."""
    moved_count: int
    moved: Ints
    """The rows that have been written since."""


@dataclass
class Rules(Struct):
    items: ItemStore
    live_count: int
    k: int
    scalars: Doubles
    """The search's parameters, which start with its scalar arguments."""
    reported_field: int
    boost: Boost

    caps: Longs
    """For each: the field, the limit, where its colours start in `color_counts`, its `Census`."""
    cap_count: int
    penalty: float
    """For passing a full cap; infinite if none may."""
    quotas: Longs
    """For each of `at_most`: its place in `color_counts`, and the cap's limit less its own."""
    quota_count: int
    separation: float
    crowd_limit: int
    """k' under the separation rule, or else 0."""
    max_distance: float
    cutoff: float
    """That as a key; infinite under a boost. A search goes as it would with none, and is cut."""
    radius: float
    budget: int
    shown: Ints
    shown_count: int
    """Distinct live rows that count towards the caps and the separation."""

    codes: Longs
    """The colours and the rare tags that the tests name; the tags are sorted within each test."""
    color_tests: Longs
    """For each: the field, whether a row must have one of the colours or none, where the field
    starts in `Pool.named`, where the colours start and stop in `codes`, and its `Census`."""
    color_test_count: int
    tag_tests: Longs
    """For each: the field, whether a row must have one of the tags or none, their mask, and where
    those with no bit of their own start and stop in `codes`."""
    tag_test_count: int
    range_fields: Longs
    """~field for one that an item with no value passes."""
    range_bounds: Doubles
    """The least and the greatest value of each range."""
    range_count: int
    excluded: Longs
    excluded_count: int
    """Sorted rows, with the shown ones among them."""
    has_only: int
    only: Longs
    only_count: int
    """The sorted rows of `only_ids`, if it is given."""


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
    """Among the shown alone, which is how each pass starts."""
    near: Ints
    nearest: Doubles
    origin: Doubles
    probe: Probe
    offset: Floats
    """Of the probe, from the origin."""
    width: int

    @classmethod
    def of(cls, hit_count: int, dimension: int) -> "Crowd":
        width, lanes = -(-dimension // STEP) * STEP, hit_count + LANES
        return cls(
            blocks=zeros(lanes // LANES * block_size(width), "u1"),
            codes=zeros(lanes * width, "i1"),
            nearest=zeros(lanes, "f8"),
            origin=zeros(width, "f8"),
            probe=Probe.of(dimension),
            offset=zeros(width, "f4"),
            width=width,
            **columns(lanes, "f4", "errors code_sums"),
            **columns(lanes, "i4", "rows neighbor_counts shown_neighbor_counts near"),
        )


@dataclass
class Pool(Struct):
    probe: Probe
    meter: Meter
    crowd: Crowd

    # The rows that may yet be hits.
    candidates: Candidates
    colors: Ints
    """Under one cap; or else 0."""
    verdicts: Ints
    order: Ints
    floors: Floats
    buckets: Ints

    # Those that wait for their turn, as a heap; then the hits.
    waiting_entries: Ints
    waiting_scores: Doubles
    hit_rows: Ints
    hit_distances: Floats
    hit_scores: Doubles
    gaps: Doubles
    """Under `diversity`, each candidate's least ρ to the hits that it has been compared with."""

    coming: Ints

    histogram: Ints
    """Of the worst cases of the candidates that the cap, if there is just one, allows."""
    color_counts: Ints
    color_bounds: Floats
    color_heaps: Ints
    """For each colour, how many of its best candidates are in its heap, and the worst of those."""
    children: Ints
    """Two for each candidate in such a heap."""
    bounded_colors: Ints
    """Those that have a heap or a bound."""
    named: Bytes
    blocks: Longs
    cell_blocks: Longs
    excluded: Longs

    excluded_count: int = 0
    due: int = 0
    """The most hits that there can be: k, or fewer if the colours cannot give k."""
    walked_count: int = 0
    hit_count: int = 0
    bounded_count: int = 0
    full_count: int = 0
    """Above 0 once a colour has a bound."""
    wanted: int = 0
    edge: float = 0.0
    """A key that `wanted` of the histogram's candidates are within."""
    bound: float = 0.0
    """That, or the radius if it is less."""
    soft_bound: float = 0.0
    """The same, for a candidate beyond its cap."""
    best: float = 0.0
    key_shift: float = 0.0
    pivot: float = 0.0
    per_unit: float = 1.0
    last_bucket: int = 0
    within: int = 0
    """How many candidates the histogram has up to `last_bucket`, in which `edge` lies."""
    last_used: int = 0
    measured: int = 0
    """Whether the candidates' distances are exact, rather than ranges."""
    over_budget: int = 0

    @classmethod
    def of(cls, probe: Probe, meter: Meter, crowd: Crowd, rows: int, colors: int) -> "Pool":
        return cls(
            probe,
            meter,
            crowd,
            Candidates(zeros(rows, "i4"), zeros(rows, "f4"), zeros(rows, "f4")),
            buckets=zeros(MAX_BUCKETS + 1 + rows, "i4"),
            color_bounds=np.full(colors, UNBOUNDED, np.float32),
            named=zeros(2 * colors, "u1"),
            coming=zeros(LANES, "i4"),
            histogram=zeros(BUCKETS, "i4"),
            color_heaps=zeros(2 * colors, "i4"),
            children=zeros(2 * rows, "i4"),
            blocks=zeros(BLOCKS_AT_ONCE, "i8"),
            cell_blocks=zeros(rows + BLOCKS_AT_ONCE, "i8"),
            excluded=zeros(0, "i8"),
            **columns(rows, "f4", "floors hit_distances"),
            **columns(rows, "f8", "waiting_scores hit_scores gaps"),
            **columns(rows, "i4", "colors verdicts order waiting_entries hit_rows"),
            **columns(colors, "i4", "color_counts bounded_colors"),
        )


open_census = opener(Census)
