"""What replicas and routers tell each other. A lost notice costs time, never a write."""

import json
import threading
import time
from dataclasses import dataclass, field, fields

from nats.aio.msg import Msg

HEARTBEAT_SECONDS = 0.25
SILENCE_SECONDS = 3.0
"""After this, a sender is taken to be down."""


@dataclass(frozen=True)
class Notice:
    stream_id: str
    sequence: int
    """Searches can and should reflect the stream up to here."""
    replica: str = ""
    """Empty from a router."""
    is_fit: bool = False
    """It takes searches."""
    is_crowded: bool = False
    """Its compaction is overdue."""
    is_saving: bool = False
    """It is uploading a snapshot."""
    counts: list[tuple[int, list[int]]] = field(default_factory=list)
    """By sequence, how many items each write of the latest messages changed."""
    wanted: int | None = None
    """It needs a snapshot that has reached this message."""
    damaged: list[str] = field(default_factory=list)
    """The snapshots that it has tried, and cannot use."""
    is_full: bool = False
    """NATS has refused it a write for want of room."""

    def packed(self) -> bytes:
        return json.dumps(vars(self), separators=(",", ":")).encode()

    @classmethod
    def of(cls, message: Msg) -> "Notice":
        """What a later release adds is skipped."""
        given = json.loads(message.data)
        return cls(**{one.name: given[one.name] for one in fields(cls) if one.name in given})


class Peers:
    """The latest notice of each sender that is up."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._latest: dict[str, tuple[float, Notice]] = {}

    def add(self, notice: Notice) -> None:
        with self._lock:
            since = (now := time.monotonic()) - SILENCE_SECONDS
            self._latest = {name: one for name, one in self._latest.items() if one[0] > since}
            self._latest[notice.replica] = now, notice

    def notices(self) -> list[Notice]:
        with self._lock:
            since = time.monotonic() - SILENCE_SECONDS
            return [notice for heard_at, notice in self._latest.values() if heard_at > since]

    def of_stream(self, stream_id: str | None) -> list[Notice]:
        return [notice for notice in self.notices() if notice.stream_id == stream_id]


def appended_sequence(message: Msg, stream_id: str | None) -> int:
    """From what NATS publishes of a new message. 0 if that is another stream's."""
    headers = message.headers or {}
    if f".{stream_id}." not in headers.get("Nats-Subject", ""):
        return 0
    return int(headers["Nats-Sequence"])
