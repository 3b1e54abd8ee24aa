"""A search as its kernel gets it, and the memory that it works in."""

from dataclasses import dataclass
from typing import NamedTuple

from variegate.common.hits import ROUTES
from variegate.core.compiled.item_structs import Probe
from variegate.core.compiled.lanes import LANES
from variegate.core.compiled.memory import columns, zeros
from variegate.core.compiled.meter import Meter
from variegate.core.compiled.structs import Doubles, Floats, Ints, Longs, Struct, opener
from variegate.core.graph.graph_structs import Estimator, Shortlist
from variegate.core.rules.rule_structs import BUCKETS, Crowd, Pool, Rules

HIT_COUNT, OUTCOME, DISTANCE_COUNT, ESTIMATE_COUNT, SEPARATION, ROUTE, DUE, WORK = range(8)
REPORT_SIZE = 8
BY_SCAN, BY_CELLS, BY_GRAPH = map(ROUTES.index, ("scan", "cells", "graph"))


@dataclass
class Effort(Struct):
    """How a search goes, and how far. `termination` says what the slacks mean."""

    route: int = BY_SCAN
    slack: float = 0.0
    near_slack: float = 0.0
    detour: float = 0.0
    margin: float = 0.0
    """As in `Estimator`."""
    work: float = 0.0
    """What it should cost, in the meter's units."""
    budget: float = 0.0
    """The cost at which a walk gives up."""


@dataclass
class Plan(Struct):
    """One request, but for its queries."""

    rules: Rules
    most: int
    """The hits that there is room for."""
    kept: int
    """How many of those `diversity` keeps, or 0 with none."""
    must_scan: int
    listed_rows: Ints
    listed_count: int
    """How many rows a scan is confined to, or -1."""
    graph: int
    """Its address, or 0 if the index has none."""
    curves: Floats
    miss: float
    """The share of the exact answer that may be missed."""
    effort: int
    """The address of one to use in place of the calibrated one, or 0."""
    ends_at_pool: int
    """For linking, which needs only estimates: nothing is measured, and no hit is chosen."""


class Room(NamedTuple):
    """The most that a search can touch."""

    rows: int
    colors: int
    cells: int
    crowd: int


@dataclass
class Frontier(Struct):
    """The rows that a walk has estimated, and a bucket queue of those that it may yet expand."""

    seen: Shortlist
    visited: Longs
    """A bit for each row. It is all zeros between searches."""
    following: Ints
    """For each queued place in `seen`, the next in its bucket, or -1."""
    heads: Ints
    occupied: Longs
    """A bit for each bucket."""
    picks: Ints
    nearest_pick: float = 0.0
    nearest: float = 0.0
    """The least worst case of any row, eligible or not."""
    limit: float = 0.0
    rounds: int = 0

    @classmethod
    def of(cls, rows: int) -> "Frontier":
        return cls(
            Shortlist.of(rows),
            zeros(rows // 64 + 1, "i8"),
            zeros(rows, "i4"),
            zeros(BUCKETS, "i4"),
            zeros(BUCKETS // 64, "i8"),
            zeros(LANES, "i4"),
        )


@dataclass
class Scratch(Struct):
    pool: Pool
    estimator: Estimator
    frontier: Frontier
    effort: Effort
    other_effort: Effort
    sums: Doubles
    """For the planner."""
    cells: Shortlist
    cell_gaps: Floats
    cell_spreads: Floats
    cell_lifts: Floats
    """The most that a boost takes off a key in each cell; minus infinity once it is read."""
    hit_ids: Longs
    hit_colors: Ints
    """Of the reported field. The hits' other columns are in `pool`."""
    report: Doubles
    found_rows: Ints
    row_distances: Floats
    row_queries: Ints
    """For `search_any`: the rows found; and by row, the distance from its nearest query, and which
    that is, from 1. The last is all zeros between searches."""
    hidden_rows: int = 0
    hidden_count: int = 0
    """Sorted rows that calibration hides from one query, in place of the plan's excluded ones."""
    depth: int = 0
    """How many candidates bound the pool at first."""
    listed_count: int = 0
    """How many of `frontier.seen` the planner has listed for a scan, or -1."""
    slack_change: float = 0.0
    """For a scan of cells, by how it has fared so far."""
    screening_gain: int = 0
    nearest_cell: float = 0.0
    """The least key of any cell, with no slack."""
    share: float = 1.0
    """Of all items, about how many pass the filters."""

    @classmethod
    def of(cls, dimension: int, diversity_dimension: int, room: Room) -> "Scratch":
        rows, crowd = room.rows + 2 * LANES, Crowd.of(room.crowd, diversity_dimension)
        return cls(
            Pool.of(Probe.of(dimension), Meter(), crowd, rows, room.colors),
            Estimator.of(dimension),
            Frontier.of(rows),
            Effort(),
            Effort(),
            zeros(LANES, "f8"),
            Shortlist.of(room.cells + LANES),
            **columns(room.cells + 2 * LANES, "f4", "cell_gaps cell_spreads cell_lifts"),
            row_distances=zeros(rows, "f4"),
            **columns(rows, "i4", "found_rows row_queries"),
            hit_ids=zeros(rows, "i8"),
            hit_colors=zeros(rows, "i4"),
            report=zeros(REPORT_SIZE, "f8"),
        )


EVERY_CELL = Effort(BY_CELLS, 1e6, 1e6, 1e6, margin=6.0)
"""Exact but for an estimate six standard errors out."""

open_plan, open_scratch, open_effort = opener(Plan), opener(Scratch), opener(Effort)
