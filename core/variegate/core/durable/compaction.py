"""Fold the log into a new generation of files.

Upserts and deletes call for a save of all that is there. Updates call only for a checkpoint, which
keeps the arrays.
"""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from typing import TypeVar

from variegate.common.errors import VariegateError, WriteError
from variegate.core.compiled.workers import Progress
from variegate.core.durable.coalescer import squashed
from variegate.core.durable.replica import ReplacedError, Replica, State
from variegate.core.lifecycle import bundler, maintenance
from variegate.core.storage.contents import map_contents, write_contents
from variegate.core.storage.folded import read_folded, write_folded
from variegate.core.storage.folder import new_name
from variegate.core.storage.manifest import VERSION, Manifest, write_manifest
from variegate.core.storage.saver import tidied

OVERDUE_FACTOR = 3
DUE_UPDATE_BYTES = 4 << 20
# No checkpoint runs during a save, which may take minutes.
OVERDUE_UPDATE_FACTOR = 32
# Low enough to give way to searches, yet it still gets a tenth of a busy core.
_NICENESS = 10

Result = TypeVar("Result")


def is_due(state: State) -> bool:
    return state.backlog >= _due_at(state) or state.update_bytes >= _checkpoint_due_at(state)


def is_overdue(state: State, leeway: float = 1) -> bool:
    """Whether writers must wait, to keep the log, memory and restart time bounded."""
    most_bytes = max(
        OVERDUE_UPDATE_FACTOR * DUE_UPDATE_BYTES, OVERDUE_FACTOR * _checkpoint_due_at(state)
    )
    return (
        state.backlog >= leeway * OVERDUE_FACTOR * _due_at(state)
        or state.update_bytes >= leeway * most_bytes
    )


def compact(replica: Replica, *, on_request: bool) -> None:
    """Compact, one process at a time. Unless `on_request`, only if due and nobody else is."""
    with rewriting(replica, wait=on_request) as held:
        state = replica.state
        if held and state.backlog >= (1 if on_request else _due_at(state)):
            _renew(replica, _save)
        elif held and state.update_bytes >= (1 if on_request else _checkpoint_due_at(state)):
            _renew(replica, _checkpoint)


def upgrade(replica: Replica, progress: Progress) -> bool:
    """Save a folder of an older format in the present one. Its log and its marks go on."""
    with rewriting(replica, wait=True):
        if is_older := bundler.is_older(replica.state.manifest.settings):
            replica.state.index.settle(progress)
            progress("Saving", 0, 1)
            _renew(replica, _save)
    return is_older


def checkpoint(replica: Replica) -> None:
    """Move the whole log into the files, with no save."""
    with rewriting(replica, wait=True):
        if replica.state.position != replica.state.manifest.position:
            _renew(replica, _checkpoint)


@contextmanager
def rewriting(replica: Replica, *, wait: bool) -> Iterator[bool]:
    """Yields whether it is our turn. If so the state is the latest, before and after."""
    folder = replica.folder
    try:
        with folder.rewrite_lock(wait=wait) as held:
            if held:
                _check_in_place(replica)
                replica.follow_files()
                replica.catch_up()
            yield held
            if held:
                replica.follow_files()
                _trim(replica)
    except VariegateError:
        raise
    except OSError as error:
        raise WriteError(f"cannot compact the index at {folder.name}: {error.strerror}") from error


def _due_at(state: State) -> float:
    return maintenance.compaction_due_at(state.saved_count)


def _checkpoint_due_at(state: State) -> int:
    """No less than a checkpoint writes, so that its work too is constant per write."""
    folded = state.manifest.folded
    return max(DUE_UPDATE_BYTES, folded.size if folded else 0)


def _check_in_place(replica: Replica) -> Manifest:
    if replica.closed or (manifest := replica.manifest_in_place()) is None:
        raise ReplacedError(replica.folder)
    return manifest


def _renew(replica: Replica, write: Callable[[Replica, State, Manifest], Manifest]) -> None:
    state = replica.progress()
    draft = replace(state.manifest, generation=new_name(), position=state.position, mark=state.mark)
    with tidied(replica.folder):
        manifest = at_low_priority(lambda: write(replica, state, draft))
        # The paper's graph is built again as it is saved, so that one must be loaded.
        is_rebuilt = write is _save and state.index.snapshot.paper_graph is not None
        with nullcontext() if is_rebuilt else replica.keeping(state, manifest):
            _publish(replica, manifest)


def _save(replica: Replica, state: State, draft: Manifest) -> Manifest:
    # The files may also catch a few later writes. Those stay in the log, and replaying is
    # idempotent, so writers need not be stopped for the snapshot.
    bundle = state.index.to_bundle()
    _check_in_place(replica)
    arrays, texts = write_contents(replica.folder, draft.generation, bundle)
    contents = {"settings": bundle.settings, "arrays": arrays, "texts": texts}
    return replace(draft, folded=None, version=VERSION, **contents)  # type: ignore[arg-type]


def _checkpoint(replica: Replica, state: State, draft: Manifest) -> Manifest:
    folder, saved = replica.folder, state.manifest
    changes = read_folded(folder, saved, map_contents(folder, saved))
    records = replica.log.read(after=saved.position.sequence)
    changes += [r.change for r in records if r.position.sequence <= draft.position.sequence]
    kept = squashed(changes, state.index)
    return replace(draft, folded=write_folded(folder, draft.generation, kept))


def _publish(replica: Replica, manifest: Manifest) -> None:
    with replica.folder.write_lock():
        # A write may have raised the version since this process loaded the files.
        version = max(manifest.version, _check_in_place(replica).version)
        write_manifest(replica.folder, replace(manifest, version=version))
        replica.counter.update(compactions=replica.counter.read().compactions + 1)


def _trim(replica: Replica) -> None:
    folded = replica.state.manifest.position.sequence
    with replica.folder.write_lock():
        if folded and not replica.closed:
            replica.log.trim(through=folded)


def at_low_priority(work: Callable[[], Result]) -> Result:
    """Run `work` on a thread of its own, as priority cannot be raised again."""
    future: Future[Result] = Future()

    def run() -> None:
        if sys.platform == "linux":  # Elsewhere it would lower the whole process.
            with suppress(OSError):
                os.nice(_NICENESS)
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name="variegate-background", daemon=True).start()
    return future.result()
