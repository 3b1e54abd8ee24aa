"""Get one answer from each part, whichever of its replicas are down, behind, slow or frozen."""

import itertools
import math
import queue
import time
from collections import deque
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import grpc

from variegate.server.backends import positions
from variegate.server.backends.stopping import check_deadline, on_stop
from variegate.server.routing.floors import Floors
from variegate.server.routing.links import Call, Dialer, Link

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


@dataclass(frozen=True, slots=True)
class Question:
    balancer: Balancer
    method: str
    """Of SearchService."""
    request: object
    shape: Hashable = None
    """One of a few values, alike for calls that take about as long."""


class _Race:
    """One question's calls."""

    def __init__(self, question: Question, now: float) -> None:
        self.question = question
        self.idle = deque(question.balancer.order(now))
        self.open: dict[Call, tuple[Target, float]] = {}
        self.next_at = now
        self._untried, self._failures, self._pause = len(self.idle), 0, _FIRST_PAUSE
        self._waits_until = now + _CATCH_UP_SECONDS
        self._metadata = question.balancer.floors.metadata

    def start(self, dialer: Dialer, part: int, deadline: float, now: float) -> Call:
        target, question = self.idle.popleft(), self.question
        method = getattr(target.link.search, question.method)
        call = dialer.start(method, question.request, deadline, part, self._metadata)
        self.open[call] = target, now
        self._untried -= 1
        delay = question.balancer.hedge_delay((question.method, question.shape))
        self.next_at = now + delay if self.idle else math.inf
        return call

    def is_settled_by(self, call: Call, now: float) -> bool:
        target, began = self.open.pop(call)
        code = call.code()
        if code is _Code.OK:
            self.question.balancer.record((self.question.method, self.question.shape), now - began)
        if code not in _WORTH_ANOTHER:
            for other, since in self.open.values():
                if since < began or code is _Code.DEADLINE_EXCEEDED:
                    other.suspect_until = now + _SUSPECT_SECONDS
            return True
        if call.details() == positions.BEHIND:
            again = now < self._waits_until
        else:
            target.suspect_until = now + _SUSPECT_SECONDS
            self._failures += 1
            again = self._failures < _ATTEMPTS and code is not _Code.RESOURCE_EXHAUSTED
        if again:
            self.idle.append(target)
        self.next_at = now if self.idle else math.inf
        if self._untried <= 0:
            self.next_at += self._pause
            self._pause = min(2 * self._pause, _LONGEST_PAUSE)
        return not (self.idle or self.open)

    def cancel(self) -> None:
        for call in self.open:
            call.cancel()


def answers(
    dialer: Dialer, questions: Mapping[int, Question], deadline: float
) -> Iterator[tuple[int, Call]]:
    """Each part and its finished call, as they come. Close it to cancel the rest.

    Every part must have a server.
    """
    now = time.monotonic()
    races = {part: _Race(question, now) for part, question in questions.items()}
    finished: queue.SimpleQueue[tuple[int, Any] | None] = queue.SimpleQueue()
    try:
        with on_stop(lambda: finished.put(None)):
            while races:
                for part, race in races.items():
                    # An answer that waits here, because this thread has, is no slow replica.
                    if race.next_at <= now and (not race.open or finished.empty()):
                        race.start(dialer, part, deadline, now).add_done_callback(
                            lambda call, part=part: finished.put((part, call))
                        )
                next_at = min(race.next_at for race in races.values())
                event = None
                with suppress(queue.Empty):
                    wait = max(next_at - time.monotonic(), 0)
                    event = finished.get(timeout=None if wait == math.inf else wait)
                now = time.monotonic()
                if event is None:
                    check_deadline(math.inf)
                elif event[0] in races and races[event[0]].is_settled_by(event[1], now):
                    races.pop(event[0]).cancel()
                    yield event
    finally:
        for race in races.values():
            race.cancel()
