"""A router's end of one part's stream.

Each message is sent for one sequence number, and NATS refuses it for any other. So a message that
is sent again lands once, and one that was given up on cannot land after a later write.
"""

import asyncio
import random
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import grpc
from nats.aio.msg import Msg

from variegate.common.errors import WriteError
from variegate.server.backends.statuses import StatusError
from variegate.server.backends.stopping import check_deadline
from variegate.server.replication import entries
from variegate.server.replication.connection import LogDownError, UnreachableError
from variegate.server.replication.entries import Kind, LargeBatch
from variegate.server.replication.notices import SILENCE_SECONDS, Notice, appended_sequence
from variegate.server.replication.objects import CHUNK_BYTES, Bucket
from variegate.server.replication.stream import LogFaultError, Stream

PATIENCE_SECONDS = 15.0
"""NATS takes up to about 10 to elect a leader."""
GRACE_SECONDS = 0.5
"""From one replica's having another router's write, to this router's needing it of all."""
_PAUSE_SECONDS = 0.1
_COUNTS_KEPT = 4096


class InDoubtError(StatusError):
    """The stream has the write, or may have."""

    def __init__(self, cause: object) -> None:
        super().__init__(grpc.StatusCode.UNAVAILABLE, str(cause))


@dataclass(frozen=True, slots=True)
class Patience:
    deadline: float
    give_up_at: float
    """Before the deadline, so that the caller learns the cause."""

    @classmethod
    def until(cls, deadline: float) -> "Patience":
        now = time.monotonic()
        return cls(deadline, now + min(0.8 * (deadline - now), PATIENCE_SECONDS))

    def is_over(self) -> bool:
        return time.monotonic() >= self.give_up_at

    def seconds(self) -> float:
        """For one request."""
        return 0.9 * (self.deadline - time.monotonic())


