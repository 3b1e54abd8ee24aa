"""The backend of `variegate serve --log`."""

import logging
import time
from functools import partial
from pathlib import Path

from variegate.common.errors import IndexFileError, InvalidArgumentError, VariegateError, WriteError
from variegate.core.storage import archive, check_target
from variegate.core.storage.folder import MANIFEST, shown
from variegate.server.backends.local import FolderBackend
from variegate.server.backends.protocol import Ids, Items, Updates
from variegate.server.replication.connection import Connection, LogDownError
from variegate.server.replication.follower import Follower
from variegate.server.replication.freshness import Freshness
from variegate.server.replication.settings import LogSettings
from variegate.server.replication.snapshots import Snapshots
from variegate.server.replication.stream import LogFaultError, NoStreamError, Stream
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
        self._freshness = Freshness(partial(setattr, self, "unfit"))
        stream = Stream(connection, settings.name, info.shard)
        trim_bytes = settings.trim_mib and settings.trim_mib * 2**20
        self._follower = Follower(self._durable, path, stream, self._freshness, trim_bytes)
        self._follower.has_tried.wait(START_SECONDS)

    def lag(self) -> float:
        return self._freshness.lag()

    def upsert(self, items: Items, deadline: float) -> int:
        raise _not_here()

    def update(self, updates: Updates, deadline: float) -> int:
        raise _not_here()

    def delete(self, ids: Ids, deadline: float) -> int:
        raise _not_here()

    def stamp(self, position: Position) -> None:
        raise _not_here()

    def reload(self, discard_writes: bool, deadline: float) -> None:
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
    while True:
        try:
            state = stream.look()
            if settings.part is None and state.part_count > 1:
                raise InvalidArgumentError(
                    f"{shown(path)} holds no index, and the log has {state.part_count} parts: "
                    "give --log-part, or copy the part's build there"
                )
            path.mkdir(parents=True, exist_ok=True)
            if Snapshots(stream).load(state, 0, path, partial(archive.restore, path)):
                return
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
