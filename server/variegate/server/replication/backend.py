"""The backend of `variegate serve --log`."""

import logging
import secrets
import time
from functools import partial
from pathlib import Path

from variegate.common.errors import IndexFileError, InvalidArgumentError, VariegateError, WriteError
from variegate.core.items.changes import Change
from variegate.core.storage import archive, check_target
from variegate.core.storage.folder import MANIFEST, shown
from variegate.server.backends.local import FolderBackend
from variegate.server.backends.protocol import LogReport
from variegate.server.replication.bucket import Bucket
from variegate.server.replication.connection import Connection
from variegate.server.replication.faults import LogDownError, LogFaultError, NoStreamError
from variegate.server.replication.follower import Follower
from variegate.server.replication.freshness import Freshness
from variegate.server.replication.notices import Notice
from variegate.server.replication.settings import LogSettings
from variegate.server.replication.snapshots import SnapshotLoader
from variegate.server.replication.stream import Stream
from variegate.v1.search_pb2 import Position

_logger = logging.getLogger(__name__)

START_SECONDS = 5.0
"""It waits this long to catch up before its port opens. After that, health says when it has."""
_RETRY_SECONDS = 1.0


class ReplicaBackend(FolderBackend):
    def __init__(self, path: Path, settings: LogSettings) -> None:
        connection = Connection(settings)
        try:
            if not (path / MANIFEST).exists():
                _fill(path, settings, connection)
            super().__init__(path, writable=True)
        except BaseException:
            connection.close()
            raise
        info = self._durable.current().describe()
        if refusal := _refusal(info.method, info.shard, settings):
            connection.close()
            super().close()
            raise InvalidArgumentError(refusal)
        self._freshness = Freshness(partial(setattr, self, "unfit"), settings.max_staleness)
        self._faults = connection.faults
        stream = Stream(connection, settings.name, info.shard)
        self._follower = Follower(self._durable, path, stream, self._freshness, settings)
        self._follower.has_tried.wait(START_SECONDS)

    def lag(self) -> float:
        return self._freshness.lag()

    def log_report(self) -> LogReport:
        return LogReport(self._faults.take(), self._freshness.staleness())

    def write(self, change: Change, deadline: float) -> int:
        raise _not_here()

    def stamp(self, position: Position) -> None:
        raise _not_here()

    def reload(self, discard_writes: bool, allow_incompatible: bool, deadline: float) -> None:
        raise no_reload()

    def refresh(self) -> None:
        """Only the log changes this index."""

    def close(self) -> None:
        self._follower.close()
        super().close()


def no_reload() -> VariegateError:
    return VariegateError(
        "an index that follows a log is not reloaded: serve a rebuilt one under a new name in --log"
    )


def _not_here() -> VariegateError:
    return VariegateError("this server follows a log: write through a router with the same --log")


def _refusal(method: str, part: int, settings: LogSettings) -> str | None:
    if method == "provable":
        return "a provable index cannot follow a log, as no router could hold it to its size limit"
    if settings.part not in (None, part):
        return f"--log-part is {settings.part}, but the folder holds part {part}"
    return None


def _fill(path: Path, settings: LogSettings, connection: Connection) -> None:
    """Make the index of the latest snapshot, waiting for NATS if need be."""
    check_target(path)
    stream, cause = Stream(connection, settings.name, settings.part or 0), ""
    loader, name = SnapshotLoader(Bucket(stream), path), secrets.token_hex(8)
    while True:
        try:
            state = stream.poll()
            if settings.part is None and state.part_count > 1:
                raise InvalidArgumentError(
                    f"{shown(path)} holds no index, and the log has {state.part_count} parts: "
                    "give --log-part, or copy the part's build there"
                )
            path.mkdir(parents=True, exist_ok=True)
            try:
                if loader.load(state.id, 0, partial(archive.restore, path)):
                    return
            finally:
                if loader.damaged:
                    stream.announce(Notice(state.id, 0, name, wanted=0, damaged=loader.damaged))
            latest = f"{stream.name} has none yet"
        except NoStreamError as error:
            raise IndexFileError(f"no index at {shown(path)}, and {error}") from None
        except (LogDownError, LogFaultError) as error:
            # A download can go wrong as a NATS node fails, and a new snapshot replaces a bad one.
            latest = str(error)
        except WriteError:
            raise
        except OSError as error:
            raise WriteError(f"cannot make {shown(path)}: {error.strerror}") from error
        if latest != cause:
            _logger.warning("waiting for a snapshot", extra={"cause": (cause := latest)})
        time.sleep(_RETRY_SECONDS)
