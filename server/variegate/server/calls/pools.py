"""Worker threads. Each kind of call has its own, behind its own bounded queue."""

import copy
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from queue import SimpleQueue

from variegate.server.backends.priority import lower_priority
from variegate.server.settings import Settings

Task = Callable[[], object]

_COSTLY_NICENESS = 5
HELD_MESSAGES = 32
"""A pool's messages may take this many times the largest size together."""


class WorkerPool:
    """Runs tasks first come first, at most `threads` at once. Threads start when first needed."""

    def __init__(self, name: str, threads: int, settings: Settings, niceness: int = 0) -> None:
        self.name, self.threads, self.most_threads = name, threads, threads
        self.in_flight = 0
        """Calls that have entered and not left."""
        self.capacity = threads + settings.max_queue
        self._free_bytes = HELD_MESSAGES * settings.max_message_mib * 2**20
        self._niceness = niceness
        self._tasks: SimpleQueue[Task | None] = SimpleQueue()
        self._task_count = self._thread_count = 0
        self._lock = threading.Lock()

    def admit(self, task: Task, calls: int, size: int = 0) -> bool:
        """Queue a task for calls whose messages have `size` bytes, if there is room.

        The task must not raise, and must `leave` with the same numbers.
        """
        with self._lock:
            if self.in_flight + calls > self.capacity or size > self._free_bytes:
                return False
            if self._thread_count < min(self._task_count + 1, self.most_threads):
                self._add_thread()
            if not self._thread_count:
                return False
            self.in_flight += calls
            self._free_bytes -= size
            self._task_count += 1
        self._tasks.put(task)
        return True

    def enter(self) -> bool:
        """Count a light call that needs no thread, if there is room. It must `leave` too."""
        with self._lock:
            has_room = self.in_flight < self.capacity
            self.in_flight += has_room
            return has_room

    def leave(self, calls: int, size: int = 0) -> None:
        with self._lock:
            self.in_flight -= calls
            self._free_bytes += size

    def close(self) -> None:
        """The threads end after the tasks that wait."""
        self._tasks.put(None)

    def _add_thread(self) -> None:
        with suppress(RuntimeError):  # At a limit on threads, those that run will do.
            threading.Thread(target=self._work, name=f"variegate-{self.name}", daemon=True).start()
            self._thread_count += 1

    def _work(self) -> None:
        lower_priority(self._niceness)
        while (task := self._tasks.get()) is not None:
            task()
            del task  # It may hold a large message, or an index that a reload has replaced.
            with self._lock:
                self._task_count -= 1
        self._tasks.put(None)


class Lane(WorkerPool):
    """One index's use of a pool's threads, behind a queue of its own.

    It runs as many tasks at once as an only index could. Its next one goes behind the others'.
    """

    def __init__(self, pool: WorkerPool, settings: Settings) -> None:
        super().__init__(pool.name, pool.threads, settings)
        self.capacity, self._pool, self._waiting = pool.capacity, pool, deque[Task]()
        # An index that holds all the threads that it may still leaves as many to the others.
        pool.most_threads = 2 * pool.threads

    def admit(self, task: Task, calls: int, size: int = 0) -> bool:
        with self._lock:
            if self.in_flight + calls > self.capacity or size > self._free_bytes:
                return False
            if self._task_count >= self.threads:
                self._waiting.append(task)
            elif self._pool.admit(partial(self._run, task), 0):
                self._task_count += 1
            else:
                return False
            self.in_flight += calls
            self._free_bytes -= size
        return True

    def _run(self, task: Task) -> None:
        task()
        with self._lock:
            if self._waiting:
                self._pool.admit(partial(self._run, self._waiting.popleft()), 0)
            else:
                self._task_count -= 1


class Pools:
    def __init__(self, settings: Settings, cores: int | None) -> None:
        """`cores` is None if searches run on other machines, so that workers only wait for them."""
        share = max(1, settings.workers // 4)
        # More threads than cores would finish no sooner, and take the CPU from quick calls.
        share, niceness = (min(share, max(cores, 2)), _COSTLY_NICENESS) if cores else (share, 0)
        self.reads = WorkerPool("search", settings.workers, settings)
        self.quick = WorkerPool("quick", min(settings.workers, cores or 1), settings)
        self.quick.capacity = self.reads.capacity
        self.costly = WorkerPool("costly", share, settings, niceness)
        self.batches = WorkerPool("batch", share, settings, niceness)
        self.scans = WorkerPool("scan", share, settings, niceness)
        self.writes = WorkerPool("write", settings.write_threads, settings)
        self.upkeep = WorkerPool("upkeep", 1, settings)
        self._settings = settings

    @property
    def _all(self) -> dict[str, WorkerPool]:
        return {name: pool for name, pool in vars(self).items() if isinstance(pool, WorkerPool)}

    def lanes(self) -> "Pools":
        """The same threads, for one index among several."""
        lanes = copy.copy(self)
        for name, pool in self._all.items():
            setattr(lanes, name, Lane(pool, self._settings))
        return lanes

    def in_flight(self) -> int:
        return sum(pool.in_flight for pool in self._all.values())

    def close(self) -> None:
        for pool in self._all.values():
            pool.close()
