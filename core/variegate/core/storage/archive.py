"""A folder's files as one run of bytes: the manifest's length, the manifest, then each file."""

import struct
from dataclasses import dataclass, replace
from pathlib import Path

from variegate.common.errors import IndexFileError, WriteError
from variegate.core.storage.contents import Mapped, check_contents, map_contents, write_file
from variegate.core.storage.counter import create_counter
from variegate.core.storage.folder import MANIFEST, Folder, new_name, shown
from variegate.core.storage.log import create_log
from variegate.core.storage.manifest import (
    Entry,
    Manifest,
    Mark,
    Position,
    manifest_text,
    parsed_manifest,
    read_manifest,
    write_manifest,
)
from variegate.core.storage.saver import check_target, tidied

_LENGTH = struct.Struct("<Q")


@dataclass(frozen=True, slots=True)
class Archive:
    mark: Mark
    pieces: list[memoryview]


def archived(folder: Folder) -> Archive:
    """The latest generation, checked, without the log. The caller holds the rewrite lock."""
    manifest = read_manifest(folder)
    mapped = map_contents(folder, manifest)
    check_contents(folder, manifest, mapped)
    text = manifest_text(manifest)
    files = [mapped[entry.file] for entry in manifest.entries]
    return Archive(manifest.mark, [memoryview(_LENGTH.pack(len(text)) + text), *files])


def extract(folder: Folder, data: memoryview) -> Manifest:
    """Write an archive's files as a new generation. The manifest is for the caller to write."""
    offset = _LENGTH.size + _LENGTH.unpack_from(data)[0]
    manifest = parsed_manifest(folder, bytes(data[_LENGTH.size : offset]))
    mapped: Mapped = {}
    for entry in manifest.entries:
        mapped[entry.file] = data[offset : offset + entry.size]
        offset += entry.size
    generation = new_name()

    def written(entry: Entry) -> Entry:
        file = generation + entry.file[len(generation) :]
        if write_file(folder, file, mapped[entry.file]) != entry.checksum:
            raise IndexFileError(f"the snapshot's file {entry.file} does not match its checksum")
        return replace(entry, file=file)

    return replace(
        manifest,
        generation=generation,
        arrays={name: written(entry) for name, entry in manifest.arrays.items()},
        texts={name: written(entry) for name, entry in manifest.texts.items()},
        folded=manifest.folded and written(manifest.folded),
    )


def restore(path: Path, data: memoryview) -> None:
    """Make an index of an archive in an empty folder, unless another process just has."""
    try:
        with Folder(path) as folder, folder.rewrite_lock():
            if folder.stat(MANIFEST):
                return
            check_target(path)
            with tidied(folder):
                manifest = replace(
                    extract(folder, data), build=new_name(), position=Position(), superseded=0
                )
                create_log(folder, manifest.build)
                create_counter(folder, manifest.build)
                with folder.write_lock():
                    write_manifest(folder, manifest)
    except OSError as error:
        raise WriteError(f"cannot write the index at {shown(path)}: {error.strerror}") from error
