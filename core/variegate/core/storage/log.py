"""The log of acknowledged writes: one SQLite table, in WAL mode so that no reader waits."""

import shutil
import sqlite3
import tempfile
import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from variegate.common.errors import IndexFileError, InvalidArgumentError, WriteError
from variegate.core.storage.folder import Folder
from variegate.core.storage.records import Record, decode, encode

MAX_RECORD_BYTES = 512 << 20
_PATIENCE_SECONDS = 10.0
_RETRY_SECONDS = 0.002
_WAL_HEADER_BYTES = 32
_MAKING_SHM = "mode=ro"
_SETUP = """
    PRAGMA auto_vacuum = FULL;
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = FULL;
    PRAGMA fullfsync = ON;
    PRAGMA secure_delete = OFF;
    PRAGMA journal_size_limit = 8388608;
    CREATE TABLE IF NOT EXISTS writes (sequence INTEGER PRIMARY KEY, record BLOB NOT NULL);
"""


def create_log(folder: Folder, build: str) -> None:
    """Make the log up front, so that a missing one is known for a loss. Empty is valid SQLite."""
    with folder.create(f"{build}.sqlite"):
        pass


class Log:
    """A build's log. Any thread may read; writing needs the folder's write lock."""

    def __init__(self, folder: Folder, build: str) -> None:
        self._folder = folder
        self._name = f"{build}.sqlite"
        self._writer: sqlite3.Connection | None = None

    def read(self, after: int) -> list[Record]:
        """The writes that follow number `after`. Changes nothing in the folder."""
        try:
            records = [decode(sequence, data) for sequence, data in self._rows(after)]
        except (sqlite3.Error, OSError, ValueError) as error:
            raise self.damaged(f"cannot be read: {error}") from error
        for expected, record in enumerate(records, after + 1):
            if record.position.sequence != expected:
                raise self.damaged(f"lacks write {expected}")
        return records

    def append(self, *records: Record) -> list[Record]:
        """Return them, with their sizes, once all are on the disk."""
        values: list[object] = []
        sized = []
        for record in records:
            data = encode(record)
            if len(data) > MAX_RECORD_BYTES:
                raise InvalidArgumentError(
                    f"the batch takes {len(data):,} bytes; the limit is {MAX_RECORD_BYTES:,}"
                )
            values += record.position.sequence, data
            sized.append(replace(record, size=len(data)))
        self._write("INSERT INTO writes VALUES " + ",".join(["(?, ?)"] * len(records)), *values)
        return sized

    def ends_by(self, sequence: int) -> bool:
        """Whether a writer can tell, far quicker than `read`, that no write follows."""
        if self._writer is None:
            return False
        return not self._write("SELECT 1 FROM writes WHERE sequence > ? LIMIT 1", sequence)

    def trim(self, through: int) -> None:
        """Drop the writes that a compaction has folded in, and give their space back."""
        self._write("DELETE FROM writes WHERE sequence <= ?", through)
        self._write("PRAGMA wal_checkpoint(PASSIVE)")

    def close(self) -> None:
        if self._writer is not None:
            self._writer.close()
            self._writer = None

    def damaged(self, fault: str) -> IndexFileError:
        return self._folder.damaged(f"its log {self._name} {fault}")

    def _connect(self, options: str) -> sqlite3.Connection:
        return sqlite3.connect(
            f"{self._folder.path_of(self._name).as_uri()}?{options}",
            uri=True,
            timeout=_PATIENCE_SECONDS,
            isolation_level=None,
            check_same_thread=False,
        )

    def _write(self, statement: str, *values: object) -> Sequence[object]:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while True:
            try:
                if self._writer is None:
                    self._writer = self._connect("mode=rw")
                    self._writer.executescript(_SETUP)
                return self._writer.execute(statement, values).fetchall()
            except sqlite3.Error as error:
                self.close()
                # A process shares one mapping of SQLite's -shm file, which is read-only
                # for as long as a reader that opened it first is at work.
                if _code(error) != sqlite3.SQLITE_READONLY or time.monotonic() > deadline:
                    raise WriteError(
                        f"cannot write to the log of {self._folder.name}: {error}"
                    ) from error
            time.sleep(_RETRY_SECONDS)

    def _rows(self, after: int) -> list[tuple[int, object]]:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while True:
            options, stamp = way = self._way_in()
            try:
                with closing(self._connect(options)) as connection:
                    rows = _select(connection, after)
                if stamp is None or self._way_in() == way:
                    return rows
            except sqlite3.Error as error:
                # A writer that opens or closes the log changes the way in under our feet.
                passing = _code(error) == sqlite3.SQLITE_READONLY or self._way_in() != way
                if options == _MAKING_SHM and not self._folder.is_writable():
                    return self._rows_of_copy(after)
                if not passing or time.monotonic() > deadline:
                    raise
            time.sleep(_RETRY_SECONDS)

    def _rows_of_copy(self, after: int) -> list[tuple[int, object]]:
        """SQLite reads a WAL only beside a -shm file, which a read-only backup may lack."""
        with tempfile.TemporaryDirectory(prefix="variegate-") as scratch:
            for name in (self._name, f"{self._name}-wal"):
                shutil.copyfile(self._folder.path_of(name), Path(scratch, name))
            with closing(sqlite3.connect(Path(scratch, self._name))) as connection:
                return _select(connection, after)

    def _way_in(self) -> tuple[str, tuple[int, int] | None]:
        """How to read without creating SQLite's side files, and a stamp if that takes no lock."""
        log = self._folder.stat(self._name)
        if log is None:
            raise FileNotFoundError("it is missing")
        wal = self._folder.stat(f"{self._name}-wal")
        # SQLite's read-only mode cannot open a WAL that a kill left with a header and no more,
        # and would delete the WAL of a log that was cut off to nothing.
        if wal is None or wal.st_size <= _WAL_HEADER_BYTES or log.st_size == 0:
            return "immutable=1", (log.st_size, log.st_mtime_ns)
        if self._folder.stat(f"{self._name}-shm") is None:
            return _MAKING_SHM, None
        return "mode=ro&readonly_shm=1", None


def _select(connection: sqlite3.Connection, after: int) -> list[tuple[int, object]]:
    if connection.execute("SELECT 1 FROM sqlite_master").fetchone() is None:
        return []
    query = "SELECT sequence, record FROM writes WHERE sequence > ? ORDER BY sequence"
    return connection.execute(query, (after,)).fetchall()


def _code(error: sqlite3.Error) -> int:
    """SQLite's primary result code."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF
