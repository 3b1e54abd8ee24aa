"""The manifest: the one file that says what the index is. Replacing it is the atomic step."""

import json
import os
import re
from dataclasses import asdict, dataclass
from typing import Any

import xxhash

from variegate.common.errors import IndexFileError, quoted
from variegate.core.storage.folder import MANIFEST, Folder, is_generated

FORMAT = "variegate-index"
VERSION = 3
_MARKED_VERSION = 2
"""The first with marks, checkpoints and updates. Its arrays are also valid in version 1's form."""
_MAX_BYTES = 64 << 20
# The arrays and texts that hold the items themselves. The rest may differ between two builds.
_ITEM_PARTS = re.compile(
    r"(diversity_)?vectors|ids|keys|fields|colors|(labels|number|tag|payload).*"
)


@dataclass(frozen=True, slots=True)
class Position:
    """A place in a folder's history of acknowledged writes."""

    sequence: int = 0
    """How many writes the folder had taken."""
    token: int = 0
    """The last write's random number, which tells apart copies that went separate ways."""


@dataclass(frozen=True, slots=True)
class Mark:
    """A place among the writes that all the replicas of a part share."""

    build: str
    """A digest of the items as they were built."""
    log: str = ""
    """The id of the stream that the folder follows, if it follows one."""
    sequence: int = 0
    """Of the stream's last message or, with no stream, of a router's last stamp."""
    checksum: int = 0
    """Of that message, which tells if the stream has lost it and gone on."""

    @property
    def history(self) -> str:
        return self.log or self.build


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
    """New with each save and each compaction. Names the files that it wrote."""
    position: Position
    """The last write that the files hold; the log has the rest."""
    superseded: int
    """The token of the last write that a save was allowed to replace."""
    settings: dict[str, Any]
    arrays: dict[str, Entry]
    texts: dict[str, Entry]
    mark: Mark
    """As of `position`."""
    folded: Entry | None = None
    """The writes up to `position` that the arrays and texts lack, if a checkpoint left any."""
    version: int = VERSION
    """The least that a release must read: that of the arrays, or of a write since."""

    @property
    def entries(self) -> list[Entry]:
        return [*self.arrays.values(), *self.texts.values(), *filter(None, [self.folded])]

    def accounts_for(self, write: Position) -> bool:
        """Whether the files end with `write`, or were saved over it by consent."""
        return write.token in (self.position.token, self.superseded)


def first_mark(arrays: dict[str, Entry], texts: dict[str, Entry]) -> Mark:
    """The same for any two builds of the same items."""
    parts = sorted((name, entry.checksum) for name, entry in [*arrays.items(), *texts.items()])
    return Mark(_checksum({"items": [part for part in parts if _ITEM_PARTS.fullmatch(part[0])]}))


def manifest_text(manifest: Manifest) -> bytes:
    """In its own version, as an older folder is left as it is until it is saved."""
    # Through JSON and back first, so that the checksum is of what a reader will see.
    content = json.loads(json.dumps(asdict(manifest)))
    version = max(content.pop("version"), _MARKED_VERSION)
    document = {"format": FORMAT, "version": version, "checksum": _checksum(content), **content}
    return json.dumps(document, indent=1).encode()


def write_manifest(folder: Folder, manifest: Manifest) -> None:
    """The caller holds the write lock."""
    draft = f"{manifest.generation}.manifest"
    folder.remove(draft)  # A crash may have left one while the version was being raised.
    with folder.create(draft) as file:
        file.write(manifest_text(manifest))
    folder.replace(draft, MANIFEST)


def read_manifest(folder: Folder) -> Manifest:
    return parsed_manifest(folder, read_manifest_text(folder))


def parsed_manifest(folder: Folder, text: bytes) -> Manifest:
    document = _document(folder, text)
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
        arrays = {name: _entry(**entry) for name, entry in document["arrays"].items()}
        texts = {name: _entry(**entry) for name, entry in document["texts"].items()}
        manifest = Manifest(
            document["build"],
            document["generation"],
            Position(**document["position"]),
            document["superseded"],
            document["settings"],
            arrays,
            texts,
            first_mark(arrays, texts) if version == 1 else Mark(**document["mark"]),
            _entry(**document["folded"]) if document.get("folded") else None,
            version,
        )
        _check_name(f"{manifest.build}.sqlite")
        _check_name(f"{manifest.generation}.manifest")
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise folder.damaged(f"{MANIFEST} is malformed ({quoted(error)})") from error
    return manifest


def read_manifest_text(folder: Folder) -> bytes:
    try:
        with folder.read(MANIFEST) as file:
            return file.read(min(os.fstat(file.fileno()).st_size, _MAX_BYTES))
    except FileNotFoundError:
        raise IndexFileError(f"no index at {folder.name}: it has no {MANIFEST}") from None
    except OSError as error:
        raise IndexFileError(
            f"cannot read {MANIFEST} in {folder.name}: {error.strerror}"
        ) from error


def _document(folder: Folder, text: bytes) -> dict[str, Any]:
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
