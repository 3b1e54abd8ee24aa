"""Snapshots of a part, in its bucket. They let its stream be trimmed, and a new replica start.

Two are kept, with the stream since the older. So a replica that was down for a short time needs
none, and a damaged one has a stand-in.
"""

import logging
import mmap
import secrets
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from variegate.common.errors import IndexFileError, WriteError
from variegate.core.storage.archive import Archive
from variegate.server.replication import entries
from variegate.server.replication.bucket import Bucket
from variegate.server.replication.connection import LogDownError
from variegate.server.replication.entries import LargeBatch
from variegate.server.replication.stream import LogFaultError, Stream, StreamState

_logger = logging.getLogger(__name__)

LEAST_TRIM_BYTES = 16 << 20
_BYTES_PER_MESSAGE = 1024
"""What replaying a message costs, whatever its size."""


@dataclass(frozen=True, slots=True, order=True)
class Snapshot:
    sequence: int
    name: str


class Snapshots:
    def __init__(self, stream: Stream) -> None:
        self._stream, self._bucket = stream, Bucket(stream)

    def is_due(self, state: StreamState, size: float) -> bool:
        """Whether there is none, or the stream has taken `size` bytes since the latest."""
        names = self._bucket.names()
        found = _snapshots(names, state)
        if not found:
            return True
        since = found[0].sequence
        mean = state.size / max(state.last - state.first + 1, 1) + _BYTES_PER_MESSAGE
        batches = filter(None, map(LargeBatch.named, names))
        large = sum(batch.size for batch in batches if batch.after >= since)
        return state.last > since and mean * (state.last - since) + large >= size

    def save(self, archive: Archive) -> None:
        mark = archive.mark
        name = f"snapshot-{mark.log}-{mark.sequence}-{secrets.token_hex(4)}"
        self._bucket.put(name, archive.pieces)
        _logger.info("saved a snapshot", extra={"sequence": mark.sequence})

    def trim(self, state: StreamState) -> None:
        """Drop what the two latest snapshots make needless. It may be stopped at any point."""
        names = self._bucket.names()
        found = _snapshots(names, state)
        through = found[1].sequence if len(found) > 1 else 0
        batches = {
            bytes(entries.opened(data, state.id, sequence).body).decode(): sequence
            for sequence, data in self._stream.large_messages(state.id).items()
        }
        if through >= state.first:
            self._stream.trim(through)
        needless = [name for name, sequence in batches.items() if sequence <= through]
        for name in [*needless, *(snapshot.name for snapshot in found[2:])]:
            self._bucket.remove(name)
        self._bucket.sweep(set(names) - batches.keys() - {snapshot.name for snapshot in found})

    def load(
        self, state: StreamState, least: int, folder: Path, use: Callable[[memoryview], None]
    ) -> bool:
        """Give `use` the latest good snapshot that has reached `least`, if there is any."""
        failure: Exception | None = None
        for snapshot in _snapshots(self._bucket.names(), state):
            if snapshot.sequence < least:
                break
            try:
                use(self._downloaded(snapshot, folder))
            except (LogFaultError, LogDownError, IndexFileError) as error:
                failure = failure or error
            else:
                _logger.info("loaded a snapshot", extra={"sequence": snapshot.sequence})
                return True
        if failure is not None:
            raise failure
        return False

    def _downloaded(self, snapshot: Snapshot, folder: Path) -> memoryview:
        try:
            # Beside the index, as /tmp may be memory.
            with tempfile.TemporaryFile(dir=folder) as file:
                self._bucket.get(snapshot.name, file)
                file.flush()
                return memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
        except OSError as error:
            raise WriteError(f"cannot keep a snapshot in {folder}: {error.strerror}") from error


def _snapshots(names: list[str], state: StreamState) -> list[Snapshot]:
    """This stream's, the latest first."""
    ours = [name for name in names if name.startswith(f"snapshot-{state.id}-")]
    return sorted((Snapshot(int(name.split("-")[2]), name) for name in ours), reverse=True)
