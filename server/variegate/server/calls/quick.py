"""The Search RPC over a local index: the calls that are ready share one compiled call.

Each gets an allowance of work. One that uses it up starts again among the costly searches.
"""

import time
from functools import partial
from random import random

import grpc
import numpy as np

from variegate.core.compiled.meter import DONE, SPENT, HaltedError, Leash
from variegate.core.items.queries import query_fault
from variegate.core.query.answers import as_tables
from variegate.core.query.layout import DISTANCE_COUNT, ESTIMATE_COUNT
from variegate.server.backends.local import IndexReader
from variegate.server.backends.protocol import Floats
from variegate.server.calls import quick_batch
from variegate.server.calls.decoding import parse
from variegate.server.calls.endpoint import EXPIRED, LIGHT_BYTES, Shared, queue_full
from variegate.server.calls.orders import Order, Orders, Shapes
from variegate.server.calls.pools import Pools
from variegate.server.calls.quick_batch import Batcher, Job, Stretch
from variegate.server.calls.services import SearchService
from variegate.server.calls.singles import SearchEndpoint, is_large, is_light
from variegate.server.calls.transport import Call
from variegate.v1.search_pb2 import SearchRequest, SearchResponse
from variegate.wire.responses import hits_of

_INLINE_SECONDS = 2e-3
"""Less work than this is not worth waking a thread for, and the switches of the GIL after it."""
_SHARE_SECONDS = 1e-3
_AVERAGED_RUNS = 8
_OK = grpc.StatusCode.OK


