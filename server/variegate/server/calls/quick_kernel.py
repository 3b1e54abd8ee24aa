"""Search and encode for several calls, whatever their settings, with the GIL released once."""

import struct

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.jit import call_at, kernel
from variegate.core.compiled.meter import DONE, SPENT
from variegate.core.compiled.structs import (
    address_of,
    as_bytes,
    as_doubles,
    as_longs,
)
from variegate.core.query.layout import REPORT_SIZE, open_scratch
from variegate.server.calls.response_kernel import put_bytes, room_for, write_response

HEAD = struct.Struct("5q")
"""What precedes each query: the addresses of its plan, and of its colours' text and starts;
then whether it has scores, and whether Python needs its rows."""
_HEAD_SIZE = HEAD.size
_PLAN, _LABEL_DATA, _LABEL_STARTS, _IS_BOOSTED, _NEEDS_ROWS = range(5)
MARK_SIZE = 3
"""For each job: its status, and where its response starts and ends."""


@kernel
def answer_jobs(
    search: int,
    scratch_address: int,
    jobs: NDArray[np.uint8],
    count: int,
    allowance: int,
    stretch: int,
    out: NDArray[np.uint8],
    marks: NDArray[np.int64],
    reports: NDArray[np.float64],
) -> int:
    """Returns how many jobs it did: it stops after a slow one, or after `stretch` of work.

    If a job needs its rows, they and their colours follow its response, at a multiple of 8.
    """
    if count == 0:
        return 0
    scratch = open_scratch(scratch_address)
    pool, meter, stride = scratch.pool, scratch.pool.meter, len(jobs) // count
    buffer, mark, at, work = as_bytes(out), as_longs(marks), 0, 0.0
    for number in range(count):
        job = address_of(as_bytes(jobs), number * stride)
        head, start = as_longs(job), at
        status = call_at(search, (head[_PLAN], scratch_address, job + _HEAD_SIZE, 0, allowance))
        hits, starts = pool.hit_count, as_longs(head[_LABEL_STARTS])
        if status == DONE and at + room_for(hits, scratch.hit_colors, starts) + 8 * hits + 8 > len(
            out
        ):
            status = SPENT  # So large an answer is as costly.
        if status == DONE:
            at = write_response(
                buffer,
                at,
                scratch.hit_ids,
                address_of(pool.hit_distances, 0),
                address_of(pool.hit_scores, 0) * head[_IS_BOOSTED],
                scratch.hit_colors,
                as_bytes(head[_LABEL_DATA]),
                starts,
                scratch.report,
            )
        place = number * MARK_SIZE
        mark[place], mark[place + 1], mark[place + 2] = status, start, at
        if status == DONE and head[_NEEDS_ROWS]:
            at = put_bytes(buffer, at + 7 & -8, address_of(pool.hit_rows, 0), 4 * hits)
            at = put_bytes(buffer, at, address_of(scratch.hit_colors, 0), 4 * hits)
        for column in range(REPORT_SIZE):
            as_doubles(reports)[number * REPORT_SIZE + column] = scratch.report[column]
        work += meter.distance_count * meter.distance_cost + meter.other_cost
        work += meter.estimate_count * meter.estimate_cost
        if status == SPENT or work > stretch or 2 * at > len(out):
            return number + 1
    return count
