"""Worker threads, and the bounded queues in front of them."""

import threading
import time
from collections import deque
from collections.abc import Callable

from variegate.core.compiled.workers import core_count

Task = Callable[[], object]

_GIL_SECONDS = 200e-6
"""About how long a call keeps other threads waiting, with the switches between them."""
_LONG_SECONDS = 600e-6
_AVERAGED_TASKS = 32
_STALL_SECONDS = 0.002
_PLENTY_OF_TASKS = 16


def useful_threads(cpu_seconds: float, cores: int) -> int:
    """For tasks of this length. Quick ones come so often that gRPC needs a core for itself."""
    free_cores = cores if cpu_seconds >= _LONG_SECONDS else max(cores - 1, 1)
    return min(1 + int(cpu_seconds / _GIL_SECONDS), free_cores)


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
        self._cores = core_count()
        self._mean_cpu_seconds = 0.0
        self._started_count = 0
        self._holding_back = threading.Event()
        self._closed = False
        for worker in self._sleepers:
            threading.Thread(target=self._work, args=(worker,), name=name, daemon=True).start()
        threading.Thread(target=self._watch, name=f"{name}-watch", daemon=True).start()

    def put(self, task: Task) -> None:
        """Queue a task, which must not raise. Once the pool is closed, run it at once."""
        with self._lock:
            if not self._closed:
                self._tasks.append(task)
                self._dispatch()
                return
        task()

    def has_plenty(self) -> bool:
        """Whether the tasks that wait would keep quick workers busy for a millisecond or two."""
        return len(self._tasks) >= _PLENTY_OF_TASKS

    def close(self) -> None:
        """Each thread ends after its present task, and the caller runs those that wait."""
        with self._lock:
            self._closed = True
            while self._sleepers:
                self._sleepers.pop().alarm.release()
            self._holding_back.set()
        while self._tasks:
            self._tasks.popleft()()

    def _dispatch(self) -> None:
        while self._tasks and self._sleepers:
            if len(self._eager) >= useful_threads(self._mean_cpu_seconds, self._cores):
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
    """Gives one kind of call at most `max_running` turns at a pool at once, first come first.

    Under overload the workers' time is the scarcest, and calls arrive all the time. So call
    `hand_out_turns` on each arrival: `leave` does so only once over an eighth of them are free.
    """

    def __init__(self, pool: WorkerPool, max_running: int, max_waiting: int) -> None:
        self.in_flight = 0
        self.pool = pool
        self._free_turns = max_running
        self._slack = max_running // 8
        self.capacity = max_running + max_waiting
        self._nearly_full = max_running + max_waiting * 3 // 4
        self._waiting: deque[Task] = deque()
        self._lock = threading.Lock()

    def has_room(self) -> bool:
        return self.in_flight < self.capacity

    def is_swamped(self) -> bool:
        return self.in_flight >= self._nearly_full and self.pool.has_plenty()

    def enter(self, on_turn: Task) -> None:
        """Join the line. `on_turn` must not wait, and must lead to one `leave`."""
        with self._lock:
            self.in_flight += 1
            self._waiting.append(on_turn)

    def leave(self) -> None:
        with self._lock:
            self.in_flight -= 1
            self._free_turns += 1
        if self._free_turns > self._slack:
            self.hand_out_turns()

    def hand_out_turns(self) -> None:
        while self._waiting:
            with self._lock:
                if not (self._waiting and self._free_turns):
                    return
                self._free_turns -= 1
                on_turn = self._waiting.popleft()
            on_turn()