class QuickEndpoint(SearchEndpoint):
    def __init__(
        self, shared: Shared, service: SearchService, pools: Pools, backend: IndexReader
    ) -> None:
        super().__init__(shared, service, pools)
        self._backend, self._quick, self._monitor = backend, pools.quick, service.monitor
        self._batcher = Batcher()
        self._ready: list[Call] = []
        self._orders: Orders | None = None
        self._shapes = Shapes()
        self._seconds_a_job = 0.0

    def forget(self) -> None:
        """Or an idle server would hold an index that was replaced, and a shape stay costly."""
        self._shapes, self._orders = Shapes(), None

    def on_swept(self) -> None:
        if not self._ready:
            return
        calls, self._ready = self._ready, []
        try:
            index, orders = self._backend.direct(), self._orders
            if index is not None and (orders is None or not orders.are_for(index)):
                orders = self._orders = Orders(index, self._searches, self._shapes)
        except Exception as error:
            for call in calls:
                self._fail(call, error)
            return
        if index is None or orders is None:
            for call in calls:
                super()._dispatch(call)
        elif jobs := self._jobs_of(calls, orders):
            self._start(jobs)

    def _has_room(self) -> bool:
        return len(self._ready) + self._quick.in_flight < self._quick.capacity

    def _dispatch(self, call: Call) -> None:
        if self._has_room():
            self._ready.append(call)
        else:
            self._refuse(call, queue_full(self._quick))

    def _jobs_of(self, calls: list[Call], orders: Orders) -> list[Job]:
        """Those for the kernel. The others are sent on their way."""
        jobs, prefix, end, known = [], orders.prefix, orders.query_end, orders.known
        start = len(prefix)
        for call in calls:
            message = call.message
            is_usual = message.startswith(prefix) and end <= len(message) <= end + LIGHT_BYTES
            order = known.get(message[end:]) if is_usual else None
            if order is None and (order := self._new_order(call, orders, is_usual)) is None:
                continue
            job = call, order, call.message[start:end]
            if order.shape.is_costly:
                self._demote(job)
            elif order.head:
                jobs.append(job)
            else:
                self._hand_over([job])
        return jobs

    def _new_order(self, call: Call, orders: Orders, is_usual: bool) -> Order | None:
        """None if the call has gone another way."""
        try:
            settings = call.message[orders.query_end :] if is_usual else b""
            search = orders.decode(settings) if is_usual else None
            if search is None and is_light(call.message):
                call.message = parse(SearchRequest, call.message).SerializeToString()
                if call.message.startswith(orders.prefix):
                    search = orders.decode(settings := call.message[orders.query_end :])
            if search is not None and not (search.is_exact() or is_large(search)):
                return orders.add(settings, search)
        except Exception as error:
            self._fail(call, error)
        else:
            super()._dispatch(call)
        return None

    def _start(self, jobs: list[Job]) -> None:
        seconds = len(jobs) * self._seconds_a_job
        if len(jobs) == 1 or seconds < _INLINE_SECONDS:
            if rest := self._run(jobs):
                self._hand_over(rest)
            return
        shares = min(1 + int(seconds / _SHARE_SECONDS), self._quick.threads, len(jobs))
        for share in range(shares):
            self._hand_over(jobs[share::shares])

    def _hand_over(self, jobs: list[Job]) -> None:
        if not self._quick.admit(partial(self._work, jobs), len(jobs)):
            for call, _, _ in jobs:
                self._refuse(call, queue_full(self._quick))

    def _work(self, jobs: list[Job]) -> None:
        self._quick.leave(len(jobs))
        while jobs:
            jobs = self._run(jobs)

    def _run(self, jobs: list[Job]) -> list[Job]:
        """End the first few calls, and return the rest."""
        now, live = time.time(), []
        for job in jobs:
            if job[0].expiry > now:
                live.append(job)
            else:
                self._refuse(job[0], EXPIRED)
        if not live:
            return live
        began = time.monotonic()
        try:
            if not live[0][1].head:
                self._run_in_steps(live[0], began)
                return live[1:]
            stretch = self._batcher.run(live)
        except Exception as error:
            self._fail(live[0][0], error, began)
            return live[1:]
        count = len(stretch.marks)
        seconds = (time.monotonic() - began) / count
        self._seconds_a_job += (seconds - self._seconds_a_job) / _AVERAGED_RUNS
        self._finish(live, stretch, began)
        return live[count:]

    def _run_in_steps(self, job: Job, began: float) -> None:
        call, order, query = job
        try:
            leash = Leash(allowance=quick_batch.ALLOWANCE)
            table = order.prepared.answer(_floats(query), as_tables, leash)
        except HaltedError:
            order.shape.note_spent()
            return self._demote(job)
        order.shape.done_count += 1
        self._succeed(
            call, self._searches.respond(_floats(query), order.search, table, call), began
        )

    def _finish(self, jobs: list[Job], stretch: Stretch, began: float) -> None:
        data, fraction, answers, reports = stretch.data, self._monitor.fraction, [], []
        for number, (status, start, stop) in enumerate(stretch.marks):
            call, order, query = job = jobs[number]
            if status == DONE:
                response = data[start:stop]
                try:
                    if random() < fraction and self._monitor.has_room_for(order.search):
                        hits = hits_of(SearchResponse.FromString(response))
                        self._monitor.take(_floats(query), order.search, hits, call.peer())
                    if order.needs_rows:
                        response += self._searches.rest_of(stretch.rest_of(number, order), call)
                except Exception as error:
                    self._fail(call, error, began)
                    continue
                order.shape.done_count += 1
                answers.append((call, order, response))
                reports.append(stretch.reports[number])
            elif status == SPENT:
                order.shape.note_spent()
                self._demote(job)
            else:
                self._fail(call, query_fault(_floats(query)), began)
        now = time.monotonic()
        durations = [now - call.accepted for call, _, _ in answers]
        self._metrics.record_answered(durations, reports)
        if durations and max(durations) >= self._slow_log.threshold:
            for (call, order, _), report in zip(answers, reports, strict=True):
                distances, estimates = int(report[DISTANCE_COUNT]), int(report[ESTIMATE_COUNT])
                call.notes = {
                    "search": order.search,
                    "distances": distances,
                    "estimates": estimates,
                }
                self._note_if_slow(call, _OK, began)
        for call, _, response in answers:
            call.respond(response)

    def _demote(self, job: Job) -> None:
        call, order, query = job
        self._queue_costly(call, partial(self._searches.answer, _floats(query), order.search))


def _floats(query: bytes) -> Floats:
    return np.frombuffer(query, np.float32)
