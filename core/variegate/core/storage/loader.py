"""Read an index folder. It takes no lock and writes nothing."""

from dataclasses import dataclass

from variegate.common.errors import IndexFileError
from variegate.core.items.changes import Change
from variegate.core.storage.bundle import Bundle
from variegate.core.storage.contents import map_contents, read_contents
from variegate.core.storage.counter import Counter
from variegate.core.storage.folded import read_folded
from variegate.core.storage.folder import Folder, PathLike
from variegate.core.storage.log import Log
from variegate.core.storage.manifest import Manifest, Position, read_manifest
from variegate.core.storage.records import Record


@dataclass(frozen=True, slots=True)
class Snapshot:
    """What a folder held at one moment."""

    manifest: Manifest
    bundle: Bundle
    folded: list[Change]
    records: list[Record]


def load(path: PathLike) -> tuple[Bundle, list[Change]]:
    """Return the saved index, and the acknowledged writes still to apply to it."""
    with Folder(path) as folder:
        snapshot = read_snapshot(folder)
    return snapshot.bundle, [*snapshot.folded, *(record.change for record in snapshot.records)]


def read_snapshot(folder: Folder) -> Snapshot:
    """Read the folder, starting again if a save or a compaction gets in between."""
    manifest = read_manifest(folder)
    while True:
        fault = None
        try:
            mapped = map_contents(folder, manifest)
            records = read_records(folder, manifest)
        except IndexFileError as error:
            fault = error
        latest = read_manifest(folder)
        if latest.generation == manifest.generation:
            break
        manifest = latest
    if fault is not None:
        raise fault
    origin = last_position(manifest, records)
    bundle = read_contents(folder, manifest, mapped, origin)
    return Snapshot(manifest, bundle, read_folded(folder, manifest, mapped), records)


def read_records(folder: Folder, manifest: Manifest) -> list[Record]:
    """The writes that the manifest's files do not hold."""
    acknowledged = Counter(folder, manifest.build).read().sequence
    log = Log(folder, manifest.build)
    records = log.read(after=manifest.position.sequence)
    # SQLite takes a damaged or missing WAL for writes that were never committed.
    held = last_position(manifest, records).sequence
    if held < acknowledged:
        raise log.damaged(
            f"is cut off: it ends at write {held:,} of {acknowledged:,}; "
            f"to go on without the rest, delete {manifest.build}.counter"
        )
    return records


def last_position(manifest: Manifest, records: list[Record]) -> Position:
    return records[-1].position if records else manifest.position
