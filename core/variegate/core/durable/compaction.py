"""Fold the log into a new generation of files."""

import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

from variegate.common.errors import VariegateError, WriteError
from variegate.core.durable.replica import ReplacedError, Replica, State
from variegate.core.storage.contents import write_contents
from variegate.core.storage.folder import new_name
from variegate.core.storage.manifest import Manifest, write_manifest
from variegate.core.storage.saving import tidied

# A share of the index, so that the work of rebuilding is constant per write.
DUE_SHARE = 0.2
DUE_ROWS = 5_000
OVERDUE_FACTOR = 3
# Low enough to give way to searches, yet it still gets a tenth of a busy core.
_NICENESS = 10

Result = TypeVar("Result")


def is_due(state: State) -> bool:
    return state.backlog >= _due_at(state)


def is_overdue(state: State) -> bool:
    """Whether writers must wait, to keep the log, memory and restart time bounded."""
    return state.backlog >= OVERDUE_FACTOR * _due_at(state)


def compact(replica: Replica, *, on_request: bool) -> None:
    """Compact, one process at a time. Unless `on_request`, only if due and nobody else is."""
    folder = replica.folder
    try:
        with folder.rewrite_lock(wait=on_request) as held:
            if not held:
                return
            _check_in_place(replica)
            replica.follow_files()
            replica.catch_up()
            state = replica.state
            if state.backlog and (on_request or is_due(state)):
                with tidied(folder):
                    _publish(replica, _at_low_priority(lambda: _rebuild(replica, state)))
                replica.follow_files()
            _trim(replica)
    except VariegateError:
        raise
    except OSError as error:
        raise WriteError(f"cannot compact the index at {folder.name}: {error.strerror}") from error


def _due_at(state: State) -> float:
    return max(DUE_ROWS, DUE_SHARE * state.saved_count)


def _check_in_place(replica: Replica) -> None:
    if replica.closed or replica.manifest_in_place() is None:
        raise ReplacedError(replica.folder)


def _rebuild(replica: Replica, state: State) -> Manifest:
    # The files may also catch a few later writes. Those stay in the log, and replaying is
    # idempotent, so writers need not be stopped for the snapshot.
    position = state.position
    bundle = state.index.compacted(threads=1).to_bundle()
    _check_in_place(replica)
    generation = new_name()
    arrays, texts = write_contents(replica.folder, generation, bundle)
    return replace(
        state.manifest,
        generation=generation,
        position=position,
        settings=bundle.settings,
        arrays=arrays,
        texts=texts,
    )


def _publish(replica: Replica, manifest: Manifest) -> None:
    with replica.folder.write_lock():
        _check_in_place(replica)
        write_manifest(replica.folder, manifest)
        replica.counter.update(compactions=replica.counter.read().compactions + 1)


def _trim(replica: Replica) -> None:
    folded = replica.state.manifest.position.sequence
    with replica.folder.write_lock():
        if folded and not replica.closed:
            replica.log.trim(through=folded)


def _at_low_priority(work: Callable[[], Result]) -> Result:
    """Run `work`, which takes no lock, on a thread of its own: priority cannot be raised again."""
    future: Future[Result] = Future()

    def run() -> None:
        if sys.platform == "linux":  # Elsewhere it would lower the whole process.
            with suppress(OSError):
                os.nice(_NICENESS)
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name="variegate-rebuild", daemon=True).start()
    return future.result()
