"""An index's present version, and the steps that lead to the next."""

import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from variegate.common.limits import MAX_THREADS
from variegate.core import storage
from variegate.core.compiled.workers import Progress, core_count, no_progress
from variegate.core.items.changes import Change
from variegate.core.items.checks import whole_number
from variegate.core.items.columns import Ids
from variegate.core.lifecycle import (
    bundler,
    maintenance,
    refit,
    update_checks,
    versions,
    write_checks,
)
from variegate.core.lifecycle.builder import Catalogue, build_snapshot
from variegate.core.lifecycle.selections import Selection
from variegate.core.lifecycle.warmup import warm_up
from variegate.core.query.prepared import Prepared
from variegate.core.query.runner import Runner
from variegate.core.state.snapshot import Snapshot


def checked_threads(threads: int | None) -> int:
    return core_count() if threads is None else whole_number("threads", threads, 1, MAX_THREADS)


class VersionedIndex:
    """What `Index` is built on. The server also uses it, as it logs writes and compacts itself."""

    def __init__(self, snapshot: Snapshot, origin: object = None) -> None:
        self._snapshot, self._origin = snapshot, origin
        self._runner, self._write_lock = Runner.of(snapshot.items), threading.RLock()
        self._refitting = threading.RLock()

    def __len__(self) -> int:
        return self._snapshot.live_count

    @property
    def snapshot(self) -> Snapshot:
        """The present version. What `prepare` gave is up to date while it holds this one."""
        return self._snapshot

    @property
    def runner(self) -> Runner:
        return self._runner

    def prepare(self, k: int, options: Mapping[str, Any]) -> Prepared:
        """Check and plan a search, for any queries."""
        return Prepared(self._runner, self._snapshot, k, options)

    def prepare_write(self, given: Change) -> Change:
        """Check a change that holds a caller's own values. Nothing changes."""
        return write_checks.prepared(self._snapshot, given)

    def select(self, filters: Mapping[str, Any]) -> Selection:
        return Selection(self.prepare, filters)

    def resolved(self, change: Change) -> Change:
        """A prepared change as it falls on the present items. No write may come before it now."""
        if change.schema is not None:
            return self.prepare_write(replace(change, is_repeat=True))
        if change.filters is not None:
            return self.select(change.filters).resolved(change)
        return update_checks.as_upsert(self._snapshot, change) if change.needs_resolving else change

    def apply(self, change: Change) -> int:
        """Make a resolved change. Returns how many items it upserted, updated or deleted."""
        with self._write_lock:
            self._snapshot, count = versions.applied(self._snapshot, change)
            return count

    def link(self) -> None:
        """Link the items that `apply` has put in. Until then, every search reads their codes."""
        self._take_steps(partial(maintenance.linked, runner=self._runner, threads=1))

    def maintain(self, threads: int = 1) -> None:
        """Link, mend the links to deleted items, and split or retire cells. Writes may go on."""
        self._take_steps(partial(maintenance.step, runner=self._runner, threads=threads))

    @property
    def needs_refit(self) -> bool:
        return refit.is_due(self._snapshot)

    def refit(self, threads: int = 1, progress: Progress = no_progress) -> bool:
        """Fit the index to its items again, if so many have changed. Writes may go on."""
        if not (self.needs_refit and self._refitting.acquire(blocking=False)):
            return False
        try:
            fit, before = refit.refitted(lambda: self._snapshot, self._runner, threads, progress)
            with self._write_lock:
                self._snapshot = refit.caught_up(fit, before, self._snapshot)
        finally:
            self._refitting.release()
        return True

    def settle(self, progress: Progress = no_progress) -> None:
        """Finish all that follows the writes so far, waiting for any refit under way."""
        with self._refitting:
            self._catch_up(progress)

    def note_saved(self, pending_count: int) -> None:
        with self._write_lock:
            if self._snapshot.paper_graph is None:
                left = max(self.pending_count - pending_count, 0)
                self._snapshot = replace(self._snapshot, pending_count=left).readied()

    def contains(self, ids: Ids) -> NDArray[np.bool_]:
        """Whether each id, in the form that a `Change` holds them, is of a live item."""
        snapshot = self._snapshot
        return snapshot.are_alive(snapshot.identity.rows_of(snapshot.identity.integers(ids, "ids")))

    @property
    def pending_count(self) -> int:
        """Items upserted or deleted since the last build, load or save. Updates do not count."""
        return self._snapshot.pending_count

    def compacted(self, threads: int | None = None) -> Self:
        """A fresh index of the live items, built as this one was."""
        old = self._snapshot
        fresh = build_snapshot(
            Catalogue.of_live(old),
            old.options,
            old.sample_queries,
            checked_threads(threads),
            no_progress,
        )
        return type(self)(fresh, self._origin)

    def to_bundle(self) -> storage.Bundle:
        """Writes may go on, also while the bundle is read."""
        if self._snapshot.paper_graph is not None and self.pending_count:
            return self.compacted().to_bundle()
        with self._write_lock:
            self._snapshot.recycler.hurry()
        self._take_steps(maintenance.mended)
        self.link()
        return bundler.to_bundle(self._snapshot, self._origin)

    def __reduce__(self) -> tuple[Any, ...]:
        """For `pickle` and `copy`. Kernels read by address, so a copy is made as a load is."""
        bundle = self.to_bundle()
        arrays: Any = {name: np.asarray(array) for name, array in bundle.arrays.items()}
        return type(self).from_bundle, (replace(bundle, arrays=arrays),)

    @classmethod
    def from_bundle(cls, bundle: storage.Bundle, progress: Progress = no_progress) -> Self:
        return cls(bundler.from_bundle(bundle, progress), bundle.origin)

    def warm_up(self) -> None:
        """Compile every kernel, and build every table, that a search or a write can need."""
        warm_up(self._runner, self._snapshot)
        self.select({"only_ids": []}).count()

    def _write(self, change: Change) -> int:
        with self._write_lock:
            count = self.apply(self.resolved(change))
            self._rebuild_paper_graph(maintenance.compaction_due_at(len(self)))
        self._catch_up()
        return count

    def _rebuild_paper_graph(self, most_pending: float) -> None:
        """It takes no writes, and so serves no search while any are pending."""
        with self._write_lock:
            if self._snapshot.paper_graph is not None and self.pending_count > most_pending:
                self._snapshot = self.compacted()._snapshot

    def _catch_up(self, progress: Progress = no_progress) -> None:
        self.maintain(core_count())
        if self.refit(core_count(), progress):
            self.maintain(core_count())

    def _take_steps(self, step: Callable[[Snapshot], Snapshot | None]) -> None:
        while True:
            with self._write_lock:
                if (following := step(self._snapshot)) is None:
                    return
                self._snapshot = following
            time.sleep(0)  # Or this thread would take the lock again before a waiting writer.
