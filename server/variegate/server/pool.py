"""Worker threads, and the bounded queues in front of them."""

import threading
import time
from collections import deque
from collections.abc import Callable

from variegate.core.workers import core_count

Task = Callable[[], object]

_CPU_SECONDS_PER_THREAD = 300e-6
"""Tasks earn one more thread for each such stretch of CPU time that they take on average."""
_AVERAGED_TASKS = 32
_STALL_SECONDS = 0.002


class _Worker:
    def __init__(self) -> None:
        self.task: Task | None = None
        self.alarm = threading.Lock()
        self.alarm.acquire()


class WorkerPool:
    """Runs tasks in order, on as few of its threads as keep them moving.

    Quick tasks spend much of their time holding the GIL, and several at once would mostly switch
    between threads. So they run one at a time, and longer ones on up to every core. If tasks are
    held back while the running ones are slow or leave the CPU idle, more are started, until every
    thread is busy.
    """

    def __init__(self, size: int, name: str) -> None:
        self._lock = threading.Lock()
        self._tasks: deque[Task] = deque()
        # A stack: the thread that slept last is still in the CPU's cache.
        self._sleepers = [_Worker() for _ in range(size)]
        self._eager: set[_Worker] = set()
        self._most_eager = core_count()
        self._mean_cpu_seconds = 0.0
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
        earned = 1 + int(self._mean_cpu_seconds / _CPU_SECONDS_PER_THREAD)
        while self._tasks and self._sleepers:
            if len(self._eager) >= min(earned, self._most_eager):
                if not self._holding_back.is_set():
                    self._holding_back.set()
                return
            worker = self._sleepers.pop()
            worker.task = self._tasks.popleft()
            self._eager.add(worker)
            self._started_count += 1
            worker.alarm.release()

    def _work(self, worker: _Worker) -> None:
        used = time.thread_time()
        while worker.alarm.acquire() and worker.task is not None:
            worker.task()
            worker.task = None
            before, used = used, time.thread_time()
            with self._lock:
                if self._closed:
                    return
                self._mean_cpu_seconds += (used - before - self._mean_cpu_seconds) / _AVERAGED_TASKS
                self._eager.discard(worker)
                self._sleepers.append(worker)
                self._dispatch()

    def _watch(self) -> None:
        while self._holding_back.wait():
            started_count, used = self._started_count, time.process_time()
            time.sleep(_STALL_SECONDS)
            was_idle = time.process_time() - used < _STALL_SECONDS / 2
            with self._lock:
                if self._closed:
                    return
                if not (self._tasks and self._sleepers):
                    self._holding_back.clear()
                elif was_idle or self._started_count == started_count:
                    self._eager.clear()
                    self._dispatch()


class Lane:
    """Gives one kind of call at most `max_running` turns at a pool at once, first come first."""

    def __init__(self, pool: WorkerPool, max_running: int, max_waiting: int) -> None:
        self.in_flight = 0
        self.run = pool.put
        self._max_running = max_running
        self._capacity = max_running + max_waiting
        self._waiting: deque[Task] = deque()
        self._lock = threading.Lock()

    def enter(self, on_turn: Task) -> bool:
        """False if the lane is full. `on_turn` must not wait, and must lead to one `leave`."""
        with self._lock:
            if self.in_flight >= self._capacity:
                return False
            self.in_flight += 1
            if self.in_flight > self._max_running:
                self._waiting.append(on_turn)
                return True
        on_turn()
        return True

    def leave(self) -> None:
        with self._lock:
            self.in_flight -= 1
            if not self._waiting:
                return
            on_turn = self._waiting.popleft()
        on_turn()
