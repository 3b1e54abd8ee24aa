"""`DurableIndex`: what a serving process holds."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from variegate.common.errors import IndexFileError, WriteError
from variegate.common.filters import FIELD_KINDS
from variegate.core.compiled.workers import Progress
from variegate.core.durable import compaction
from variegate.core.durable.background_task import BackgroundTask
from variegate.core.durable.replica import ReplacedError, Replica, State, Write
from variegate.core.index import Index
from variegate.core.items.changes import Change
from variegate.core.storage.counter import Counter
from variegate.core.storage.folder import Folder, PathLike
from variegate.core.storage.manifest import read_manifest
from variegate.core.storage.saver import HOW_TO_DISCARD

_logger = logging.getLogger(__name__)

GLANCE_SECONDS = 0.05
"""Between looks at the counter, so that an idle process keeps up."""
AUDIT_SECONDS = 1.0
"""Between looks at the folder itself, for what a killed process did not announce."""
HOLD_BACK_SECONDS = 20.0
_STANDBY_SECONDS = 300.0
_CLOSE_SECONDS = 2.0

Guard = Callable[[], None]
"""Called while a write waits, and last when no other can get in before it. Raise to drop it."""


def _unguarded() -> None:
    pass


class DurableIndex:
    """An index folder that any number of threads and processes search and write at once."""

    def __init__(
        self,
        path: PathLike,
        *,
        writable: bool,
        auto_compact: bool = True,
        progress: Progress | None = None,
    ) -> None:
        # Links are kept, as pointing one elsewhere is a way to bring in a rebuilt index.
        self._path = Path(path).absolute()
        self._writable = writable
        self._auto_compact = writable and auto_compact
        self._replica = Replica.open(self._path, writable=writable, progress=progress)
        self._switching = threading.Lock()
        self._standby: Replica | None = None
        self._standby_until = 0.0
        self._glanced = self._replica.opened
        self._audit_at = time.monotonic() + AUDIT_SECONDS
        self._closed = False
        self._follower = BackgroundTask("following", self._follow, GLANCE_SECONDS)
        self._compactor = BackgroundTask("compaction", self.compact_if_due, GLANCE_SECONDS)
        self._keepers = [
            BackgroundTask(
                "maintenance", lambda: self._replica.state.index.maintain(), GLANCE_SECONDS
            ),
            BackgroundTask("refit", self._refit, GLANCE_SECONDS),
        ]
        for task in (self._follower, *self._keepers):
            task.start()
        if self._auto_compact:
            self._compactor.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def current(self) -> Index:
        """The index to search, with every write that any process has acknowledged."""
        replica = self._replica
        stamp = replica.counter.view[:]
        if stamp == replica.seen:
            return replica.state.index
        try:
            self._refresh()
        except IndexFileError as error:
            _logger.error("searches may miss the latest writes: %s", error)
        if self._replica is replica:
            replica.seen = stamp  # After a failure too: the follower tries again, not each request.
        return self._replica.state.index

    @property
    def pending_count(self) -> int:
        """Rows written or deleted since the last build or compaction."""
        return self.current().pending_count

    @property
    def compaction_failure(self) -> str | None:
        """Why the latest compaction in the background failed, if it did."""
        return self._compactor.failure

    def upsert(
        self,
        ids: Any,
        vectors: Any,
        *,
        guard: Guard = _unguarded,
        **columns: Any,
    ) -> int:
        """As `Index.upsert`. Returns the count once the write is durable."""
        return self.write(
            lambda index: index.prepare_write(Change.upsert(ids, vectors, **columns)), guard
        )

    def update(self, ids: Any, *, guard: Guard = _unguarded, **columns: Any) -> int:
        """As `Index.update`. Returns how many it changed, once the write is durable."""
        return self.write(lambda index: index.prepare_write(Change.update(ids, **columns)), guard)

    def delete(self, ids: Any, *, guard: Guard = _unguarded) -> int:
        """As `Index.delete`. Returns how many existed, once the write is durable."""
        return self.write(lambda index: index.prepare_write(Change(ids)), guard)

    def delete_where(self, **filters: Any) -> int:
        return self.write(lambda index: index.prepare_write(Change.where(filters)))

    def update_where(self, **arguments: Any) -> int:
        fields = {kind: arguments.pop(kind, None) for kind in FIELD_KINDS.values()}
        return self.write(lambda index: index.prepare_write(Change.where(arguments, **fields)))

    def add_field(self, name: str, kind: str) -> None:
        self.write(lambda index: index.prepare_write(Change.of_field(name, kind or "")))

    def drop_field(self, name: str) -> None:
        self.write(lambda index: index.prepare_write(Change.of_field(name, None)))

    def compact(self) -> None:
        """Fold every write acknowledged so far into the files. Searches and writes go on."""
        self._check_writable()
        self._refresh()
        compaction.compact(self._replica, on_request=True)

    def compact_if_due(self) -> None:
        """What `auto_compact` does in the background."""
        replica = self._replica
        if compaction.is_due(replica.state):
            with suppress(ReplacedError):
                compaction.compact(replica, on_request=False)

    def replica(self) -> Replica:
        """For `replica_sync`, and as up to date as `current`."""
        self.current()
        return self._replica

    def reload(self, discard_writes: bool = False, allow_incompatible: bool = False) -> None:
        """Serve what the path holds now; if writable, in every process.

        Raises IndexFileError, and goes on serving as before, if that index is bad, lacks
        acknowledged writes that nobody has agreed to discard, or would fail today's callers.
        """
        with self._switching:
            old = self._replica
            if old.is_retired():
                self._switch(self._successor())
            elif old.manifest_in_place() is not None:
                old.follow_files(again=True)
            else:
                self._replace(old, discard_writes, allow_incompatible)

    def close(self) -> None:
        """Stop following and writing. A compaction under way is abandoned, which is safe."""
        self._closed = True
        for task in (self._follower, self._compactor, *self._keepers):
            task.stop(_CLOSE_SECONDS)
        self._replica.close()

    def _check_writable(self) -> None:
        if self._closed or not self._writable:
            state = "closed" if self._closed else "open for reading only"
            raise WriteError(f"the index at {self._replica.folder.name} is {state}")

    def write(self, prepare: Callable[[Index], Change], guard: Guard = _unguarded) -> int:
        """Make whatever change `prepare` checks. Returns its count once it is durable."""

        def choose(state: State) -> list[Write]:
            if state.mark.log:
                raise WriteError(
                    f"the index at {replica.folder.name} follows a log: "
                    "write through a router that has the same --log"
                )
            guard()
            resolved = state.index.resolved(change)
            return [] if resolved.is_empty else [(resolved, None)]

        while True:
            self._check_writable()
            self.current()
            replica = self._replica
            change = prepare(replica.state.index)
            if change.is_empty:
                return 0
            self._hold_back(replica, guard)
            try:
                return sum(replica.write(choose))
            except ReplacedError:
                if not replica.is_retired():
                    self._check_writable()
                    raise
                self._refresh()

    def _hold_back(self, replica: Replica, guard: Guard) -> None:
        deadline = time.monotonic() + HOLD_BACK_SECONDS
        while self._auto_compact and compaction.is_overdue(replica.state):
            if replica.closed or replica.manifest_in_place() is None:
                return  # The write itself will say so.
            guard()
            failure = self.compaction_failure
            if failure or time.monotonic() > deadline:
                cause = failure or "compaction cannot keep up"
                raise WriteError(f"too many writes are pending, so try again later: {cause}")
            time.sleep(GLANCE_SECONDS)

    def _refresh(self) -> None:
        """Do what cannot wait: follow a finished reload, and apply acknowledged writes."""
        while (replica := self._replica).is_retired():
            with self._switching:
                if self._replica is replica:
                    self._switch(self._successor())
        replica.reach(replica.counter.read().sequence)

    def _successor(self) -> Replica:
        standby, self._standby = self._standby, None
        if standby is not None and standby.manifest_in_place() is not None:
            return standby
        return Replica.open(self._path, writable=self._writable)

    def _switch(self, new: Replica) -> None:
        old, self._replica = self._replica, new
        self._glanced = new.opened
        old.close()

    def _replace(self, old: Replica, discard_writes: bool, allow_incompatible: bool) -> None:
        # Told early, the other processes load beside us, and hardly wait when we are done.
        self._announce(old, "reloads_begun")
        new = Replica.open(self._path, writable=self._writable)
        before, after = (one.state.index.snapshot.signature for one in (old, new))
        if (unlike := after.incompatibility(before)) and not allow_incompatible:
            raise IndexFileError(
                f"the index now at {new.folder.name} would fail today's callers: {unlike}; "
                "if that is meant, reload with allow_incompatible, or restart the server"
            )
        with old.folder.write_lock():  # Waits for a write that began before the swap.
            last = old.acknowledged()
        if last.sequence and not discard_writes and not new.accounts_for(last):
            raise IndexFileError(
                f"the index being served has taken acknowledged writes ({last.sequence:,} in "
                f"all), and the one now at {new.folder.name} lacks some or all of them: put the "
                f"old folder back or, to drop them, {HOW_TO_DISCARD}"
            )
        self._announce(old, "reloads_done")
        self._standby = None
        self._switch(new)

    def _announce(self, replica: Replica, event: str) -> None:
        if self._writable:
            with replica.folder.write_lock():
                replica.counter.update(**{event: getattr(replica.counter.read(), event) + 1})

    def _refit(self) -> None:
        if (index := self._replica.state.index).needs_refit:
            compaction.at_low_priority(index.refit)

    def _follow(self) -> None:
        """Do in the background whatever a request would otherwise have to wait for."""
        self._refresh()
        replica = self._replica
        before, counts = self._glanced, replica.counter.read()
        self._glanced = counts
        if counts.reloads_begun != before.reloads_begun:
            self._prepare_standby(replica)
        now = time.monotonic()
        if now < self._audit_at and counts.compactions == before.compactions:
            return
        self._audit_at = now + AUDIT_SECONDS
        if now > self._standby_until:
            self._standby = None
        if replica.manifest_in_place() is not None:
            replica.catch_up()
            replica.follow_files()
        elif self._successor_is_live(replica):
            self.reload(allow_incompatible=True)

    def _prepare_standby(self, replica: Replica) -> None:
        # A bad index is for the process that was asked to reload to report.
        with self._switching, suppress(IndexFileError):
            if self._replica is replica:
                self._standby_until = time.monotonic() + _STANDBY_SECONDS
                self._standby = self._successor()

    def _successor_is_live(self, replica: Replica) -> bool:
        """Whether a process that started after a rebuild has acknowledged writes to it."""
        with suppress(IndexFileError), Folder(self._path) as folder:
            manifest = read_manifest(folder)
            last = replica.acknowledged()
            return Counter(folder, manifest.build).read().sequence > 0 and (
                last.sequence == 0 or manifest.accounts_for(last)
            )
        return False
