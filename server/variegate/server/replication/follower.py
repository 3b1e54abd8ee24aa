"""A replica's end of its part's stream: apply it in order, and tell the others how far it is."""

import logging
import random
import secrets
import threading
import time
from collections import deque
from functools import partial
from pathlib import Path

from nats.aio.msg import Msg

from variegate.common.errors import VariegateError, WriteError
from variegate.core.durable import DurableIndex, compaction, replica_sync
from variegate.core.durable.background_task import BackgroundTask
from variegate.core.items.changes import Change
from variegate.core.storage.manifest import Mark
from variegate.server.replication.bucket import Bucket
from variegate.server.replication.entries import Kind
from variegate.server.replication.faults import (
    DOUBT_SECONDS,
    DivergedError,
    FullError,
    LogDownError,
    LogFaultError,
    LostError,
    NoStreamError,
)
from variegate.server.replication.freshness import Freshness
from variegate.server.replication.notices import HEARTBEAT_SECONDS, Notice, Peers, appended_sequence
from variegate.server.replication.reader import Reader
from variegate.server.replication.retention import Retention
from variegate.server.replication.settings import LogSettings
from variegate.server.replication.snapshots import SnapshotLoader
from variegate.server.replication.stream import POLL_SECONDS, Stream, StreamState

_logger = logging.getLogger(__name__)

RETENTION_SECONDS = 1.0
LISTEN_SECONDS = 4 * HEARTBEAT_SECONDS
"""For the followers of an earlier stream, before a new one is made."""
_RETRY_SECONDS = 0.2
_CLOSE_SECONDS = 2.0
_COUNTS_TOLD = 32
_LEEWAY = 2
"""Routers hold writes back once compaction is overdue. A replica that did would stop searches, so
it does only this much further on, and if its compaction is failing."""
_EARLIER_STREAM = (
    "this name has had an earlier stream, whose writes the build lacks: "
    "start a new log, under a new name, from a replica that followed it"
)


