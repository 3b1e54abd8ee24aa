"""One process's copy of one saved index, kept in step with its log.

Locks are taken in this order: the folder's rewrite lock, `_loading`, the folder's write lock,
`_applying`. A search takes only the last, and only when another process has written.
"""

import logging
import secrets
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

from variegate.common.errors import IndexFileError, WriteError
from variegate.core.compiled.workers import Progress
from variegate.core.index import Index
from variegate.core.items.changes import Change
from variegate.core.storage.counter import Counter
from variegate.core.storage.folder import Folder, PathLike
from variegate.core.storage.loader import read_snapshot
from variegate.core.storage.log import Log
from variegate.core.storage.manifest import (
    Manifest,
    Mark,
    Position,
    parsed_manifest,
    read_manifest,
    read_manifest_text,
    write_manifest,
)
from variegate.core.storage.records import Record

# Replaying a write costs about this many rows, whatever its size.
_ROWS_PER_WRITE = 8
_BYTES_PER_UPDATE = 512

_SECONDS_BETWEEN_REPORTS = 10.0
_logger = logging.getLogger(__name__)

Write = tuple[Change, Mark | None]


@dataclass
class _LoggedProgress:
    """Of a load, which has any to report only for an older format."""

    name: str
    next_report: float = 0.0

    def __call__(self, stage: str, done: int, total: int) -> None:
        if time.monotonic() >= self.next_report:
            self.next_report = time.monotonic() + _SECONDS_BETWEEN_REPORTS
            text = "%s is of an older format, which `variegate upgrade` would mend. %s: %d of %d"
            _logger.warning(text, self.name, stage, done, total)


class ReplacedError(IndexFileError):
    """The folder no longer holds the index that is being served."""

    def __init__(self, folder: Folder) -> None:
        super().__init__(
            f"{folder.name} now holds another index than the one being served: "
            "Reload, and then try again"
        )


@dataclass(slots=True)
class State:
    """One generation of files, and the writes applied to it."""

    manifest: Manifest
    index: Index
    saved_count: int
    position: Position
    mark: Mark
    backlog: int = 0
    """The upserts and deletes that a restart would replay, in rows. Only a save clears it."""
    update_bytes: int = 0
    """The rest of the log, which a checkpoint clears."""
    pending_count: int = 0
    """The index's, in a copy."""

    def apply(self, record: Record) -> int:
        count = self.make(record.change)
        if not _wears(record.change):
            self.update_bytes += record.size + _BYTES_PER_UPDATE
        self.position, self.mark = record.position, record.mark or self.mark
        return count

    def make(self, change: Change) -> int:
        count = self.index.apply(change) if not change.is_empty else 0
        if _wears(change):
            self.backlog += len(change.ids) + _ROWS_PER_WRITE
        return count

    def replay(self, log: Log) -> None:
        for record in log.read(after=self.position.sequence):
            self.apply(record)


def _wears(change: Change) -> bool:
    return not change.is_empty and not change.is_update


def next_position(last: Position) -> Position:
    return Position(last.sequence + 1, secrets.randbits(63) + 1)


