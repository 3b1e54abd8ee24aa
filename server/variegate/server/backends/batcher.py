"""Answer jobs from a local index, many queries to a compiled call."""

import threading
from array import array
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.meter import BAD_QUERY, DONE, NO_LEASH, UNLIMITED, HaltedError, Leash
from variegate.core.compiled.workers import run_chunks
from variegate.core.index import Index
from variegate.core.items.queries import query_fault
from variegate.core.items.schema import TAG
from variegate.core.query.answers import details_at, hits_in
from variegate.core.query.binder import words_to_bind
from variegate.core.query.kernel import search_address
from variegate.core.query.parameters import SHOWN, K
from variegate.core.query.plan import BoundPlan, room_for
from variegate.core.query.prepared import Prepared
from variegate.core.query.runner import Runner
from variegate.core.query.search_structs import HIT_COUNT, REPORT_SIZE, Room
from variegate.core.state.retrieval import fields_at, size_at
from variegate.core.state.snapshot import Snapshot
from variegate.server.backends.job import Job, Target
from variegate.server.backends.search_kernel import MARK_SIZE, TASK_SIZE, TOO_LARGE, answer_tasks
from variegate.server.codec import responses
from variegate.server.codec.requests import Floats
from variegate.server.codec.responses import Answer, answer_of, check_response_size, extra_fields

ALLOWANCE = 2_000_000
"""The work that one search may do beside others, in rough nanoseconds."""
_TURN = 4_000_000
"""Searching and sending each go quicker in a long run, with their code and data in the cache."""
_MOST_TASKS = 64
_OUT_BYTES = 2**19
_PART, _CALLS_PER_THREAD = 128, 4
_IN_STEPS = frozenset({"other_queries", "radius", "at_least", "group_size"})
_ZERO = array("q", [0])

Rows = NDArray[np.int32]
Found = Iterator[tuple[Answer, Rows | None]]
"""With each answer, its rows if it still lacks the fields that Python reads."""
Result = Answer | Exception | None
"""None is for a search that is too costly to answer beside others."""


class _Memory(NamedTuple):
    out: NDArray[np.uint8]
    marks: NDArray[np.int64]
    reports: NDArray[np.float64]

    @classmethod
    def of(cls, size: int = _OUT_BYTES) -> "_Memory":
        marks = np.empty((_MOST_TASKS, MARK_SIZE), np.int64)
        return cls(np.empty(size, np.uint8), marks, np.zeros((_MOST_TASKS, REPORT_SIZE)))


class _Run(NamedTuple):
    answers: list[Answer]
    rows: list[Rows | None]
    status: int
    """Of the query after those, unless it is `DONE`."""
    size: int
    """Of that one's response, if it is `TOO_LARGE`."""


def target_of(index: Index) -> Target:
    snapshot = index.snapshot
    metric, dimension = snapshot.options.metric, snapshot.items.vectors.dimension
    return Target(snapshot.schema, metric, dimension, snapshot.identity, (index.runner, snapshot))


def is_one_call(job: Job) -> bool:
    """Radius, stages, several queries and the paper's graphs need Python between their kernels."""
    return job.target.state[1].paper_graph is None and _IN_STEPS.isdisjoint(job.shape.arguments)


class Batcher:
    """Any number of threads may use it at once."""

    def __init__(self) -> None:
        self._idle, self._search = [_Memory.of()], search_address()
        answer_tasks(self._search, 0, 0, 0, 0, 0, 0, 0, *self._idle[0])  # Compiles it.

    def try_first(self, jobs: list[Job]) -> Sequence[Result]:
        """The results of the first few, within their allowances. They are singles of one target."""
        runner, snapshot = jobs[0].target.state
        if not is_one_call(jobs[0]):
            try:
                return self.finish(jobs[0], Leash(allowance=ALLOWANCE))
            except HaltedError:
                return [None]
        jobs, depth, tasks = jobs[:_MOST_TASKS], 0, array("q")
        plan = _ZERO * words_to_bind(max([len(job.parameters) for job in jobs]))
        for job in jobs:
            words = job.parameters
            address = words.buffer_info()[0]
            query = address + 8 * job.query_word if job.query_word else job.queries.ctypes.data
            tasks.extend((address, plan.buffer_info()[0], query, _needs_rows(job)))
            if "separation" in job.shape.arguments:
                depth = max(depth, int(words[K] + words[SHOWN]))
        room, leash = room_for(snapshot, depth), Leash(allowance=ALLOWANCE)
        run = self._run(runner, snapshot, room, tasks, leash, _TURN)
        results: list[Result] = list(run.answers)
        small = min(_OUT_BYTES, responses.MAX_RESPONSE_BYTES)
        for number, rows in enumerate(run.rows):
            if rows is not None:
                is_small = _extra_size(jobs[number], rows, small) <= small
                completed = (
                    _completed(jobs[number], run.answers[number], rows) if is_small else None
                )
                results[number] = completed
        if run.status != DONE:
            is_bad = run.status == BAD_QUERY
            results.append(query_fault(jobs[len(results)].queries) if is_bad else None)
        return results

    def finish(
        self, job: Job, leash: Leash = NO_LEASH, threads: Callable[[], int] = lambda: 1
    ) -> list[Answer]:
        """Answer each of its queries, whatever that costs within the leash.

        It keeps asking for `threads`, to take or give up cores as other batches go and come.
        """
        runner, snapshot = job.target.state
        prepared = Prepared(runner, snapshot, job.search.k, job.search.options)
        answer = self._in_one_call if is_one_call(job) else _in_steps
        found: dict[int, tuple[Answer, Rows | None]] = {}
        total, lock = 0, threading.Lock()

        def work(first: int, start: int, stop: int) -> None:
            nonlocal total
            queries = job.queries[first + start : first + stop]
            for number, (one, rows) in enumerate(
                answer(prepared, job, queries, leash), first + start
            ):
                room = responses.MAX_RESPONSE_BYTES - total
                size = len(one.response) + (0 if rows is None else _extra_size(job, rows, room))
                with lock:
                    found[number], total = (one, rows), total + size
                check_response_size(total)

        for first in range(0, len(job.queries), _PART):
            count, thread_count = min(len(job.queries) - first, _PART), threads()
            calls = 1 if thread_count == 1 else _CALLS_PER_THREAD * thread_count
            chunk = min(max(count // calls, 1), _MOST_TASKS)
            run_chunks(partial(work, first), count, chunk, thread_count)
        # Only now that the whole is known to fit is any payload read.
        ordered = map(found.__getitem__, range(len(found)))
        return [one if rows is None else _completed(job, one, rows) for one, rows in ordered]

    def _in_one_call(self, prepared: Prepared, job: Job, queries: Floats, leash: Leash) -> Found:
        plan, first, tasks, size = prepared.plan, queries.ctypes.data, array("q"), _OUT_BYTES
        for query in range(first, first + queries.nbytes, queries[0].nbytes):
            tasks.extend((0, plan.address, query, _needs_rows(job)))
        while tasks:
            run = self._run(
                prepared.runner, prepared.snapshot, plan.room, tasks, leash, UNLIMITED, size, plan
            )
            yield from zip(run.answers, run.rows, strict=True)
            del tasks[: TASK_SIZE * len(run.answers)]
            if run.status == TOO_LARGE:
                check_response_size(run.size)
                size = max(size, run.size)
            elif run.status != DONE:
                raise query_fault(queries) if run.status == BAD_QUERY else HaltedError(run.status)

    def _run(
        self,
        runner: Runner,
        snapshot: Snapshot,
        room: Room,
        tasks: "array[int]",
        leash: Leash,
        turn: int,
        size: int = _OUT_BYTES,
        plan: BoundPlan | None = None,
    ) -> _Run:
        try:
            memory = self._idle.pop() if size == _OUT_BYTES else _Memory.of(size)
        except IndexError:
            memory = _Memory.of()
        loan, count = runner.borrow(room), len(tasks) // TASK_SIZE
        view, scratch, first = snapshot.view.address, loan.scratch.address, tasks.buffer_info()[0]
        count = answer_tasks(
            self._search, view, scratch, first, count, leash.stop, leash.allowance, turn, *memory
        )
        runner.give_back(loan, plan)
        marks, reports = memory.marks[:count].tolist(), memory.reports[:count].tolist()
        status, start, stop = marks[-1] if marks[-1][0] == DONE else marks.pop()
        run, out = _Run([], [], status, stop - start), memory.out.data
        for number, (_, start, stop) in enumerate(marks):
            run.answers.append(Answer(out[start:stop].tobytes(), reports[number]))
            rows = None
            if tasks[TASK_SIZE * number + 3]:
                end = stop + 4 * int(reports[number][HIT_COUNT])
                rows = np.frombuffer(out[stop:end].tobytes(), np.int32)
            run.rows.append(rows)
        if size == _OUT_BYTES:
            self._idle.append(memory)
        return run


def _in_steps(prepared: Prepared, job: Job, queries: Floats, leash: Leash) -> Found:
    for query in queries:
        found = prepared.answers(query[None], leash)
        [hits] = hits_in(prepared.snapshot, prepared.request, found)
        rows = found.rows_and_colors[0, 0, : len(hits)] if _needs_rows(job) else None
        yield answer_of(hits, ()), rows


def _needs_rows(job: Job) -> bool:
    shape = job.shape
    return (
        bool(shape.returning)
        or "details" in shape.arguments
        or job.target.state[1].keys is not None
    )


def _extra_size(job: Job, rows: Rows, most: int) -> int:
    """About the bytes that `_completed` adds, or else some number above `most`."""
    snapshot: Snapshot = job.target.state[1]
    names = job.shape.returning + snapshot.field_names * ("details" in job.shape.arguments)
    return size_at(snapshot, names, rows, most)


def _completed(job: Job, answer: Answer, rows: Rows) -> Answer:
    snapshot: Snapshot = job.target.state[1]
    extra = extra_fields(
        None if snapshot.keys is None else snapshot.keys.take(rows).tolist(),
        details_at(snapshot, rows) if "details" in job.shape.arguments else None,
        fields_at(snapshot, job.shape.returning, rows),
        snapshot.schema.places[TAG],
    )
    return Answer(answer.response + extra, answer.report)
