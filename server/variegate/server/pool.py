"""Worker threads, and the bounded queues in front of them.

gRPC takes a method's executor only if it is a `ThreadPoolExecutor`, and uses just `submit`. It
never reads the result, so these make no future for each call.
"""

import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any

Task = Callable[[], object]

_DONE: Future[Any] = Future()
_DONE.set_result(None)


class WorkerPool:
    """Wakes the thread that slept last, whose stack and scratch are still in the CPU's cache."""

    def __init__(self, size: int, name: str) -> None:
        self._lock = threading.Lock()
        self._tasks: deque[Task | None] = deque()
        self._sleepers: list[threading.Lock] = []
        self._size = size
        for number in range(size):
            threading.Thread(target=self._work, name=f"{name}-{number}", daemon=True).start()

    def put(self, task: Task | None) -> None:
        """Queue a task, which must not raise. None ends one thread."""
        with self._lock:
            self._tasks.append(task)
            if self._sleepers:
                self._sleepers.pop().release()

    def close(self) -> None:
        for _ in range(self._size):
            self.put(None)

    def _work(self) -> None:
        if sys.platform == "linux":
            # Woken, it would push aside the thread that woke it, only to wait for that one's GIL.
            with suppress(OSError):
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
        alarm = threading.Lock()
        alarm.acquire()
        while True:
            try:
                task = self._tasks.popleft()
            except IndexError:
                with self._lock:
                    if self._tasks:
                        continue
                    self._sleepers.append(alarm)
                alarm.acquire()
                continue
            if task is None:
                return
            task()
            del task  # It holds the call, and with it the request's memory.


class Lane(ThreadPoolExecutor):
    """Runs one kind of call on at most `max_running` of a pool's threads, first come first."""

    def __init__(self, pool: WorkerPool, max_running: int, max_waiting: int) -> None:
        super().__init__()
        self.in_flight = 0
        self.current = threading.local()
        """`current.accepted` is when the call that this thread runs was submitted."""
        self._pool = pool
        self._max_running = max_running
        self._capacity = max_running + max_waiting
        self._waiting: deque[Task] = deque()
        self._lock = threading.Lock()

    def is_full(self) -> bool:
        return self.in_flight >= self._capacity

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        task = partial(self._run, time.monotonic(), fn, args)
        with self._lock:
            self.in_flight += 1
            if self.in_flight > self._max_running:
                self._waiting.append(task)
                return _DONE
        self._pool.put(task)
        return _DONE

    def _run(self, accepted: float, fn: Callable[..., Any], args: tuple[Any, ...]) -> None:
        self.current.accepted = accepted
        try:
            fn(*args)
        finally:
            with self._lock:
                self.in_flight -= 1
                successor = self._waiting.popleft() if self._waiting else None
            if successor is not None:
                self._pool.put(successor)


class AtOnce(ThreadPoolExecutor):
    """Runs a call on gRPC's own thread. Only for one that reads no message, and so never waits."""

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        fn(*args, **kwargs)
        return _DONE
