"""Keep a folder in step with the other replicas of its part. Each step moves its `Mark`.

Every process that serves the folder may take the same step. Only the first has an effect.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, pairwise

from variegate.common.errors import IndexFileError, InvalidArgumentError
from variegate.core.durable import compaction
from variegate.core.durable.coalescer import with_upserts_joined
from variegate.core.durable.replica import ReplacedError, Replica, State, Write, next_position
from variegate.core.items.changes import NO_CHANGE, Change
from variegate.core.storage.archive import Archive, archived, extract
from variegate.core.storage.manifest import Mark, write_manifest
from variegate.core.storage.saver import tidied

Messages = Sequence[tuple[list[Change], Mark]]

REFUSED = -1
"""The count of a write that did not fit the index when its turn came, and so changed nothing."""


def stamp(replica: Replica, history: str, sequence: int) -> None:
    """Record a router's word that no write is missing. It counts only from the stamp before."""

    def choose(state: State) -> list[Write]:
        mark = state.mark
        if mark.log or mark.build != history or mark.sequence < sequence - 1:
            raise IndexFileError(f"the index at {replica.folder.name} has missed writes")
        return [(NO_CHANGE, replace(mark, sequence=sequence))] if mark.sequence < sequence else []

    replica.write(choose)


def starting_point(state: State) -> str:
    """Names the items that a folder holds before it follows a log. Copies of it agree."""
    if state.mark.log or not state.position.sequence:
        return state.mark.build
    return f"{state.mark.build}+{state.position.token:016x}"


def join(replica: Replica, start: Mark) -> None:
    """Begin to follow a log, if the folder follows none and holds what that log starts from."""
    replica.write(
        lambda state: (
            [(NO_CHANGE, start)]
            if not state.mark.log and starting_point(state) == start.build
            else []
        )
    )


def follow(replica: Replica, messages: Messages) -> dict[int, list[int]]:
    """Apply those of a log's messages that are new, each whole. Gives their writes' counts."""
    counts: dict[int, list[int]] = {}
    # A change that needs resolving is alone in its message, and must see all before it applied.
    alone = [at for at, one in enumerate(messages) if any(c.needs_resolving for c in one[0])]
    for start, stop in pairwise(sorted({0, len(messages), *alone, *(at + 1 for at in alone)})):
        follow_run = _follow_alone if start in alone else _follow_together
        counts |= follow_run(replica, messages[start:stop])
    return counts


def _follow_alone(replica: Replica, messages: Messages) -> dict[int, list[int]]:
    [([change], mark)] = messages
    is_refused = False

    def choose(state: State) -> Sequence[Write]:
        nonlocal is_refused
        if not _new(replica, state, messages):
            return []
        try:
            return [(state.index.resolved(change), mark)]
        except InvalidArgumentError:  # Every replica refuses alike, as for a field since dropped.
            is_refused = True
            return [(NO_CHANGE, mark)]

    counts = replica.write(choose)
    return {mark.sequence: [REFUSED] if is_refused else counts} if counts else {}


def _new(replica: Replica, state: State, messages: Messages) -> Messages:
    new = [message for message in messages if message[1].sequence > state.mark.sequence]
    if new and (new[0][1].log, new[0][1].sequence) != (state.mark.log, state.mark.sequence + 1):
        raise ReplacedError(replica.folder)
    return new


def _follow_together(replica: Replica, messages: Messages) -> dict[int, list[int]]:
    new: list[tuple[list[Change], Mark]] = []
    made: list[Change] = []

    def choose(state: State) -> Sequence[Write]:
        new.extend(_new(replica, state, messages))
        if not new:
            return []
        made.extend([*with_upserts_joined(chain(*(one[0] for one in new)))] or [NO_CHANGE])
        return [*((change, None) for change in made[:-1]), (made[-1], new[-1][1])]

    results = replica.write(choose)
    counts = dict(zip(made, results, strict=True))
    return {
        mark.sequence: [counts.get(change, len(change.ids)) for change in changes]
        for changes, mark in new
    }


def snapshot(replica: Replica) -> Archive:
    """All that the folder holds now, for another replica to `adopt`."""
    compaction.checkpoint(replica)
    with compaction.rewriting(replica, wait=True):
        return archived(replica.folder)


def adopt(replica: Replica, archive: memoryview) -> None:
    """Take a snapshot's place, if it is further on. To the folder this is one more write."""
    folder = replica.folder
    with compaction.rewriting(replica, wait=True), tidied(folder):
        manifest = extract(folder, archive)
        with folder.write_lock():
            replica.catch_up()
            state = replica.state
            if replica.manifest_in_place() is None or manifest.mark.log != state.mark.log:
                raise ReplacedError(folder)
            if manifest.mark.sequence > state.mark.sequence:
                position = next_position(state.position)
                ours = state.manifest
                write_manifest(
                    folder,
                    replace(
                        manifest, build=ours.build, position=position, superseded=ours.superseded
                    ),
                )
                # Not the sequence: then searches would wait for the load, in every process.
                replica.counter.update(compactions=replica.counter.read().compactions + 1)
