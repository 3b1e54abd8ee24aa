"""Worker threads, and the bounded queues in front of them.

gRPC takes a method's executor only if it is a `ThreadPoolExecutor`, and uses just `submit`. It
never reads the result, so these make no future for each call.
"""

import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any

Task = Callable[[], object]

_DONE: Future[Any] = Future()
_DONE.set_result(None)

_EAGER_COUNT = 3
_STALL_SECONDS = 0.002


class _Worker:
    def __init__(self) -> None:
        self.task: Task | None = None
        self.alarm = threading.Lock()
        self.alarm.acquire()


class WorkerPool:
    """Runs tasks in order, on as few of its threads as keep them moving.

    Quick tasks spend most of their time holding the GIL, and dozens at once would mostly switch
    between threads. So only a few are started. If none of them ends soon, they count as slow and
    a few more are started, until every thread is busy.
    """

    def __init__(self, size: int, name: str) -> None:
        self._lock = threading.Lock()
        self._tasks: deque[Task] = deque()
        # A stack: the thread that slept last is still in the CPU's cache.
        self._sleepers = [_Worker() for _ in range(size)]
        self._eager: set[_Worker] = set()
        self._started_count = 0
        self._holding_back = threading.Event()
        self._closed = False
        for worker in self._sleepers:
            threading.Thread(target=self._work, args=(worker,), name=name, daemon=True).start()
        threading.Thread(target=self._watch, name=f"{name}-watch", daemon=True).start()

    def put(self, task: Task) -> None:
        """Queue a task, which must not raise."""
        with self._lock:
            self._tasks.append(task)
            self._dispatch()

    def close(self) -> None:
        """Each thread ends after its present task."""
        with self._lock:
            self._closed = True
            while self._sleepers:
                self._sleepers.pop().alarm.release()
            self._holding_back.set()

    def _dispatch(self) -> None:
        while self._tasks and self._sleepers:
            if len(self._eager) >= _EAGER_COUNT:
                if not self._holding_back.is_set():
                    self._holding_back.set()
                return
            worker = self._sleepers.pop()
            worker.task = self._tasks.popleft()
            self._eager.add(worker)
            self._started_count += 1
            worker.alarm.release()

    def _work(self, worker: _Worker) -> None:
        while worker.alarm.acquire() and worker.task is not None:
            worker.task()
            worker.task = None
            with self._lock:
                if self._closed:
                    return
                self._eager.discard(worker)
                self._sleepers.append(worker)
                self._dispatch()

    def _watch(self) -> None:
        while self._holding_back.wait():
            started_count = self._started_count
            time.sleep(_STALL_SECONDS)
            with self._lock:
                if self._closed:
                    return
                if not (self._tasks and self._sleepers):
                    self._holding_back.clear()
                elif self._started_count == started_count:
                    self._eager.clear()
                    self._dispatch()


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
