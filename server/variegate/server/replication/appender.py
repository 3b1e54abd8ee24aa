"""A router's end of one part's stream: when a write may go, and when it is acknowledged."""

import asyncio
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import copy_context
from dataclasses import dataclass
from functools import partial

import grpc
from nats.aio.msg import Msg

from variegate.common.errors import VariegateError, WriteError
from variegate.server.backends.cancellation import check_deadline
from variegate.server.backends.statuses import StatusError
from variegate.server.replication.bucket import Bucket
from variegate.server.replication.committer import Committer, PendingWrite
from variegate.server.replication.entries import Kind, LargeBatch
from variegate.server.replication.faults import (
    DOUBT_SECONDS,
    FullError,
    LogDownError,
    LostError,
    RefusedError,
)
from variegate.server.replication.notices import SILENCE_SECONDS, Notice, Peers, appended_sequence
from variegate.server.replication.stream import Stream

ELECTION_SECONDS = 15.0
"""NATS takes up to about 10 to elect a leader."""
GRACE_SECONDS = 0.5
"""From one replica's having another router's write, to this router's needing it of all."""
_PAUSE_SECONDS = 0.1
_COUNTS_KEPT = 4096


class InDoubtError(StatusError):
    """The stream has the write, or may have."""

    def __init__(self, cause: object) -> None:
        super().__init__(grpc.StatusCode.UNAVAILABLE, str(cause))
        self.cause = cause


