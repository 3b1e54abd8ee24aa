"""Run the quick kernel over some calls, in pooled memory."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from variegate.core.query.answers import as_tables
from variegate.core.query.kernel import search_address
from variegate.core.query.layout import HIT_COUNT, REPORT_SIZE, Room
from variegate.core.query.runner import Answers
from variegate.core.query.table import HitTable
from variegate.server.calls.orders import Order
from variegate.server.calls.quick_kernel import MARK_SIZE, answer_jobs
from variegate.server.calls.transport import Call

ALLOWANCE = 2_000_000
"""The work that one search may do beside others, in rough nanoseconds."""
_STRETCH = 4_000_000
"""Searching and sending each go quicker in a long run, with their code and data in the cache."""
_MOST_JOBS = 64
_OUT_BYTES = 2**19
_UNREAD = np.empty((1, 0), np.int64), np.empty((1, 0), np.float32)

Job = tuple[Call, Order, bytes]
"""The last is its query."""


class Memory(NamedTuple):
    out: NDArray[np.uint8]
    marks: NDArray[np.int64]
    reports: NDArray[np.float64]


class Stretch(NamedTuple):
    """What became of the first few jobs."""

    data: bytes
    marks: list[list[int]]
    reports: list[list[float]]

    def rest_of(self, number: int, order: Order) -> HitTable:
        """For a job that needs its rows: what the kernel has not encoded."""
        report, start = self.reports[number], self.marks[number][2] + 7 & -8
        count = int(report[HIT_COUNT])
        rows = np.frombuffer(self.data, np.int32, 2 * count, start).reshape(2, 1, count).copy()
        answers = Answers(*_UNREAD, rows, np.array([report]))
        return as_tables(order.prepared.snapshot, order.prepared.request, answers)[0]


class Batcher:
    """Any number of threads may use it at once."""

    def __init__(self) -> None:
        self._idle = [_new_memory()]
        self._search = search_address()
        nothing = np.frombuffer(b"", np.uint8)
        answer_jobs(self._search, 0, nothing, 0, 0, 0, *self._idle[0])  # Compiles it.

    def run(self, jobs: list[Job]) -> Stretch:
        """The jobs must be of one index."""
        jobs = jobs[:_MOST_JOBS]
        packed = np.frombuffer(b"".join([order.head + query for _, order, query in jobs]), np.uint8)
        runner = jobs[0][1].prepared.runner
        loan = runner.borrow(
            Room(*map(max, zip(*(job[1].prepared.plan.room for job in jobs), strict=True)))
        )
        try:
            memory = self._idle.pop()
        except IndexError:
            memory = _new_memory()
        count = answer_jobs(
            self._search, loan.scratch.address, packed, len(jobs), ALLOWANCE, _STRETCH, *memory
        )
        runner.give_back(loan)
        marks, reports = memory.marks[:count].tolist(), memory.reports[:count].tolist()
        end = marks[-1][2]
        if jobs[count - 1][1].needs_rows:
            end += 8 + 8 * int(reports[-1][HIT_COUNT])
        stretch = Stretch(memory.out[:end].tobytes(), marks, reports)
        self._idle.append(memory)
        return stretch


def _new_memory() -> Memory:
    return Memory(
        np.empty(_OUT_BYTES, np.uint8),
        np.empty((_MOST_JOBS, MARK_SIZE), np.int64),
        np.zeros((_MOST_JOBS, REPORT_SIZE)),
    )
