"""Snapshots of a part, in its bucket. They let its stream be trimmed, and a new replica start."""

import logging
import mmap
import secrets
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from variegate.common.errors import IndexFileError, WriteError
from variegate.core.storage.archive import Archive
from variegate.server.replication.bucket import Bucket
from variegate.server.replication.faults import LogDownError, LogFaultError

_logger = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True, order=True)
class Snapshot:
    sequence: int
    name: str


def snapshots_among(names: list[str], stream_id: str) -> list[Snapshot]:
    """The latest first."""
    ours = [name for name in names if name.startswith(f"snapshot-{stream_id}-")]
    return sorted((Snapshot(int(name.split("-")[2]), name) for name in ours), reverse=True)


def save_snapshot(bucket: Bucket, archive: Archive) -> None:
    mark = archive.mark
    bucket.put(f"snapshot-{mark.log}-{mark.sequence}-{secrets.token_hex(4)}", archive.pieces)
    _logger.info("saved a snapshot", extra={"sequence": mark.sequence})


class SnapshotLoader:
    """Downloads go to `folder`, beside the index, as /tmp may be memory."""

    def __init__(self, bucket: Bucket, folder: Path) -> None:
        self._bucket, self._folder = bucket, folder
        self.wanted: int | None = None
        self.damaged: list[str] = []
        """These two are for a `Notice`, after a `load` that found nothing to use."""

    def load(self, stream_id: str, least: int, use: Callable[[memoryview], None]) -> bool:
        """Give `use` the latest good snapshot that has reached `least`, if there is any."""
        failures: dict[str, Exception] = {}
        for snapshot in snapshots_among(self._bucket.names(), stream_id):
            if snapshot.sequence < least:
                break
            try:
                use(self._downloaded(snapshot))
            except (LogFaultError, LogDownError, IndexFileError) as error:
                failures[snapshot.name] = error
            else:
                _logger.info("loaded a snapshot", extra={"sequence": snapshot.sequence})
                self.damaged = []
                return True
        self.damaged = [name for name, one in failures.items() if not isinstance(one, LogDownError)]
        self.wanted = least
        if failures:
            raise next(iter(failures.values()))
        return False

    def _downloaded(self, snapshot: Snapshot) -> memoryview:
        try:
            with tempfile.TemporaryFile(dir=self._folder) as file:
                self._bucket.get(snapshot.name, file)
                file.flush()
                return memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
        except OSError as error:
            raise WriteError(
                f"cannot keep a snapshot in {self._folder}: {error.strerror}"
            ) from error