@dataclass(frozen=True, slots=True)
class RetryBudget:
    """How long a write waits out an election."""

    deadline: float
    give_up_at: float
    """Before the deadline, so that the caller learns the cause."""

    @classmethod
    def until(cls, deadline: float) -> "RetryBudget":
        now = time.monotonic()
        return cls(deadline, now + min(0.8 * (deadline - now), ELECTION_SECONDS))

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
        self._committer = Committer(stream, self.poll, self._on_committed)
        self._failing_since: float | None = None
        self._lock = threading.Lock()
        self._peers = Peers()
        self._listening_since = time.monotonic()
        self._counts: OrderedDict[int, list[int]] = OrderedDict()
        self._unconfirmed: dict[PendingWrite, int] = {}
        """Writes that the stream has, and their places in their messages."""
        stream.connection.listen(stream.appended_subject, self._on_appended)
        stream.connection.listen(stream.notice_subject, self._on_notice)

    def poll(self, seconds: float | None = None) -> None:
        """Learn where the stream ends. This also keeps the connection alive."""
        known = self._committer.last
        try:
            state = self._stream.poll(seconds)
            if self.stream_id is None:
                self.stream_id, known, self._listening_since = state.id, 0, time.monotonic()
                self._require(state.id, state.last)
            if state.id != self.stream_id:
                raise LostError(
                    f"the stream {self._stream.name} has been replaced: "
                    "if that was meant, send the router SIGHUP"
                )
            state.check_reaches(known)
        except LogDownError as error:
            self._failing_since = self._failing_since or time.monotonic()
            if isinstance(error, LostError) and self.stream_id:
                # So that no replica starts the name afresh from its build.
                self._stream.announce(Notice(self.stream_id, 0))
            raise
        if self._failing_since is not None:
            self._failing_since, self._listening_since = None, time.monotonic()
        self._committer.saw(state.last)

    def ask_for_room(self) -> None:
        if self.stream_id:
            self._stream.announce(Notice(self.stream_id, 0, is_full=True))

    def forget(self) -> None:
        """Take whichever stream has the name now."""
        with self._lock:
            self.stream_id, self._committer.last = None, 0
            self._counts.clear()

    def prepare(self, budget: RetryBudget) -> str:
        """Wait until a write has a fair chance, and give the stream's id. It changes nothing."""
        while self.stream_id is None or self._failing_since is not None:
            with self._retrying(budget):
                self.poll(budget.seconds())
        while (fit := self._fit_replicas()) and all(notice.is_crowded for notice in fit):
            if budget.is_over():
                raise WriteError("too many writes are pending, so try again later")
            check_deadline(budget.deadline)
            time.sleep(_PAUSE_SECONDS)
        return self.stream_id

    def submit(self, stream_id: str, kind: Kind, body: bytes, budget: RetryBudget) -> PendingWrite:
        """Call `finish` with the write, come what may."""
        write = PendingWrite(
            stream_id, kind, body, partial(copy_context().run, check_deadline, budget.deadline)
        )
        try:
            if len(body) > self._stream.connection.message_bytes:
                write.kind, write.body = Kind.LARGE, self._upload(body, budget).encode()
        except VariegateError as error:
            write.fail(error)
        else:
            self._committer.submit(write)
        return write

    def finish(self, write: PendingWrite, budget: RetryBudget) -> int | None:
        """Return once searches reflect the write, with how many items it changed if that is known.

        After any error but InDoubtError, the write will never be applied.
        """
        try:
            self._await(write, budget)
        except VariegateError as error:
            self._committer.withdraw(write)
            if isinstance(error, FullError) and not write.may_have_landed:
                self._discard(write)
            raise InDoubtError(error) if write.may_have_landed else error from None
        finally:
            with self._lock:
                self._unconfirmed.pop(write, None)
        if write.count is None:
            self._stream.announce(Notice(write.stream_id, write.sequence))
        self._require(write.stream_id, write.sequence)
        return write.count

    def close(self) -> None:
        self._committer.close()

    def _upload(self, body: bytes, budget: RetryBudget) -> str:
        while True:
            with self._retrying(budget):
                name = LargeBatch.of(body, self._committer.last).name
                self._bucket.put(name, [memoryview(body)])
                return name

    def _discard(self, write: PendingWrite) -> None:
        """Or each retry of a large write would leave a copy in a store that is full already."""
        if write.kind is Kind.LARGE:
            with suppress(LogDownError):
                self._bucket.remove(write.body.decode())

    @contextmanager
    def _retrying(self, budget: RetryBudget) -> Iterator[None]:
        """Swallow an outage, if it may yet be an election."""
        check_deadline(budget.deadline)
        try:
            yield
        except LogDownError as error:
            since = self._failing_since or time.monotonic()
            longest = DOUBT_SECONDS if isinstance(error, LostError) else ELECTION_SECONDS
            is_lasting = time.monotonic() - since > longest
            if isinstance(error, RefusedError) or is_lasting or budget.is_over():
                raise
            time.sleep(_PAUSE_SECONDS)

    def _await(self, write: PendingWrite, budget: RetryBudget) -> None:
        passed_at = None
        while not write.done.wait(_PAUSE_SECONDS):
            now, fit = time.monotonic(), self._fit_replicas()
            if not write.sequence:
                if budget.is_over():
                    raise LogDownError(self._committer.obstacle)
            elif any(notice.sequence >= write.sequence for notice in fit):
                passed_at = passed_at or now  # The notice with its count may have been lost.
                if now - passed_at > SILENCE_SECONDS or budget.is_over():
                    return
            elif budget.is_over() or not (fit or now - self._listening_since < SILENCE_SECONDS):
                # If it is NATS that has gone, to require this write would stop the searches.
                with self._retrying(budget):
                    was_failing = self._failing_since is not None
                    self.poll(budget.seconds())
                    if budget.is_over() or not was_failing:
                        return
        if write.error is not None:
            raise write.error

    def _fit_replicas(self) -> list[Notice]:
        return [notice for notice in self._peers.of_stream(self.stream_id) if notice.is_fit]

    def _on_committed(self, group: list[PendingWrite]) -> None:
        with self._lock:
            self._unconfirmed |= {t: place for place, t in enumerate(group) if not t.is_withdrawn}
            self._confirm()

    def _confirm(self) -> None:
        for write in [one for one in self._unconfirmed if one.sequence in self._counts]:
            counts, place = self._counts[write.sequence], self._unconfirmed.pop(write)
            write.count = counts[place] if counts else 0
            write.done.set()

    def _on_appended(self, message: Msg) -> None:
        self._committer.saw(appended_sequence(message, self.stream_id))

    def _on_notice(self, message: Msg) -> None:
        notice = Notice.of(message)
        if notice.stream_id != self.stream_id:
            return
        asyncio.get_running_loop().call_later(GRACE_SECONDS, self._require_if_ours, notice)
        if notice.replica:
            self._peers.add(notice)
            # If NATS has lost messages, even a new router must not use their numbers again.
            self._committer.saw(notice.sequence)
            with self._lock:
                self._counts.update(notice.counts)
                while len(self._counts) > _COUNTS_KEPT:
                    self._counts.popitem(last=False)
                self._confirm()

    def _require_if_ours(self, notice: Notice) -> None:
        if notice.stream_id == self.stream_id:
            self._require(notice.stream_id, notice.sequence)