class Appender:
    """`require` is told how far a replica must have come before it is searched."""

    def __init__(self, stream: Stream, require: Callable[[str, int], None]) -> None:
        self._stream, self._bucket, self._require = stream, Bucket(stream), require
        self.stream_id: str | None = None
        """The first that was seen: a stream that replaces it has lost the writes."""
        self._last = 0
        self._failing_since: float | None = None
        self._turn = threading.Lock()
        self._news = threading.Condition()
        self._replicas: dict[str, tuple[float, Notice]] = {}
        self._listening_since = time.monotonic()
        self._counts: dict[int, int] = {}
        stream.connection.listen(stream.appended_subject, self._on_appended)
        stream.connection.listen(stream.notice_subject, self._on_notice)

    def look(self, seconds: float | None = None) -> None:
        """Learn where the stream ends. This also keeps the connection alive."""
        known = self._last
        try:
            state = self._stream.look(seconds)
        except LogDownError:
            self._failing_since = self._failing_since or time.monotonic()
            raise
        if self._failing_since is not None or self.stream_id is None:
            self._failing_since, self._listening_since = None, time.monotonic()
        if self.stream_id is None:
            self.stream_id, known = state.id, 0
            self._require(state.id, state.last)
        if state.id != self.stream_id:
            raise LogFaultError(
                f"the stream {self._stream.name} has been replaced: "
                "if that was meant, send the router SIGHUP"
            )
        if state.last < known:  # A leader that was frozen says this too, for a moment.
            raise LogDownError(f"{self._stream.name} ends at message {state.last} of {known}")
        self._saw(state.last)

    def forget(self) -> None:
        """Take whichever stream has the name now."""
        with self._turn, self._news:
            self.stream_id, self._last = None, 0
            self._replicas.clear()
            self._counts.clear()

    def prepare(self, patience: Patience) -> str:
        """Wait until a write has a fair chance, and give the stream's id. It changes nothing."""
        while self.stream_id is None or self._failing_since is not None:
            with self._retrying(patience):
                self.look(patience.seconds())
        while (fit := self._fit_replicas()) and all(notice.is_crowded for notice in fit):
            if patience.is_over():
                raise WriteError("too many writes are pending, so try again later")
            check_deadline(patience.deadline)
            time.sleep(_PAUSE_SECONDS)
        return self.stream_id

    def append(self, kind: Kind, body: bytes, patience: Patience) -> int:
        """Returns its sequence. After any error but InDoubtError, it will never be applied."""
        if len(body) > CHUNK_BYTES:
            kind, body = Kind.LARGE, self._upload(body, patience).encode()
            patience = Patience.until(patience.deadline)
        if not self._turn.acquire(timeout=max(patience.give_up_at - time.monotonic(), 0)):
            raise LogDownError("it has not yet taken the writes before this one")
        try:
            return self._commit(entries.content_of(kind, body), kind is Kind.LARGE, patience)
        finally:
            self._turn.release()

    def settle(self, sequence: int, patience: Patience) -> int | None:
        """Make searches reflect a message. Gives how many items it changed, if a replica said."""
        count, stream_id = self._await_count(sequence, patience), self.stream_id
        assert stream_id is not None
        if count is None:
            notice = Notice(stream_id, sequence)
            self._stream.connection.tell(self._stream.notice_subject, notice.packed())
        self._require(stream_id, sequence)
        return count

    def _upload(self, body: bytes, patience: Patience) -> str:
        while True:
            with self._retrying(patience):
                name = LargeBatch.of(body, self._last).name
                self._bucket.put(name, [memoryview(body)])
                return name

    def _commit(self, content: bytes, is_large: bool, patience: Patience) -> int:
        stream_id, unsure, pause = self.stream_id, 0, 0.001
        assert stream_id is not None
        try:
            while True:
                with self._retrying(patience):
                    sequence = unsure or self._last + 1
                    data = entries.sealed(content, stream_id, sequence)
                    # Only after the number is chosen: then no later write can have a lower one.
                    check_deadline(patience.deadline)
                    before, unsure = unsure, sequence
                    try:
                        landed = self._stream.append(
                            stream_id, sequence, data, is_large, patience.seconds()
                        )
                    except UnreachableError:
                        unsure = before
                        raise
                    if not landed and before:
                        [found] = self._stream.read([sequence])
                        if found is None:
                            raise LogDownError(f"it has not settled message {sequence}")
                        landed = found == data
                    if landed:
                        self._saw(sequence)
                        return sequence
                    unsure = 0
                    if patience.is_over():
                        raise LogDownError("other routers' writes keep it busy")
                    # Another router's message is on its way. News of it ends the wait.
                    pause = min(2 * pause, _PAUSE_SECONDS)
                    if not self._hears_of(sequence, random.uniform(5 * pause, 10 * pause)):
                        self.look(patience.seconds())
        except (StatusError, LogFaultError) as error:
            if unsure:
                raise InDoubtError(error) from None
            raise

    @contextmanager
    def _retrying(self, patience: Patience) -> Iterator[None]:
        """Swallow an outage, if it may yet be an election."""
        check_deadline(patience.deadline)
        try:
            yield
        except LogDownError as error:
            since = self._failing_since or time.monotonic()
            is_lasting = time.monotonic() - since > PATIENCE_SECONDS
            if isinstance(error, UnreachableError) or is_lasting or patience.is_over():
                raise
            time.sleep(_PAUSE_SECONDS)

    def _await_count(self, sequence: int, patience: Patience) -> int | None:
        passed_at = None
        while True:
            with self._news:
                if self._news.wait_for(lambda: sequence in self._counts, _PAUSE_SECONDS):
                    return self._counts[sequence]
            now, fit = time.monotonic(), self._fit_replicas()
            if any(notice.sequence >= sequence for notice in fit):
                passed_at = passed_at or now
                if now - passed_at > SILENCE_SECONDS or patience.is_over():
                    return None
            elif patience.is_over() or not (fit or now - self._listening_since < SILENCE_SECONDS):
                # If it is NATS that has gone, to require this write would stop the searches.
                try:
                    with self._retrying(patience):
                        was_failing = self._failing_since is not None
                        self.look(patience.seconds())
                        if patience.is_over() or not was_failing:
                            return None
                except (StatusError, LogFaultError) as error:
                    raise InDoubtError(error) from None

    def _fit_replicas(self) -> list[Notice]:
        with self._news:
            since = time.monotonic() - SILENCE_SECONDS
            self._replicas = {name: one for name, one in self._replicas.items() if one[0] > since}
            return [notice for _, notice in self._replicas.values() if notice.is_fit]

    def _hears_of(self, sequence: int, seconds: float) -> bool:
        with self._news:
            return self._news.wait_for(lambda: self._last >= sequence, seconds)

    def _saw(self, sequence: int) -> None:
        with self._news:
            self._last = max(self._last, sequence)
            self._news.notify_all()

    def _on_appended(self, message: Msg) -> None:
        self._saw(appended_sequence(message, self.stream_id))

    def _on_notice(self, message: Msg) -> None:
        notice = Notice.of(message)
        if notice.stream_id != self.stream_id:
            return
        asyncio.get_running_loop().call_later(
            GRACE_SECONDS, self._require, notice.stream_id, notice.sequence
        )
        if notice.replica:
            with self._news:
                self._replicas[notice.replica] = time.monotonic(), notice
                self._counts.update(notice.counts)
                while len(self._counts) > _COUNTS_KEPT:
                    del self._counts[next(iter(self._counts))]
                self._news.notify_all()
