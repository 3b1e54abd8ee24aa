"""A stream's message: a checksum, a kind, a random tag, and a body.

The checksum also covers the stream's id and the message's number, so a message is good in one place
only. The tag lets a router know its own.
"""

import enum
import secrets
from dataclasses import dataclass

import xxhash

from variegate.server.replication.faults import LogFaultError

_CHECKSUM_BYTES, _TAG_BYTES = 8, 8


class Kind(enum.IntEnum):
    WRITE = 1
    """The body is changes, end to end, as the folder's log packs them."""
    LARGE = 2
    """The body is a `LargeBatch`'s name."""
    COMPACT = 3
    SINGLE = 4
    """The body is one change, which each replica resolves against the messages before it."""


@dataclass(frozen=True, slots=True)
class Entry:
    kind: Kind
    body: memoryview
    checksum: int


@dataclass(frozen=True, slots=True)
class LargeBatch:
    """A change that is kept in the bucket. It counts only once a message names it."""

    after: int
    """The stream's last message when it was uploaded."""
    size: int
    checksum: str
    tag: str

    @classmethod
    def of(cls, body: bytes, after: int) -> "LargeBatch":
        return cls(after, len(body), xxhash.xxh3_64_hexdigest(body), secrets.token_hex(_TAG_BYTES))

    @classmethod
    def named(cls, name: str) -> "LargeBatch | None":
        match name.split("-"):
            case ["batch", after, size, checksum, tag]:
                return cls(int(after), int(size), checksum, tag)
        return None

    @property
    def name(self) -> str:
        return f"batch-{self.after}-{self.size}-{self.checksum}-{self.tag}"


def sealed(kind: Kind, bodies: list[bytes], stream_id: str, sequence: int) -> bytes:
    content = b"".join([bytes([kind]), secrets.token_bytes(_TAG_BYTES), *bodies])
    return _checksum(content, stream_id, sequence) + content


def opened(data: bytes, stream_id: str, sequence: int) -> Entry:
    checksum, content = data[:_CHECKSUM_BYTES], memoryview(data)[_CHECKSUM_BYTES:]
    if _checksum(content, stream_id, sequence) != checksum:
        raise LogFaultError(f"message {sequence} does not match its checksum")
    try:
        kind = Kind(content[0])
    except ValueError:
        raise LogFaultError(
            f"message {sequence} is of a newer release: upgrade Variegate"
        ) from None
    return Entry(kind, content[1 + _TAG_BYTES :], checksum_of(data))


def checksum_of(data: bytes) -> int:
    return int.from_bytes(data[:_CHECKSUM_BYTES])


def _checksum(content: bytes | memoryview, stream_id: str, sequence: int) -> bytes:
    return xxhash.xxh3_64_digest(content, xxhash.xxh3_64_intdigest(stream_id.encode(), sequence))