class Follower:
    def __init__(
        self,
        durable: DurableIndex,
        path: Path,
        stream: Stream,
        freshness: Freshness,
        settings: LogSettings,
    ) -> None:
        self._durable, self._stream, self._freshness = durable, stream, freshness
        self._faults, self._peers = stream.connection.faults, Peers()
        self._reader, self._loader = Reader(stream), SnapshotLoader(Bucket(stream), path)
        self._retention = Retention(stream, settings, self._peers, self._announce)
        self._name = secrets.token_hex(8)
        self._state: StreamState | None = None
        """From the latest poll, if it is this folder's stream and nothing has failed since."""
        self._poll_at = 0.0
        self._belongs = False
        """Whether the folder is known to belong under this name. Only then does it send notices."""
        self._counts: deque[tuple[int, list[int]]] = deque(maxlen=_COUNTS_TOLD)
        self._must_compact = self._closed = False
        self._news, self.has_tried = threading.Event(), threading.Event()
        stream.connection.listen(stream.appended_subject, self._on_appended)
        stream.connection.listen(stream.notice_subject, self._on_notice)
        self._thread = threading.Thread(target=self._run, name="variegate-log", daemon=True)
        self._tasks = (
            BackgroundTask("heartbeat", self._beat, HEARTBEAT_SECONDS),
            # At different paces, so that replicas seldom begin a snapshot together.
            BackgroundTask("snapshot", self._retain, RETENTION_SECONDS * random.uniform(1, 2)),
            BackgroundTask("store limit", self._limit_store, RETENTION_SECONDS),
        )
        for task in (self._thread, *self._tasks):
            task.start()

    def close(self) -> None:
        self._closed = True
        self._news.set()
        for task in self._tasks:
            task.stop(0)
        self._stream.connection.close()
        self._thread.join(_CLOSE_SECONDS)

    def _run(self) -> None:
        is_down, doubted_since = False, None
        while not self._closed:
            self._news.clear()
            try:
                is_level = self._step()
            except Exception as error:
                if self._closed:
                    return
                is_outage = isinstance(error, LogDownError)
                if is_outage:
                    self._faults.polled(error)
                    # NATS is not down if, time and again, it answers a poll and fails what follows.
                    if not (is_down and self._state):
                        self._freshness.lost_touch()
                    is_down = True
                # A replica that serves goes on when NATS loses writes: it may be their last copy.
                if not is_outage or (isinstance(error, LostError) and self._freshness.unfit):
                    doubted_since = doubted_since or time.monotonic()
                    if time.monotonic() - doubted_since >= DOUBT_SECONDS:
                        self._stop_serving(error)
                self._state = None
                time.sleep(_RETRY_SECONDS)
            else:
                self._faults.polled(None)
                is_down, doubted_since = False, None
                if self._freshness.unfit is None:
                    self.has_tried.set()
                if is_level:
                    self._news.wait(POLL_SECONDS)

    def _stop_serving(self, error: Exception) -> None:
        """It goes on trying, and serves again if the fault is mended."""
        is_known = isinstance(error, VariegateError)
        cause = str(error) if is_known else type(error).__name__
        fault = f"this replica cannot follow the stream {self._stream.name}: {cause}"
        if not is_known and fault != self._freshness.unfit:
            _logger.error("following the log failed", exc_info=error)
        if isinstance(error, LogFaultError):
            self._faults.count(error.kind)
        self._freshness.failed(fault)
        self.has_tried.set()

    def _step(self) -> bool:
        """Apply what can be had at once. Returns whether that is all."""
        state, now = self._state, time.monotonic()
        if state is None or now >= self._poll_at:
            state = self._poll()
            self._state = state
            self._poll_at = now + POLL_SECONDS
            self._freshness.polled(state.last, now)
        replica, failure = self._durable.replica(), self._durable.compaction_failure
        if failure and compaction.is_overdue(replica.state, _LEEWAY):
            raise WriteError(f"too many writes are pending: {failure}")
        try:
            self._apply(replica.state.mark)
        except DivergedError:
            raise
        except LogFaultError:
            # Most often the stream has only been trimmed.
            least = replica.state.mark.sequence + 1
            if not self._loader.load(state.id, least, partial(replica_sync.adopt, replica)):
                raise
        self._loader.wanted = None
        self._freshness.reached(replica.state.mark.sequence)
        return replica.state.mark.sequence >= self._freshness.last

    def _poll(self) -> StreamState:
        """The stream's state, if the folder may follow it."""
        replica = self._durable.replica()
        mark = replica.state.mark
        try:
            state = self._stream.poll()
        except NoStreamError:
            if mark.log:
                self._belongs = True
                raise
            state = self._create_stream()
        if not mark.log:
            replica_sync.join(replica, Mark(state.build, state.id))
            mark = replica.state.mark
        if not mark.log or (mark.build != state.build and not self._belongs):
            raise DivergedError(
                "it is another build's stream: give a rebuilt index a new name in --log"
            )
        if mark.log != state.id:
            raise LostError("the folder has followed another stream, or this one was made anew")
        self._belongs = True
        state.check_reaches(mark.sequence)
        # The earlier stream's followers may have been out of reach when this one was made.
        if not state.last and any(peer.stream_id != state.id for peer in self._peers.notices()):
            raise DivergedError(_EARLIER_STREAM)
        return state

    def _create_stream(self) -> StreamState:
        """Unless the name has had one: starting from the build would undo that one's writes."""
        time.sleep(LISTEN_SECONDS)
        if self._peers.notices() or Bucket(self._stream).names():
            try:
                return self._stream.poll()  # Another replica may just have made the first.
            except NoStreamError:
                raise LostError(_EARLIER_STREAM) from None
        state = self._durable.replica().state
        self._stream.create(replica_sync.starting_point(state), state.index.describe().shard_count)
        return self._stream.poll()

    def _apply(self, mark: Mark) -> None:
        writes: list[tuple[list[Change], Mark]] = []
        must_compact = False
        try:
            for kind, changes, reached in self._reader.after(mark, self._freshness.last):
                writes.append((changes, reached))
                must_compact |= kind is Kind.COMPACT
        finally:
            if writes:
                self._counts.extend(replica_sync.follow(self._durable.replica(), writes).items())
                self._must_compact |= must_compact
                self._announce()

    def _beat(self) -> None:
        self._freshness.review()
        self._announce()

    def _announce(self) -> None:
        if self._belongs:
            state = self._durable.replica().state
            notice = Notice(
                state.mark.log,
                state.mark.sequence,
                self._name,
                is_fit=self._freshness.unfit is None,
                is_crowded=compaction.is_overdue(state),
                is_saving=self._retention.is_saving,
                counts=list(self._counts),
                wanted=self._loader.wanted,
                damaged=self._loader.damaged,
            )
            self._stream.announce(notice)

    def _retain(self) -> None:
        if self._must_compact:
            self._must_compact = False
            self._durable.compact()
        if (state := self._state) and self._freshness.unfit is None:
            try:
                self._retention.apply(self._durable.replica(), state)
            except Exception:
                self._faults.count("snapshot")
                raise

    def _limit_store(self) -> None:
        if state := self._state:
            try:
                self._retention.limit_store(state)
            except FullError as error:
                self._faults.count(error.kind)
                raise

    def _on_appended(self, message: Msg) -> None:
        if sequence := appended_sequence(message, self._durable.replica().state.mark.log):
            self._freshness.heard_of(sequence)
            self._news.set()

    def _on_notice(self, message: Msg) -> None:
        notice = Notice.of(message)
        if notice.replica != self._name:
            self._peers.add(notice)
            self._retention.is_full |= notice.is_full
