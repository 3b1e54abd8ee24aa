"""Bind, search and encode for several queries, whatever their arguments, in one compiled call."""

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.jit import call_at, kernel, routine
from variegate.core.compiled.meter import DONE
from variegate.core.compiled.structs import Bytes, address_of, as_bytes, as_doubles, as_longs
from variegate.core.query import parameters, search_structs
from variegate.core.query.binder import bind
from variegate.core.query.search_structs import REPORT_SIZE, Scratch, open_plan, open_scratch
from variegate.core.rules.rule_structs import Rules
from variegate.core.state.view import View, open_view
from variegate.core.state.vocabulary import open_vocabulary
from variegate.server.codec import protobuf
from variegate.server.codec.protobuf import (
    LONGEST_VARINT,
    MOST_PER_RESPONSE,
    put_block,
    put_bytes,
    put_ranking,
    put_report,
    put_varint,
)

TASK_SIZE = 4
"""For each query, the addresses of: its parameters, or 0 if they are bound already; its plan; and
itself. Then whether Python needs its rows."""
MARK_SIZE = 3
"""For each query: its status, and where its response starts and stops."""
TOO_LARGE = -1
"""A status beside the meter's. A response that is too large stops where it would have."""

_MOST_PER_HIT = LONGEST_VARINT + 4 + 8 + 1 + LONGEST_VARINT + 4
"""Bytes for an id, a distance, a score, what precedes a colour, and a row."""
_SEPARATION, _SEPARATION_SLOT = search_structs.SEPARATION, parameters.SEPARATION


@routine
def _room_for(view: View, rules: Rules, scratch: Scratch) -> int:
    room = MOST_PER_RESPONSE + scratch.pool.hit_count * _MOST_PER_HIT
    for hit in range(scratch.pool.hit_count if rules.items.field_count else 0):
        starts = open_vocabulary(view.color_labels[rules.reported_field]).starts
        room += starts[scratch.hit_colors[hit] + 1] - starts[scratch.hit_colors[hit]]
    return room


@routine
def _put_response(out: Bytes, at: int, view: View, rules: Rules, scratch: Scratch) -> int:
    pool, report = scratch.pool, scratch.report
    has_scores = rules.boost.count > 0 or parameters.is_given(rules.scalars, parameters.CAP_PENALTY)
    scores = address_of(pool.hit_scores, 0) if has_scores else 0
    distances = address_of(pool.hit_distances, 0)
    at = put_ranking(out, at, pool.hit_count, scratch.hit_ids, distances, scores)
    for hit in range(pool.hit_count):
        label = size = 0
        if rules.items.field_count:
            labels = open_vocabulary(view.color_labels[rules.reported_field])
            start = labels.starts[scratch.hit_colors[hit]]
            label = address_of(labels.text, start)
            size = labels.starts[scratch.hit_colors[hit] + 1] - start
        at = put_block(out, at, protobuf.COLORS, label, size)
    if parameters.is_given(rules.scalars, _SEPARATION_SLOT):
        at = put_varint(out, at, protobuf.SEPARATION)
        at = put_bytes(out, at, address_of(report, _SEPARATION), 8)
    return put_report(
        out,
        at,
        int(report[search_structs.OUTCOME]),
        int(report[search_structs.DISTANCE_COUNT]),
        int(report[search_structs.ESTIMATE_COUNT]),
        int(report[search_structs.ROUTE]),
    )


@kernel
def answer_tasks(
    search: int,
    view_address: int,
    scratch_address: int,
    tasks: int,
    count: int,
    stop: int,
    allowance: int,
    turn: int,
    out: NDArray[np.uint8],
    marks: NDArray[np.int64],
    reports: NDArray[np.float64],
) -> int:
    """Returns how many it did: it ends after one that fails, or after `turn` of work.

    If a query needs its rows, they follow its response.
    """
    view, scratch = open_view(view_address), open_scratch(scratch_address)
    buffer, mark, at, work = as_bytes(out), as_longs(marks), 0, 0.0
    for number in range(count):
        task, start = as_longs(tasks + 8 * TASK_SIZE * number), at
        if task[0]:
            bind(view_address, task[0], task[1])
        status = call_at(search, (task[1], scratch_address, task[2], stop, allowance))
        pool, rules = scratch.pool, open_plan(task[1]).rules
        if status == DONE:
            at += _room_for(view, rules, scratch)
            if at > len(out):
                status = TOO_LARGE
            else:
                at = _put_response(buffer, start, view, rules, scratch)
        place = number * MARK_SIZE
        mark[place], mark[place + 1], mark[place + 2] = status, start, at
        if status != DONE:
            return number + 1
        if task[3]:
            at = put_bytes(buffer, at, address_of(pool.hit_rows, 0), 4 * pool.hit_count)
        for column in range(REPORT_SIZE):
            as_doubles(reports)[number * REPORT_SIZE + column] = scratch.report[column]
        work += scratch.report[search_structs.WORK]
        if work > turn or 2 * at > len(out):
            return number + 1
    return count
