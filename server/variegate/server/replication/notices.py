"""What replicas say of themselves, on a plain subject. A lost notice costs time, never a write."""

import json
from dataclasses import dataclass, field, fields

from nats.aio.msg import Msg

HEARTBEAT_SECONDS = 0.25
SILENCE_SECONDS = 3.0
"""After this, a replica is taken to be down."""


@dataclass(frozen=True)
class Notice:
    stream_id: str
    sequence: int
    """Searches can and should reflect the stream up to here."""
    replica: str = ""
    """Empty from a router."""
    is_fit: bool = False
    is_crowded: bool = False
    """Its compaction is overdue."""
    is_saving: bool = False
    """It is uploading a snapshot."""
    counts: list[tuple[int, list[int]]] = field(default_factory=list)
    """By sequence, how many items each write of the latest messages changed."""

    def packed(self) -> bytes:
        return json.dumps(vars(self), separators=(",", ":")).encode()

    @classmethod
    def of(cls, message: Msg) -> "Notice":
        """What a later release adds is skipped."""
        given = json.loads(message.data)
        return cls(**{one.name: given[one.name] for one in fields(cls) if one.name in given})


def appended_sequence(message: Msg, stream_id: str | None) -> int:
    """From what NATS publishes of a new message. 0 if that is another stream's."""
    headers = message.headers or {}
    if f".{stream_id}." not in headers.get("Nats-Subject", ""):
        return 0
    return int(headers["Nats-Sequence"])
