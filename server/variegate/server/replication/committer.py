"""Put a router's writes in a stream, those that are waiting together as one message.

Each message is sent for one sequence number, and NATS refuses it for any other. So a message that
is sent again lands once, and one that was given up on cannot land after a later write.
"""

import random
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from variegate.common.errors import VariegateError
from variegate.server.replication import entries
from variegate.server.replication.entries import Kind
from variegate.server.replication.faults import LogDownError, LostError, RefusedError
from variegate.server.replication.stream import Stream

_MOST_WRITES = 64
_BUSY = "other routers' writes keep it busy"
_FIRST_PAUSE, _LONGEST_PAUSE = 0.02, 0.2


@dataclass(eq=False)
class PendingWrite:
    """One write to one part."""

    stream_id: str
    kind: Kind
    body: bytes
    guard: Callable[[], None]
    """Raises once the caller no longer waits."""
    done: threading.Event = field(default_factory=threading.Event)
    """Set with `error`, or with `count`."""
    error: Exception | None = None
    count: int | None = None
    sequence: int = 0
    """Once the stream has it."""
    may_have_landed: bool = False
    is_withdrawn: bool = False

    def fail(self, error: Exception) -> None:
        self.error = error
        self.done.set()


class Committer:
    """`poll` asks NATS where the stream ends. `committed` is given each message's writes."""

    def __init__(
        self,
        stream: Stream,
        poll: Callable[[], None],
        committed: Callable[[list[PendingWrite]], None],
    ) -> None:
        self.last = 0
        self.obstacle = "it has not yet taken the write"
        """Why the latest try failed."""
        self._stream, self._poll, self._committed = stream, poll, committed
        self._waiting: deque[PendingWrite] = deque()
        self._closed = False
        self._news = threading.Condition()
        threading.Thread(target=self._run, name="variegate-commit", daemon=True).start()

    def submit(self, write: PendingWrite) -> None:
        with self._news:
            self._waiting.append(write)
            self._news.notify()

    def withdraw(self, write: PendingWrite) -> None:
        """After this, it lands only if it `may_have_landed`."""
        with self._news:
            write.is_withdrawn = True

    def saw(self, sequence: int) -> None:
        with self._news:
            self.last = max(self.last, sequence)
            self._news.notify()

    def close(self) -> None:
        with self._news:
            self._closed = True
            self._news.notify()

    def _run(self) -> None:
        pause = _FIRST_PAUSE
        while True:
            with self._news:
                self._news.wait_for(lambda: self._waiting or self._closed)
                if self._closed:
                    return
                # Before the guards are asked: then no later write can have a lower number.
                sequence = self.last + 1
                group = self._next_group()
            try:
                if group and not self._commit(group, sequence):
                    self._try_later(group, sequence, pause)
                    pause = min(2 * pause, _LONGEST_PAUSE)
                else:
                    pause = _FIRST_PAUSE
            except Exception as error:
                for write in group:
                    write.fail(error)

    def _next_group(self) -> list[PendingWrite]:
        group: list[PendingWrite] = []
        room = self._stream.connection.message_bytes
        while self._waiting and len(group) < _MOST_WRITES:
            write = self._waiting[0]
            if group and not (_go_together(group[0], write) and len(write.body) <= room):
                break
            self._waiting.popleft()
            try:
                write.guard()
            except VariegateError as error:
                write.fail(error)
            if not (write.is_withdrawn or write.error):
                write.may_have_landed = True
                group.append(write)
                room -= len(write.body)
        return group

    def _commit(self, group: list[PendingWrite], sequence: int) -> bool:
        """False if another message has the number. It keeps trying while any caller waits."""
        stream_id, kind = group[0].stream_id, group[0].kind
        data = entries.sealed(kind, [write.body for write in group], stream_id, sequence)
        was_sent = False
        while True:
            try:
                landed = self._stream.append(stream_id, sequence, data, kind is Kind.LARGE)
                if was_sent and not landed:
                    [found] = self._stream.read([sequence])
                    if found is None:
                        raise LogDownError(f"it has not settled message {sequence}")
                    landed = found == data
                break
            except RefusedError:
                for write in group:
                    write.may_have_landed = was_sent
                raise
            except LogDownError as error:
                was_sent, self.obstacle = True, error.cause
                if all(write.is_withdrawn for write in group):
                    raise
                time.sleep(_LONGEST_PAUSE)
        if landed:
            self.saw(sequence)
            for write in group:
                write.sequence = sequence
            self._committed(group)
        return landed

    def _try_later(self, group: list[PendingWrite], sequence: int, pause: float) -> None:
        """Most likely another router's message is on its way. News of it ends the wait."""
        with self._news:
            for write in group:
                write.may_have_landed = False
            self._waiting.extendleft(reversed(group))
            if self._news.wait_for(lambda: self.last >= sequence, random.uniform(pause, 2 * pause)):
                self.obstacle = _BUSY
                return
        try:
            self._poll()
            stuck = f"NATS refuses message {sequence}, though the stream ends just before it"
            self.obstacle = _BUSY if self.last >= sequence else stuck
        except LostError:
            raise
        except VariegateError as error:
            self.obstacle = error.cause if isinstance(error, LogDownError) else str(error)


def _go_together(first: PendingWrite, other: PendingWrite) -> bool:
    return first.kind is other.kind is Kind.WRITE and first.stream_id == other.stream_id
