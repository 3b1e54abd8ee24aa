"""Get one answer from each part, whichever of its replicas are down, behind, slow or frozen."""

import itertools
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Container, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import grpc

from variegate.server.backends import positions
from variegate.server.backends.statuses import StatusError
from variegate.server.router.floors import Floors
from variegate.server.router.links import Dialer
from variegate.server.router.outbound import Link, Reply

LEAST_HEDGE_SECONDS = 0.025
_HEDGE_FACTOR = 3
"""Times the usual wait for such a call, so that costly calls are not all made twice."""
_SUSPECT_SECONDS = 1.0
_CATCH_UP_SECONDS = 5.0
_ATTEMPTS = 4
_FIRST_PAUSE, _LONGEST_PAUSE = 0.002, 0.05
_Code = grpc.StatusCode
_WORTH_ANOTHER = (_Code.UNAVAILABLE, _Code.CANCELLED, _Code.RESOURCE_EXHAUSTED)


@dataclass(slots=True, eq=False)
class Target:
    """A replica, or the proxy. It is asked last while it is out, or has lately been outrun."""

    link: Link
    is_out: bool = False
    suspect_until: float = 0.0


class Balancer:
    """What is known of one part's servers. Threads race on it harmlessly."""

    def __init__(self, proxy: Link | None) -> None:
        self.floors = Floors()
        self.replicas: Sequence[Target] = ()
        self.proxy = Target(proxy) if proxy else None
        self._turns = itertools.count()
        self._usual: dict[Hashable, float] = {}

    def order(self, now: float) -> list[Target]:
        targets = list(self.replicas)
        if targets:
            first = next(self._turns) % len(targets)
            targets = targets[first:] + targets[:first]
        if self.proxy is not None:
            targets.insert(0, self.proxy)
        return sorted(targets, key=lambda target: (target.is_out, target.suspect_until > now))

    def hedge_delay(self, shape: Hashable) -> float:
        return max(LEAST_HEDGE_SECONDS, _HEDGE_FACTOR * self._usual.get(shape, 0))

    def record(self, shape: Hashable, seconds: float) -> None:
        usual = self._usual.get(shape, 0)
        self._usual[shape] = usual + (seconds - usual) / 8


class Question(NamedTuple):
    balancer: Balancer
    targets: Sequence[Target]
    """At least one, in the order to ask them."""
    method: str
    """Of SearchService."""
    request: bytes
    shape: Hashable = None
    """One of a few values, alike for calls that take about as long."""


class _Race:
    """One question's calls."""

    def __init__(self, question: Question, now: float) -> None:
        self._question, self._kind = question, (question.method, question.shape)
        self._idle = deque(question.targets)
        self._open: dict[Reply, tuple[Target, float]] = {}
        self._last_start, self._retry_at = now, now
        self._untried, self._failures, self._pause = len(self._idle), 0, _FIRST_PAUSE
        self._waits_until = now + _CATCH_UP_SECONDS
        self._metadata = question.balancer.floors.metadata

    def next_at(self) -> float:
        """A hedge's delay is reckoned afresh, or a burst that slows all calls would go twice."""
        if not self._idle:
            return math.inf
        if self._retry_at < math.inf:
            return self._retry_at
        return self._last_start + self._question.balancer.hedge_delay(self._kind)

    def start(
        self, dialer: Dialer, part: int, deadline: float, now: float, then: Callable[[Reply], None]
    ) -> None:
        target, method, request = (
            self._idle.popleft(),
            self._question.method,
            self._question.request,
        )
        reply = dialer.start(target.link, method, request, deadline, then, part, self._metadata)
        self._open[reply] = target, now
        self._untried -= 1
        self._last_start, self._retry_at = now, math.inf

    def is_settled_by(self, reply: Reply, now: float) -> bool:
        target, began = self._open.pop(reply)
        code = reply.code
        if code is _Code.OK:
            self._question.balancer.record(self._kind, now - began)
        if code not in _WORTH_ANOTHER:
            for other, since in self._open.values():
                if since < began or code is _Code.DEADLINE_EXCEEDED:
                    other.suspect_until = now + _SUSPECT_SECONDS
            return True
        if reply.details == positions.BEHIND:
            again = now < self._waits_until
        else:
            target.suspect_until = now + _SUSPECT_SECONDS
            self._failures += 1
            again = self._failures < _ATTEMPTS and code is not _Code.RESOURCE_EXHAUSTED
        if again:
            self._idle.append(target)
        self._retry_at = now
        if self._untried <= 0:
            self._retry_at += self._pause
            self._pause = min(2 * self._pause, _LONGEST_PAUSE)
        return not (self._idle or self._open)

    def cancel(self) -> None:
        for reply in self._open:
            reply.cancel()


class Scatter:
    """Every part's race. No thread waits for it: whichever brings news moves it on.

    It ends when each part has settled, or one has with a code that is not `bearable`. Then it calls
    `then`, once, on one of those threads.
    """

    def __init__(
        self,
        dialer: Dialer,
        questions: Mapping[int, Question],
        deadline: float,
        bearable: Container[grpc.StatusCode],
        then: "Callable[[Scatter], None]",
    ) -> None:
        now = time.monotonic()
        self._dialer, self._deadline, self._bearable = dialer, deadline, bearable
        self._races = {part: _Race(question, now) for part, question in questions.items()}
        self._replies: dict[int, Reply] = {}
        self._error: Exception | None = None
        self._then: Callable[[Scatter], None] | None = then
        self._lock = threading.Lock()
        self._move_on()

    def replies(self) -> dict[int, Reply]:
        """In the order that they came."""
        if self._error is not None:
            raise self._error
        return self._replies

    def cancel(self) -> None:
        with self._lock:
            if self._races:
                self._error = StatusError(_Code.CANCELLED, "the call was cancelled")
                self._abandon()
        self._move_on()

    def _on_reply(self, part: int, reply: Reply) -> None:
        with self._lock:
            if part in self._races and self._races[part].is_settled_by(reply, time.monotonic()):
                self._races.pop(part).cancel()
                self._replies[part] = reply
                if reply.code is not _Code.OK and reply.code not in self._bearable:
                    self._abandon()
        self._move_on()

    def _move_on(self) -> None:
        with self._lock:
            try:
                next_at = self._start_due(time.monotonic())
            except Exception as error:
                self._error, next_at = error, math.inf
                self._abandon()
            self._dialer.timers.set(self._move_on, next_at)
            if self._races or self._then is None:
                return
            then, self._then = self._then, None
        then(self)

    def _start_due(self, now: float) -> float:
        """Returns when the next call is due."""
        soonest = math.inf
        for part, race in self._races.items():
            if (next_at := race.next_at()) <= now:
                race.start(self._dialer, part, self._deadline, now, partial(self._on_reply, part))
                next_at = race.next_at()
            soonest = min(soonest, next_at)
        return soonest

    def _abandon(self) -> None:
        while self._races:
            self._races.popitem()[1].cancel()
