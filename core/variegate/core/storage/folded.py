"""The file in which a checkpoint keeps the writes that the arrays lack: changes, end to end."""

from collections.abc import Iterable

import xxhash

from variegate.core.items.changes import Change
from variegate.core.storage.contents import Mapped, write_file
from variegate.core.storage.folder import Folder
from variegate.core.storage.manifest import Entry, Manifest
from variegate.core.storage.records import pack, unpack_all


def write_folded(folder: Folder, generation: str, changes: Iterable[Change]) -> Entry | None:
    file, data = f"{generation}-0.writes", b"".join(map(pack, changes))
    return Entry(file, len(data), write_file(folder, file, memoryview(data))) if data else None


def read_folded(folder: Folder, manifest: Manifest, mapped: Mapped) -> list[Change]:
    if manifest.folded is None:
        return []
    data = mapped[manifest.folded.file]
    if xxhash.xxh3_64_hexdigest(data) != manifest.folded.checksum:
        raise folder.damaged(f"{manifest.folded.file} does not match its checksum")
    return unpack_all(data)
