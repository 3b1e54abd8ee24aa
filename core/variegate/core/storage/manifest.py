"""The manifest: the one file that says what the index is. Replacing it is the atomic step."""

import json
import os
from dataclasses import asdict, dataclass
from typing import Any

import xxhash

from variegate.common.errors import IndexFileError, quoted
from variegate.core.storage.folder import MANIFEST, Folder, is_generated

FORMAT = "variegate-index"
VERSION = 1
_MAX_BYTES = 64 << 20


@dataclass(frozen=True, slots=True)
class Position:
    """A place in a folder's history of acknowledged writes."""

    sequence: int = 0
    """How many writes the folder had taken."""
    token: int = 0
    """The last write's random number, which tells apart copies that went separate ways."""


@dataclass(frozen=True, slots=True)
class Entry:
    """One file of the index."""

    file: str
    size: int
    checksum: str
    dtype: str = ""
    shape: tuple[int, ...] = ()


@dataclass(frozen=True, slots=True)
class Manifest:
    build: str
    """New with each save. Names the log and the counter."""
    generation: str
    """New with each save and each compaction. Names the other files."""
    position: Position
    """The last write that the files hold; the log has the rest."""
    superseded: int
    """The token of the last write that a save was allowed to replace."""
    settings: dict[str, Any]
    arrays: dict[str, Entry]
    texts: dict[str, Entry]

    def accounts_for(self, write: Position) -> bool:
        """Whether the files end with `write`, or were saved over it by consent."""
        return write.token in (self.position.token, self.superseded)


def write_manifest(folder: Folder, manifest: Manifest) -> None:
    # Through JSON and back first, so that the checksum is of what a reader will see.
    content = json.loads(json.dumps(asdict(manifest)))
    document = {"format": FORMAT, "version": VERSION, "checksum": _checksum(content), **content}
    draft = f"{manifest.generation}.manifest"
    with folder.create(draft) as file:
        file.write(json.dumps(document, indent=1).encode())
    folder.replace(draft, MANIFEST)


def read_manifest(folder: Folder) -> Manifest:
    document = _read_document(folder)
    version = document.pop("version", None)
    if type(version) is not int or version < 1:
        raise folder.damaged(f"{MANIFEST} gives the format version {quoted(version)}")
    if version > VERSION:
        raise IndexFileError(
            f"the index at {folder.name} has format version {version}, which is newer than "
            f"this Variegate reads ({VERSION}): upgrade Variegate, or build the index again"
        )
    if document.pop("checksum", None) != _checksum(document):
        raise folder.damaged(f"{MANIFEST} does not match its checksum")
    try:
        manifest = Manifest(
            document["build"],
            document["generation"],
            Position(**document["position"]),
            document["superseded"],
            document["settings"],
            {name: _entry(**entry) for name, entry in document["arrays"].items()},
            {name: _entry(**entry) for name, entry in document["texts"].items()},
        )
        _check_name(f"{manifest.build}.sqlite")
        _check_name(f"{manifest.generation}.manifest")
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise folder.damaged(f"{MANIFEST} is malformed ({quoted(error)})") from error
    return manifest


def _read_document(folder: Folder) -> dict[str, Any]:
    try:
        with folder.read(MANIFEST) as file:
            text = file.read(min(os.fstat(file.fileno()).st_size, _MAX_BYTES))
    except FileNotFoundError:
        raise IndexFileError(f"no index at {folder.name}: it has no {MANIFEST}") from None
    except OSError as error:
        raise IndexFileError(
            f"cannot read {MANIFEST} in {folder.name}: {error.strerror}"
        ) from error
    try:
        document = json.loads(text)
    except (ValueError, RecursionError):
        raise folder.damaged(f"{MANIFEST} is cut off or is not JSON") from None
    if not isinstance(document, dict) or document.pop("format", None) != FORMAT:
        raise IndexFileError(
            f"no index at {folder.name}: its {MANIFEST} is another program's, or is damaged"
        )
    return document


def _entry(file: str, size: int, checksum: str, dtype: str, shape: list[int]) -> Entry:
    _check_name(file)
    return Entry(file, size, checksum, dtype, tuple(shape))


def _check_name(file: str) -> None:
    if not is_generated(file):
        raise ValueError(f"file name {file}")


def _checksum(content: dict[str, Any]) -> str:
    return xxhash.xxh3_64_hexdigest(json.dumps(content, separators=(",", ":")).encode())