class Replica:
    """Follows writes and compactions. A rebuilt index needs another replica."""

    def __init__(self, path: PathLike, *, writable: bool, progress: Progress | None = None) -> None:
        self._path = path
        self.folder = Folder(path)
        self._latest = b"", read_manifest(self.folder)
        self._build = self._latest[1].build
        self.counter = Counter(self.folder, self._build, writable=writable)
        self.log = Log(self.folder, self._build)
        self.opened = self.counter.read()
        self.seen = b""
        """The counter's bytes when `state` was last known to hold every acknowledged write."""
        self.closed = False
        self._loading = threading.Lock()
        self._applying = threading.Lock()
        self.state = self._load(progress)

    @classmethod
    def open(cls, path: PathLike, *, writable: bool, progress: Progress | None = None) -> "Replica":
        """Load and warm what `path` holds, again if it is replaced meanwhile."""
        while True:
            try:
                replica = cls(path, writable=writable, progress=progress)
            except ReplacedError:
                continue
            if replica.manifest_in_place() is not None:
                return replica

    def manifest_in_place(self) -> Manifest | None:
        """The latest manifest, if a restart would find this same index and this same log."""
        if not (self.folder.is_at(self._path) and self.counter.is_in_place()):
            return None
        # Every write comes here, and parsing would be most of its cost.
        text, (known, manifest) = read_manifest_text(self.folder), self._latest
        if text != known or not text:
            manifest = parsed_manifest(self.folder, text)
            self._latest = text, manifest
        return manifest if manifest.build == self._build else None

    def is_retired(self) -> bool:
        """Whether some process has reloaded, and so moved on to another index."""
        return self.counter.read().reloads_done != self.opened.reloads_done

    def acknowledged(self) -> Position:
        """The last write, known even if the log has been deleted."""
        counts = self.counter.read()
        position = self.state.position
        if counts.sequence > position.sequence:
            return Position(counts.sequence, counts.token)
        return position

    def progress(self) -> State:
        """A copy of the state, all of one moment."""
        with self._applying:
            return replace(self.state, pending_count=self.state.index.pending_count)

    def accounts_for(self, write: Position) -> bool:
        """Whether this index is known to hold `write`, or to have been allowed to drop it."""
        manifest = self.state.manifest
        return manifest.accounts_for(write) or any(
            record.position == write for record in self.log.read(manifest.position.sequence)
        )

    def reach(self, sequence: int) -> None:
        """Apply the writes up to number `sequence`, if any are missing."""
        if self.state.position.sequence < sequence:
            with self._applying:
                if self.state.position.sequence < sequence:
                    self._catch_up(sequence)

    def catch_up(self) -> None:
        """Apply all that the log holds: a killed writer may not have raised the counter."""
        with self._applying:
            self._catch_up(self.counter.read().sequence)

    def write(self, choose: Callable[[State], Sequence[Write]]) -> list[int]:
        """Log what `choose` makes of the latest state, apply it, and tell the other processes."""
        with self.folder.write_lock():
            with self._applying:
                manifest = self._take_turn()
                position, records = self.state.position, []
                for change, mark in choose(self.state):
                    position = next_position(position)
                    records.append(Record(position, change, mark))
                if not records:
                    return []
                if (version := max(record.version for record in records)) > manifest.version:
                    self._raise_version(replace(manifest, version=version))
                counts = [self.state.apply(record) for record in self.log.append(*records)]
            try:
                self.counter.update(sequence=position.sequence, token=position.token)
            except OSError as error:
                raise WriteError(
                    f"the write is logged, but other processes may not see it yet: {error.strerror}"
                ) from error
        # Before the next write is taken, so that writers go no faster than linking does.
        self.state.index.link()
        return counts

    def follow_files(self, *, again: bool = False) -> None:
        """Move to the latest generation, while searches and writes go on with the old one."""
        with self._loading:
            latest = read_manifest(self.folder)
            if latest.generation == self.state.manifest.generation and not again:
                return
            state = self._load()
            state.replay(self.log)  # Most of what came meanwhile, so that the lock is held briefly.
            with self._applying:
                state.replay(self.log)
                if state.position.sequence >= self.state.position.sequence:
                    # The old state is freed on return, outside the lock.
                    self.state, state = state, self.state

    @contextmanager
    def keeping(self, before: State, manifest: Manifest) -> Iterator[None]:
        """Around the publishing of files that were written from this very index: it need not load.

        `before` is a copy of the state as of their position.
        """
        with self._loading:
            yield
            with self._applying:
                state = self.state
                if state.index is not before.index:
                    return
                state.manifest = manifest
                state.update_bytes -= before.update_bytes
                if manifest.arrays is not before.manifest.arrays:
                    state.backlog -= before.backlog
                    state.saved_count = len(state.index)
                    state.index.note_saved(before.pending_count)

    def close(self) -> None:
        self.closed = True
        with self.folder.write_lock():
            self.log.close()

    def _take_turn(self) -> Manifest:
        manifest = self.manifest_in_place()
        if manifest is None or self.closed or self.is_retired():
            raise ReplacedError(self.folder)
        known = max(manifest.position.sequence, self.counter.read().sequence)
        held = self.state.position.sequence
        if held < known or not self.log.ends_by(held):
            self._catch_up(known)
        return manifest

    def _raise_version(self, manifest: Manifest) -> None:
        """So that an older release calls the folder newer, and not damaged."""
        try:
            write_manifest(self.folder, manifest)
        except OSError as error:
            raise WriteError(
                f"cannot write to the index at {self.folder.name}: {error.strerror}"
            ) from error

    def _catch_up(self, sequence: int) -> None:
        try:
            self.state.replay(self.log)
            if self.state.position.sequence >= sequence:
                return
        except IndexFileError:
            pass
        # Either a compaction has trimmed what we lack, or loading will name the fault.
        self.state = self._load()

    def _load(self, progress: Progress | None = None) -> State:
        snapshot = read_snapshot(self.folder)
        if snapshot.manifest.build != self._build:
            raise ReplacedError(self.folder)
        index = Index.from_bundle(snapshot.bundle, progress or _LoggedProgress(self.folder.name))
        manifest = snapshot.manifest
        state = State(manifest, index, len(index), manifest.position, manifest.mark)
        for change in snapshot.folded:
            state.make(change)
        for record in snapshot.records:
            state.apply(record)
        index.warm_up()
        return state
