"""A change as bytes: a checksum, the header's length, a JSON header, then the raw arrays."""

import json
import math
import struct
from dataclasses import astuple, dataclass
from itertools import chain
from typing import Any

import numpy as np
import xxhash

from variegate.common.values import labels_of
from variegate.core.items.changes import Change
from variegate.core.storage.manifest import Mark, Position

_CHECKSUM_BYTES = 8
_LENGTH = struct.Struct("<Q")
_NUMBER = "number:"
# A running process of an older release reads new records without a look at the manifest, and would
# misread them. With their version's number in the checksum's seed, it stops at the record.
_SEEDS = {1: 0, 2: 1 << 63, 3: 1 << 62}


@dataclass(frozen=True, slots=True)
class Record:
    """One logged write."""

    position: Position
    change: Change
    mark: Mark | None = None
    """If the write moves it."""
    size: int = 0
    """In bytes, once it has been logged."""

    @property
    def version(self) -> int:
        """The first version of the format that has such a record."""
        change = self.change
        if change.schema is not None:
            return 3
        has_fields = change.numbers or change.tags or change.payloads
        return 2 if self.mark or change.is_update or has_fields else 1


def encode(record: Record) -> bytes:
    notes: dict[str, Any] = {"token": record.position.token}
    if record.mark is not None:
        notes["mark"] = astuple(record.mark)
    body = pack(record.change, notes)
    seed = record.position.sequence + _SEEDS[record.version]
    return xxhash.xxh3_64_digest(body, seed=seed) + body


def decode(sequence: int, data: object) -> Record:
    """Read what `encode` wrote, or raise ValueError: SQLite keeps no checksums of its own."""
    if not isinstance(data, bytes):
        raise ValueError(f"write {sequence} is not a record")
    body, seeds = memoryview(data)[_CHECKSUM_BYTES:], (sequence + own for own in _SEEDS.values())
    if all(xxhash.xxh3_64_digest(body, seed=seed) != data[:_CHECKSUM_BYTES] for seed in seeds):
        raise ValueError(f"write {sequence} does not match its checksum")
    change, notes, _ = _unpack(body)
    mark = Mark(*notes["mark"]) if "mark" in notes else None
    return Record(Position(sequence, notes["token"]), change, mark, len(data))


def pack(change: Change, notes: dict[str, Any] | None = None) -> bytes:
    """Without a checksum. `notes` join the header."""
    # An older release would misread these kinds. It stops where it finds no "colors".
    colors = "colours" if change.needs_resolving else "colors"
    header: dict[str, Any] = {**(notes or {}), colors: change.colors, "arrays": {}}
    for name in ("tags", "payloads", "is_update", "filters", "schema"):
        if value := getattr(change, name):
            header[name] = value
    arrays = {"vectors": change.vectors, "diversity_vectors": change.diversity_vectors}
    arrays |= {_NUMBER + name: values for name, values in change.numbers.items()}
    if isinstance(change.ids, list):
        header["ids"] = change.ids
    else:
        arrays["ids"] = change.ids
    parts = []
    for name, array in arrays.items():
        if array is not None:
            header["arrays"][name] = [array.dtype.str, array.shape]
            parts.append(array.tobytes())
    text = json.dumps(header, separators=(",", ":"), default=np.ndarray.tolist).encode()
    return b"".join([_LENGTH.pack(len(text)), text, *parts])


def unpack_all(data: memoryview) -> list[Change]:
    """Changes that were packed, end to end."""
    changes = []
    while data:
        change, _, data = _unpack(data)
        changes.append(change)
    return changes


def _unpack(data: memoryview) -> tuple[Change, dict[str, Any], memoryview]:
    """The change that `data` begins with, its header, and the bytes after it."""
    offset = _LENGTH.size + _LENGTH.unpack_from(data)[0]
    header = json.loads(bytes(data[_LENGTH.size : offset]))
    if b"\\u" in bytes(data[_LENGTH.size : offset]):  # Older releases logged accents as given.
        for values in header.get("colors", {}).values():
            values[:] = labels_of(values)
        for values in chain.from_iterable(header.get("tags", {}).values()):
            values[:] = dict.fromkeys(labels_of(values))
    arrays = {}
    for name, (dtype, shape) in header["arrays"].items():
        # Copied, to be aligned and writable like the arrays that kernels were compiled for.
        arrays[name] = np.frombuffer(data, dtype, math.prod(shape), offset).reshape(shape).copy()
        offset += arrays[name].nbytes
    change = Change(
        header["ids"] if "ids" in header else arrays["ids"],
        arrays.get("vectors"),
        header["colors" if "colors" in header else "colours"],
        arrays.get("diversity_vectors"),
        {name[len(_NUMBER) :]: one for name, one in arrays.items() if name.startswith(_NUMBER)},
        header.get("tags", {}),
        header.get("payloads", {}),
        header.get("is_update", False),
        header.get("filters"),
        tuple(header["schema"]) if "schema" in header else None,
    )
    return change, header, data[offset:]
