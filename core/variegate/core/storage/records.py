"""A change as bytes: a checksum, the header's length, a JSON header, then the raw arrays."""

import json
import math
import struct
from dataclasses import dataclass
from typing import Any

import numpy as np
import xxhash

from variegate.core.items.changes import Change
from variegate.core.storage.manifest import Position

_CHECKSUM_BYTES = 8
_LENGTH = struct.Struct("<Q")


@dataclass(frozen=True, slots=True)
class Record:
    """One logged write."""

    position: Position
    change: Change


def encode(record: Record) -> bytes:
    change = record.change
    header: dict[str, Any] = {"token": record.position.token, "colors": change.colors, "arrays": {}}
    arrays = {"vectors": change.vectors, "diversity_vectors": change.diversity_vectors}
    if isinstance(change.ids, list):
        header["ids"] = change.ids
    else:
        arrays["ids"] = change.ids
    parts = []
    for name, array in arrays.items():
        if array is not None:
            header["arrays"][name] = [array.dtype.str, array.shape]
            parts.append(array.tobytes())
    text = json.dumps(header, separators=(",", ":")).encode()
    body = b"".join([_LENGTH.pack(len(text)), text, *parts])
    return xxhash.xxh3_64_digest(body, seed=record.position.sequence) + body


def decode(sequence: int, data: object) -> Record:
    """Read what `encode` wrote, or raise ValueError: SQLite keeps no checksums of its own."""
    if not isinstance(data, bytes):
        raise ValueError(f"write {sequence} is not a record")
    body = memoryview(data)[_CHECKSUM_BYTES:]
    if xxhash.xxh3_64_digest(body, seed=sequence) != data[:_CHECKSUM_BYTES]:
        raise ValueError(f"write {sequence} does not match its checksum")
    offset = _LENGTH.size + _LENGTH.unpack_from(body)[0]
    header = json.loads(bytes(body[_LENGTH.size : offset]))
    arrays = {}
    for name, (dtype, shape) in header["arrays"].items():
        # Copied, to be aligned and writable like the arrays that kernels were compiled for.
        arrays[name] = np.frombuffer(body, dtype, math.prod(shape), offset).reshape(shape).copy()
        offset += arrays[name].nbytes
    change = Change(
        header["ids"] if "ids" in header else arrays["ids"],
        arrays.get("vectors"),
        header["colors"],
        arrays.get("diversity_vectors"),
    )
    return Record(Position(sequence, header["token"]), change)
