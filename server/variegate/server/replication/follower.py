"""A replica's end of its part's stream: apply it in order, say so, and keep it short."""

import logging
import random
import secrets
import threading
import time
from collections import deque
from pathlib import Path

from nats.aio.msg import Msg

from variegate.common.errors import VariegateError, WriteError
from variegate.core.durable import DurableIndex, compaction, sharing
from variegate.core.durable.chore import Chore
from variegate.core.items.changes import Change
from variegate.core.storage.manifest import Mark
from variegate.server.replication.connection import LogDownError
from variegate.server.replication.entries import Kind
from variegate.server.replication.freshness import Freshness
from variegate.server.replication.notices import (
    HEARTBEAT_SECONDS,
    SILENCE_SECONDS,
    Notice,
    appended_sequence,
)
from variegate.server.replication.reader import DivergedError, Reader
from variegate.server.replication.snapshots import LEAST_TRIM_BYTES, Snapshots
from variegate.server.replication.stream import LogFaultError, NoStreamError, Stream, StreamState

_logger = logging.getLogger(__name__)

LOOK_SECONDS = 0.5
"""Between looks at the stream, in case news of a message was lost."""
UPKEEP_SECONDS = 1.0
DOUBT_SECONDS = 2.0
"""A NATS leader that was frozen gives stale answers for a moment, which look like faults."""
_RETRY_SECONDS = 0.2
_CLOSE_SECONDS = 2.0
_COUNTS_TOLD = 32
_LEEWAY = 2
"""Routers hold writes back once compaction is overdue. A replica that did would stop searches, so
it does only this much further on, and if its compaction is failing."""


