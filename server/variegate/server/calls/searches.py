"""The Search RPC. The calls that are ready are planned together, and none waits for a worker.

Only a search that looks costly, or proves so, goes to the workers.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from random import random

import grpc

from variegate.common.errors import FieldError
from variegate.core.query.parameters import LIST_SIZE, K
from variegate.server.backends.batcher import is_one_call
from variegate.server.backends.job import Job, Target
from variegate.server.backends.local import IndexReader
from variegate.server.backends.protocol import Relay
from variegate.server.calls.endpoint import (
    DEADLINE_SLACK,
    EXPIRED,
    LIGHT_BYTES,
    Behavior,
    Endpoint,
    Shared,
    queue_full,
)
from variegate.server.calls.gate import SEARCH_SERVICE
from variegate.server.calls.limits import MAX_MULTI_BYTES, MAX_MULTI_SEARCHES
from variegate.server.calls.multi_search import Subcall
from variegate.server.calls.pools import Pools, WorkerPool
from variegate.server.calls.services import SearchService
from variegate.server.calls.transport import Call
from variegate.server.codec.responses import Answer
from variegate.server.telemetry.metrics import COSTLY

_MANY_HITS, _MANY_COMPARED_HITS, _LONG_LIST = 2048, 256, 16_384
_INLINE_SECONDS = 2e-3
"""Less work than this is not worth waking a thread for, and the switches of the GIL after it."""
_SHARE_SECONDS = 1e-3
_AVERAGED_RUNS = 8
_FEWEST_SPENT, _SPENT_A_DONE = 16, 9
_MULTI_SECONDS, _PAUSE_SECONDS = 1.0, 5.0
"""The longest wait for a MultiSearch, and for how long searches go alone after one has failed."""
_OK = grpc.StatusCode.OK

Planned = list[tuple[Call, Job]]


class SearchEndpoint(Endpoint, ABC):
    def __init__(
        self,
        shared: Shared,
        service: SearchService,
        pools: Pools,
        target: Callable[[], Target],
        queue: WorkerPool,
    ) -> None:
        """The calls that are ready count towards `queue`."""
        super().__init__(
            shared, SEARCH_SERVICE, "Search", service.search, pools.reads, pools.costly
        )
        self._searches, self._target, self._quick = service, target, queue
        self._monitor = service.monitor
        self._ready: list[Call] = []

    def forget(self) -> None:
        """Whatever has been learnt of costs, as the index and its load change."""

    def on_swept(self) -> None:
        if not self._ready:
            return
        calls, self._ready, planned = self._ready, [], []
        try:
            target = self._target()
        except Exception as error:
            for call in calls:
                self._fail(call, error)
            return
        plan, most_bytes = self._searches.planner.plan, LIGHT_BYTES + 4 * target.dimension
        for call in calls:
            if len(call.message) > most_bytes:
                self._queue_costly(call, self._behavior)
                continue
            try:
                job = plan(call.message, target)
            except Exception as error:
                if self._learn_fields and isinstance(error, FieldError):
                    self._queue(call, self._heavy_pool, self._behavior)
                else:
                    self._fail(call, error)
                continue
            words, most = (
                job.parameters,
                _MANY_COMPARED_HITS if job.shape.compares_hits else _MANY_HITS,
            )
            if job.is_exact:  # These have a bound of their own, and are refused beyond it.
                self._queue(call, self._pool, partial(self._searches.answer, job))
            elif words[K] > most or words[LIST_SIZE] > _LONG_LIST:
                self._demote(call, job)
            else:
                planned.append((call, job))
        if planned:
            self._start(planned)

    @abstractmethod
    def _start(self, planned: Planned) -> None: ...

    def _has_room(self) -> bool:
        return len(self._ready) + self._quick.in_flight < self._quick.capacity

    def dispatch(self, call: Call) -> None:
        if self._has_room():
            self._ready.append(call)
        else:
            self._refuse(call, queue_full(self._quick))

    def _demote(self, call: Call, job: Job) -> None:
        self._queue_costly(call, partial(self._searches.answer, job))

    def _queue_costly(self, call: Call, behavior: Behavior) -> None:
        self._metrics.add(COSTLY.cell(), not isinstance(call, Subcall))
        self._queue(call, self._heavy_pool, behavior)

    def _queue(self, call: Call, pool: WorkerPool, behavior: Behavior) -> None:
        if isinstance(call, Subcall):
            call.respond(b"")
        else:
            super()._queue(call, pool, behavior)

    def _respond(self, answered: list[tuple[Call, Job, Answer]], began: float) -> None:
        """As `SearchService.respond` and `_succeed` do for one call, but counted in bulk."""
        now, fraction = time.monotonic(), self._monitor.fraction
        durations = [now - call.accepted for call, _, _ in answered]
        self._metrics.record_searches(durations, [answer for _, _, answer in answered])
        self._metrics.add(self._cells[_OK], len(answered))
        is_slow = max(durations) >= self._slow_log.threshold
        for call, job, answer in answered:
            if random() < fraction:
                self._monitor.take(job, 0, answer, call.peer)
            if is_slow:
                call.notes = {"job": job, "answers": [answer]}
                self._note_if_slow(call, _OK, began)
            call.respond(answer.response)


@dataclass(slots=True)
class _History:
    """Of like searches, since one used up its allowance. If nearly all do, trying is a waste."""

    done_count: int = 0
    spent_count: int = 0

    @property
    def is_costly(self) -> bool:
        return self.spent_count >= _FEWEST_SPENT + _SPENT_A_DONE * self.done_count


def _likeness(job: Job) -> tuple[object, ...]:
    return job.shape.arguments, job.parameters[K]


class LocalEndpoint(SearchEndpoint):
    """The searches share compiled calls. One that uses up its allowance starts again as costly."""

    def __init__(
        self, shared: Shared, service: SearchService, pools: Pools, backend: IndexReader
    ) -> None:
        super().__init__(shared, service, pools, backend.target, pools.quick)
        self._batcher = backend.batcher
        self._histories: dict[tuple[object, ...], _History] = {}
        self._seconds_a_job = 0.0

    def forget(self) -> None:
        self._histories = {}

    def _start(self, planned: Planned) -> None:
        together, histories = [], self._histories
        for call, job in planned:
            if histories and (past := histories.get(_likeness(job))) and past.is_costly:
                self._demote(call, job)
            elif is_one_call(job):
                together.append((call, job))
            else:
                self._hand_over([(call, job)])
        seconds = len(together) * self._seconds_a_job
        if len(together) <= 1 or seconds < _INLINE_SECONDS:
            if rest := self._run(together):
                self._hand_over(rest)
            return
        shares = min(1 + int(seconds / _SHARE_SECONDS), self._quick.threads, len(together))
        for share in range(shares):
            self._hand_over(together[share::shares])

    def _hand_over(self, planned: Planned) -> None:
        if not self._quick.admit(partial(self._work, planned), len(planned)):
            for call, _ in planned:
                self._refuse(call, queue_full(self._quick))

    def _work(self, planned: Planned) -> None:
        self._quick.leave(len(planned))
        while planned:
            planned = self._run(planned)

    def _run(self, planned: Planned) -> Planned:
        """End the first few calls, and return the rest."""
        now, live = time.time(), []
        for one in planned:
            if one[0].expiry > now:
                live.append(one)
            else:
                self._refuse(one[0], EXPIRED)
        if not live:
            return live
        # By the wall clock, a thread's waits for the GIL would look like work that needs threads.
        began, spent = time.monotonic(), time.thread_time()
        try:
            results = self._batcher.try_first([job for _, job in live])
        except Exception as error:
            results = [error]
        seconds = (time.thread_time() - spent) / len(results)
        self._seconds_a_job += (seconds - self._seconds_a_job) / _AVERAGED_RUNS
        answered, histories = [], self._histories
        for (call, job), result in zip(live, results, strict=False):
            if result is None:
                histories.setdefault(_likeness(job), _History()).spent_count += 1
                self._demote(call, job)
            elif isinstance(result, Exception):
                self._fail(call, result, began)
            else:
                answered.append((call, job, result))
                if histories and (past := histories.get(_likeness(job))):
                    past.done_count += 1
        if answered:
            self._respond(answered, began)
        return live[len(results) :]


class RelayEndpoint(SearchEndpoint):
    """A search holds no thread while other servers work on it."""

    def __init__(
        self, shared: Shared, service: SearchService, pools: Pools, backend: Relay
    ) -> None:
        super().__init__(shared, service, pools, backend.target, pools.reads)
        self._backend, self._alone_until = backend, 0.0

    def _start(self, planned: Planned) -> None:
        together, is_paused = [], time.monotonic() < self._alone_until
        for call, job in planned:
            if "radius" in job.shape.arguments:
                self._demote(call, job)
            elif not self._backend.can_relay(job):
                self._queue(call, self._pool, partial(self._searches.answer, job))
            elif not self._pool.enter():
                self._refuse(call, queue_full(self._pool))
            elif is_paused or job.shape.allow_partial:
                self._relay(call, job)
            else:
                together.append((call, job))
        if together:
            largest = max([len(job.message) for _, job in together]) + 4
            most = min(MAX_MULTI_SEARCHES, MAX_MULTI_BYTES // largest)
            for start in range(0, len(together), most):
                self._relay_together(together[start : start + most])

    def _relay_together(self, planned: Planned) -> None:
        """A call to a part costs several times what the rest of a search costs a router."""
        if len(planned) == 1:
            return self._relay(*planned[0])
        began, latest = time.monotonic(), max([call.expiry for call, _ in planned])
        end = partial(self._end_together, planned, began)
        try:
            deadline = began + min(latest - time.time(), _MULTI_SECONDS)
            self._backend.relay_together([job for _, job in planned], deadline, end)
        except Exception:
            end(lambda: [None] * len(planned))

    def _end_together(
        self, planned: Planned, began: float, read: Callable[[], Sequence[Answer | None]]
    ) -> None:
        """Whatever has gone wrong, a search that is sent alone finds out again, and says."""
        now, answered = time.time(), []
        try:
            answers = read()
        except Exception:
            answers = [None] * len(planned)
            if any(call.expiry > now + DEADLINE_SLACK for call, _ in planned):
                self._alone_until = time.monotonic() + _PAUSE_SECONDS
        for (call, job), answer in zip(planned, answers, strict=True):
            if answer is None or call.expiry <= now:
                self._relay(call, job)
            else:
                answered.append((call, job, answer))
        if answered:
            self._pool.leave(len(answered))
            self._respond(answered, began)

    def _relay(self, call: Call, job: Job) -> None:
        stop, began, call.notes = call.watch(), time.monotonic(), {"job": job}
        try:
            stop.tell(
                self._backend.relay(job, call.deadline(), partial(self._end, call, job, began))
            )
        except Exception as error:
            self._pool.leave(1)
            self._fail(call, error, began)

    def _end(self, call: Call, job: Job, began: float, read: Callable[[], list[Answer]]) -> None:
        self._pool.leave(1)
        try:
            response = self._searches.respond(job, read(), call)
        except Exception as error:
            self._fail(call, error, began)
        else:
            self._succeed(call, response, began)
