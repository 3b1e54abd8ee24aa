"""Signals, as a queue that the main thread reads."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from queue import Empty, SimpleQueue

STOP = (signal.SIGINT, signal.SIGTERM)


class Signals:
    def __init__(self) -> None:
        self._caught: SimpleQueue[int] = SimpleQueue()
        self.interrupting = False
        """Whether a stop also raises SystemExit, to end work that reads no queue."""

    def next(self, timeout: float = 0.2) -> int | None:
        """Call it in a loop: a signal that lands on another thread does not end the wait."""
        try:
            return self._caught.get(timeout=timeout)
        except Empty:
            return None

    def catch(self, number: int, frame: object) -> None:
        self._caught.put(number)
        if self.interrupting and number in STOP:
            raise SystemExit(0)


@contextmanager
def catching(*numbers: signal.Signals) -> Iterator[Signals]:
    signals = Signals()
    previous = {number: signal.signal(number, signals.catch) for number in numbers}
    try:
        yield signals
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