class Follower:
    def __init__(
        self,
        durable: DurableIndex,
        path: Path,
        stream: Stream,
        freshness: Freshness,
        trim_bytes: float | None,
    ) -> None:
        self._durable, self._path, self._stream = durable, path, stream
        self._freshness, self._trim_bytes = freshness, trim_bytes
        self._reader, self._snapshots = Reader(stream), Snapshots(stream)
        self._name = secrets.token_hex(8)
        self._state: StreamState | None = None
        """As last seen, once it is known to be this folder's."""
        self._look_at = 0.0
        self._counts: deque[tuple[int, list[int]]] = deque(maxlen=_COUNTS_TOLD)
        self._must_compact = self._is_saving = self._closed = False
        self._others_saving_until = 0.0
        self._tidied_at = -1
        self._news, self.has_tried = threading.Event(), threading.Event()
        stream.connection.listen(stream.appended_subject, self._on_appended)
        stream.connection.listen(stream.notice_subject, self._on_notice)
        self._thread = threading.Thread(target=self._run, name="variegate-log", daemon=True)
        self._chores = (
            Chore("heartbeat", self._beat, HEARTBEAT_SECONDS),
            # At different paces, so that replicas seldom begin a snapshot together.
            Chore("snapshot", self._keep_up, UPKEEP_SECONDS * random.uniform(1, 2)),
        )
        for task in (self._thread, *self._chores):
            task.start()

    def close(self) -> None:
        self._closed = True
        self._news.set()
        for chore in self._chores:
            chore.stop(0)
        self._stream.connection.close()
        self._thread.join(_CLOSE_SECONDS)

    def _run(self) -> None:
        is_down, doubted_since = False, None
        while not self._closed:
            self._news.clear()
            try:
                is_level = self._step()
            except LogDownError as error:
                # NATS is not down if, time and again, it answers a look and fails what follows.
                if not (is_down and self._look_at):
                    self._freshness.lost_touch()
                if not (is_down or self._closed):
                    _logger.warning("the log is out of reach", extra={"cause": str(error)})
                is_down = True
            except Exception as error:
                doubted_since = doubted_since or time.monotonic()
                if time.monotonic() - doubted_since >= DOUBT_SECONDS and not self._closed:
                    self._give_up(error)
            else:
                if is_down:
                    _logger.info("the log is back")
                is_down, doubted_since = False, None
                if self._freshness.unfit is None:
                    self.has_tried.set()
                if is_level:
                    self._news.wait(LOOK_SECONDS)
                continue
            self._look_at = 0.0
            time.sleep(_RETRY_SECONDS)

    def _give_up(self, error: Exception) -> None:
        """For now: it goes on trying, and serves again if the fault is mended."""
        is_known = isinstance(error, VariegateError)
        cause = str(error) if is_known else type(error).__name__
        fault = f"this replica cannot follow the stream {self._stream.name}: {cause}"
        if not is_known and fault != self._freshness.unfit:
            _logger.error("following the log failed", exc_info=error)
        self._freshness.found(fault)
        self.has_tried.set()

    def _step(self) -> bool:
        """Apply what can be had at once. Returns whether that is all."""
        if self._state is None or time.monotonic() >= self._look_at:
            self._state = self._look()
            self._look_at = time.monotonic() + LOOK_SECONDS
        replica, state = self._durable.replica(), self._state
        mark = replica.state.mark
        failure = self._durable.compaction_failure
        if failure and compaction.is_overdue(replica.state, _LEEWAY):
            raise WriteError(f"too many writes are pending: {failure}")
        try:
            self._apply(mark)
        except DivergedError:
            raise
        except LogFaultError:
            # Most often the stream has only been trimmed.
            least = replica.state.mark.sequence + 1
            if not self._snapshots.load(
                state, least, self._path, lambda data: sharing.adopt(replica, data)
            ):
                raise
        self._freshness.reached(replica.state.mark.sequence)
        return replica.state.mark.sequence >= self._freshness.last

    def _look(self) -> StreamState:
        replica = self._durable.replica()
        mark, start = replica.state.mark, sharing.starting_point(replica.state)
        try:
            state = self._stream.look()
        except NoStreamError:
            if mark.log:
                raise
            self._stream.create(start, replica.state.index.describe().shard_count)
            state = self._stream.look()
        if not mark.log:
            sharing.join(replica, Mark(state.build, state.id))
            mark = replica.state.mark
        if not mark.log or mark.build != state.build:
            raise DivergedError(
                "it is another build's stream: give a rebuilt index a new name in --log"
            )
        if mark.log != state.id:
            raise DivergedError("the folder has followed another stream, or this one was made anew")
        if state.last < mark.sequence:
            raise DivergedError(
                f"there is a gap: it ends at message {state.last}, "
                f"but this replica has applied {mark.sequence}"
            )
        self._freshness.heard_of(state.last)
        return state

    def _apply(self, mark: Mark) -> None:
        writes: list[tuple[list[Change], Mark]] = []
        must_compact = False
        try:
            for kind, changes, reached in self._reader.after(mark, self._freshness.last):
                writes.append((changes, reached))
                must_compact |= kind is Kind.COMPACT
        finally:
            if writes:
                self._counts.extend(sharing.follow(self._durable.replica(), writes).items())
                self._must_compact |= must_compact
                self._tell()

    def _beat(self) -> None:
        self._freshness.review()
        self._tell()

    def _tell(self) -> None:
        state = self._durable.replica().state
        if self._state is not None:
            notice = Notice(
                state.mark.log,
                state.mark.sequence,
                self._name,
                self._freshness.unfit is None,
                compaction.is_overdue(state),
                self._is_saving,
                list(self._counts),
            )
            self._stream.connection.tell(self._stream.notice_subject, notice.packed())

    def _keep_up(self) -> None:
        if self._must_compact:
            self._must_compact = False
            self._durable.compact()
        state = self._state
        if state is None or state.last == self._tidied_at or not self._may_save():
            return
        size = self._trim_bytes or max(
            LEAST_TRIM_BYTES,
            sum(entry.size for entry in self._durable.replica().state.manifest.entries) / 2,
        )
        if self._snapshots.is_due(state, size):
            if not self._may_save():
                return
            self._is_saving = True
            try:
                self._tell()
                self._snapshots.save(sharing.snapshot(self._durable.replica()))
                self._tidied_at = -1
            finally:
                self._is_saving = False
        if self._tidied_at < 0:
            self._snapshots.trim(state)
        self._tidied_at = state.last

    def _may_save(self) -> bool:
        return self._freshness.unfit is None and time.monotonic() > self._others_saving_until

    def _on_appended(self, message: Msg) -> None:
        if sequence := appended_sequence(message, self._state.id if self._state else None):
            self._freshness.heard_of(sequence)
            self._news.set()

    def _on_notice(self, message: Msg) -> None:
        notice = Notice.of(message)
        if notice.is_saving and notice.replica != self._name:
            self._others_saving_until = time.monotonic() + SILENCE_SECONDS
