"""A search as its kernel gets it, and the memory that it works in."""

from dataclasses import dataclass
from typing import NamedTuple

from variegate.common.hits import ROUTES
from variegate.core.compiled.lanes import LANES
from variegate.core.compiled.layout import Probe, Projection
from variegate.core.compiled.memory import zeros
from variegate.core.compiled.meter import Meter
from variegate.core.compiled.structs import Doubles, Ints, Longs, Struct, opener
from variegate.core.rules.layout import Crowd, Pool, Rules
from variegate.core.sources.layout import Cursor, Effort, Layer, Queue

HIT_COUNT, OUTCOME, DISTANCE_COUNT, ESTIMATE_COUNT, SEPARATION, ROUTE, DUE = range(7)
REPORT_SIZE = 7
BY_SCAN, BY_CELLS, BY_GRAPH = map(ROUTES.index, ("scan", "cells", "graph"))


@dataclass
class Pace(Struct):
    """How hard to look, for one k, rule and recall."""

    effort: Effort
    heavy_effort: Effort
    """For the main layer, when it serves only the heavy colours."""
    first_blocks: int
    """How many blocks are read before there is a bound."""
    expected_blocks: float
    """With no filter."""
    distance_cost: float
    block_cost: float


@dataclass
class Plan(Struct):
    """One request, but for its queries."""

    rules: Rules
    pace: Pace
    most: int
    """The hits that there is room for."""
    must_scan: int
    listed_rows: Ints
    listed_count: int
    """How many rows a scan is confined to, or -1."""
    projection: Projection
    main: Layer
    main_extremes: int
    heavy_count: int
    """If not 0, colours 1 to this come from `main` and all others from `light`."""
    light: Layer
    light_extremes: int


class Room(NamedTuple):
    """The most that a search can touch."""

    lanes: int
    colors: int
    cells: int
    groups: int
    crowd: int


@dataclass
class Scratch(Struct):
    pool: Pool
    queue: Queue
    main: Cursor
    light: Cursor
    listed_rows: Ints
    hit_ids: Longs
    hit_colors: Ints
    """Of the reported field. The hits' other columns are in `pool`."""
    report: Doubles
    hidden_rows: int = 0
    hidden_count: int = 0
    """Sorted rows that calibration hides from one query, in place of the plan's excluded ones."""
    listed_count: int = 0
    heavy_wanted: int = 0
    """A bit for each heavy colour that can give a hit."""
    share: float = 1.0
    """Of all items, about how many pass the filters."""
    near_share: float = 1.0
    """The same, of those that lie near the bound."""
    refused: int = 0
    passed: int = 0

    @classmethod
    def of(cls, dimension: int, diversity_dimension: int, room: Room) -> "Scratch":
        probe, meter, blocks = Probe.of(dimension), Meter(), room.lanes // LANES + 1
        lanes = room.lanes + 2 * LANES
        return cls(
            Pool.of(probe, meter, Crowd.of(room.crowd, diversity_dimension), lanes, room.colors),
            Queue.of(probe, meter, blocks),
            Cursor.of(room.cells, room.groups, blocks),
            Cursor.of(room.cells, room.groups),
            zeros(lanes, "i4"),
            zeros(lanes, "i8"),
            zeros(lanes, "i4"),
            zeros(REPORT_SIZE, "f8"),
        )


open_plan = opener(Plan)
open_scratch = opener(Scratch)
