"""When a replica saves a snapshot, and what it then drops from NATS.

Two snapshots are kept, with the stream since the older. So a replica that was down for a short time
needs none, and a damaged one has a stand-in. When NATS is full, less is kept.
"""

import logging
import time
from collections.abc import Callable
from contextlib import suppress

from variegate.core.durable import replica_sync
from variegate.core.durable.replica import Replica
from variegate.server.replication import entries
from variegate.server.replication.bucket import Bucket
from variegate.server.replication.entries import LargeBatch
from variegate.server.replication.faults import FullError, LogFaultError
from variegate.server.replication.notices import Peers
from variegate.server.replication.settings import LogSettings
from variegate.server.replication.snapshots import save_snapshot, snapshots_among
from variegate.server.replication.stream import Stream, StreamState

_logger = logging.getLogger(__name__)

LEAST_TRIM_BYTES = 16 << 20
PAUSE_SECONDS = 30.0
"""After a snapshot that may well be needed again at once, and be as useless."""
_BYTES_PER_MESSAGE = 1024
"""What replaying a message costs, whatever its size."""
_STREAM_SHARE = 0.25
"""Of --log-store-mib. The bucket has the rest."""


class Retention:
    """`announce` sends the replica's notice, so that its peers learn of `is_saving` at once."""

    def __init__(
        self, stream: Stream, settings: LogSettings, peers: Peers, announce: Callable[[], None]
    ) -> None:
        self._stream, self._bucket, self._settings = stream, Bucket(stream), settings
        self._peers, self._announce = peers, announce
        self.is_saving = False
        self.is_full = False
        """Set by whoever hears that a write was refused."""
        self._is_trimmed = self._has_warned = False
        self._paused_until = 0.0

    def apply(self, replica: Replica, state: StreamState) -> None:
        """Call it every second or so, while the replica is level with this stream."""
        is_full, self.is_full = self.is_full, False
        if self._peer_is_saving(state):
            return
        if is_full:
            self._trim(state, keep=1)
        is_due = time.monotonic() > self._paused_until and self._is_due(replica, state, is_full)
        if is_due and not self._peer_is_saving(state):
            self.is_saving, self._is_trimmed = True, False
            try:
                self._announce()
                self._save(replica, state)
            finally:
                self.is_saving = False
        if not self._is_trimmed:
            self._trim(state, keep=1 if is_full or self.is_full else 2)
            self._is_trimmed, self.is_full = True, False

    def limit_store(self, state: StreamState) -> None:
        """A cluster that reaches its servers' own limit elects no leader, and so frees nothing."""
        if mib := self._settings.store_mib:
            self._stream.limit(self._stream.name, int(mib * 2**20 * _STREAM_SHARE))
            self._stream.limit(self._bucket.stream_name, int(mib * 2**20 * (1 - _STREAM_SHARE)))
        elif state.is_unlimited_cluster and not self._has_warned:
            self._has_warned = True
            _logger.warning("a NATS cluster that fills cannot be cleared: give --log-store-mib")

    def _peer_is_saving(self, state: StreamState) -> bool:
        return any(peer.is_saving for peer in self._peers.of_stream(state.id))

    def _is_due(self, replica: Replica, state: StreamState, is_full: bool) -> bool:
        names, reached = self._bucket.names(), replica.state.mark.sequence
        found = snapshots_among(names, state.id)
        if not found:
            return True
        for peer in self._peers.of_stream(state.id):
            if peer.wanted is not None and peer.wanted <= reached:
                usable = {one.name for one in found if one.sequence >= peer.wanted}
                if usable <= set(peer.damaged):
                    self._paused_until = time.monotonic() + (PAUSE_SECONDS if usable else 0)
                    return True
        since = found[0].sequence
        mean = state.size / max(state.last - state.first + 1, 1) + _BYTES_PER_MESSAGE
        batches = filter(None, map(LargeBatch.named, names))
        large = sum(batch.size for batch in batches if batch.after >= since)
        is_long = mean * (reached - since) + large >= self._trim_bytes(replica)
        return reached > since and (is_long or is_full or state.first > since + 1)

    def _trim_bytes(self, replica: Replica) -> float:
        if self._settings.trim_mib:
            return self._settings.trim_mib * 2**20
        size = max(LEAST_TRIM_BYTES, sum(one.size for one in replica.state.manifest.entries) / 2)
        # The stream holds two of these, and a third while the snapshot is made.
        most = self._settings.store_mib and self._settings.store_mib * 2**20 * _STREAM_SHARE / 3
        return min(size, most or size)

    def _save(self, replica: Replica, state: StreamState) -> None:
        """If there is no room, drop the older snapshot, and then all that the replicas hold."""
        archive = replica_sync.snapshot(replica)
        with suppress(FullError):
            return save_snapshot(self._bucket, archive)
        self._stream.connection.faults.count(FullError.kind)
        self._trim(state, keep=1)
        try:
            return save_snapshot(self._bucket, archive)
        except FullError as error:
            room = error.room + sum(map(self._bucket.size, self._bucket.names()))
            room += self._stream.poll().size if error.is_shared else 0
            if room < sum(map(len, archive.pieces)):  # The last snapshot would go for nothing.
                self._paused_until = time.monotonic() + PAUSE_SECONDS
                raise
        _logger.warning("NATS is too full for two snapshots, so the last one goes first")
        fit = [peer.sequence for peer in self._peers.of_stream(state.id) if peer.is_fit]
        self._trim(state, keep=0, applied=min([archive.mark.sequence, *fit]))
        save_snapshot(self._bucket, archive)

    def _trim(self, state: StreamState, keep: int, applied: int = 0) -> None:
        """Drop what the latest `keep` snapshots make needless. It may be stopped at any point."""
        if (now := self._stream.poll()).id != state.id:
            return
        names = self._bucket.names()
        found = snapshots_among(names, state.id)
        through = found[keep - 1].sequence if 0 < keep <= len(found) else applied
        batches = {}
        for sequence, data in self._stream.large_messages(state.id).items():
            with suppress(LogFaultError):  # A damaged message must not stop trimming past it.
                batches[bytes(entries.opened(data, state.id, sequence).body).decode()] = sequence
        if now.first <= through <= now.last:
            self._stream.trim(through)
        # If the stream was purged, no message names a batch, and `sweep` takes it.
        needless = [name for name, sequence in batches.items() if sequence <= through]
        for name in [*needless, *(snapshot.name for snapshot in found[keep:])]:
            self._bucket.remove(name)
        self._bucket.sweep(set(names) - batches.keys() - {snapshot.name for snapshot in found})
