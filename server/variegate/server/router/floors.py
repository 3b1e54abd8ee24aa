"""How far a part's replicas must have come to be searched. Each search carries it."""

import threading

from variegate.server.backends import positions
from variegate.v1.search_pb2 import Position


class Floors:
    """One part's, by history. They only rise, until the operator says to start afresh."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self.forget()

    def forget(self) -> None:
        with self._lock:
            self._seen: dict[str, int] = {}
            self._stamped: dict[str, int] = {}
            self._stream_id: str | None = None
            self.metadata: tuple[tuple[str, str], ...] = ()

    def note(self, history: str, sequence: int) -> None:
        """Some replica has come this far."""
        with self._lock:
            if sequence > self._seen.get(history, 0):
                self._seen[history] = sequence
                self._publish()

    def note_stream(self, stream_id: str, sequence: int) -> None:
        """As `note`, and from now on only this stream's followers will do."""
        with self._lock:
            self._stream_id = stream_id
            self._seen[stream_id] = max(sequence, self._seen.get(stream_id, 0))
            self._publish()

    def note_stamp(self, history: str, sequence: int) -> None:
        """Every replica that had missed nothing has taken this stamp."""
        with self._lock:
            self._stamped[history] = max(sequence, self._stamped.get(history, 0))

    def least_whole(self, history: str) -> int:
        """With no log: a replica below this has lost an acknowledged write.

        A stamp is one above the lowest whole replica, so those are never two apart.
        """
        with self._lock:
            return max(self._stamped.get(history, 0), self._seen.get(history, 0) - 1)

    def of(self, position: Position | None) -> int:
        """What is asked of a server with this history."""
        with self._lock:
            return self._seen.get(position.history, 0) if position else 0

    def shortfall(self, position: Position | None, owed: int) -> str | None:
        """Why a server at `position` refuses searches, if it lacks what was `owed` a while ago."""
        history, sequence = (position.history, position.sequence) if position else ("", 0)
        if self._stream_id not in (None, history):
            return "does not follow the router's log"
        return "has missed writes" if sequence < min(owed, self.of(position)) else None

    def _publish(self) -> None:
        only = self._stream_id
        floors = self._seen if only is None else {only: self._seen[only]}
        self.metadata = ((positions.HEADER, positions.header_of(floors, only=only is not None)),)
