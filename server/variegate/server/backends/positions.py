"""How far a server has come in its part's writes, and whether that is far enough for a router."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import grpc

from variegate.server.backends.statuses import StatusError
from variegate.v1.search_pb2 import Position

if TYPE_CHECKING:
    from variegate.core.durable import DurableIndex

HEADER = "variegate-position"
"""The least positions that a router accepts, as `HISTORY=SEQUENCE,...`."""
BEHIND = "this replica lacks writes that the search must reflect"
_ONLY = "only"


def header_of(floors: Mapping[str, int], *, only: bool) -> str:
    """With `only`, a server of any other history refuses too."""
    entries = [f"{history}={sequence}" for history, sequence in floors.items()]
    return ",".join([*entries, _ONLY] if only else entries)


def _check(header: str, history: str, sequence: int) -> None:
    for entry in header.split(","):
        name, _, least = entry.partition("=")
        if name == history:
            if least.isdecimal() and len(least) < 20 and sequence >= int(least):
                return
            raise StatusError(grpc.StatusCode.UNAVAILABLE, BEHIND)
        if name == _ONLY:
            raise StatusError(
                grpc.StatusCode.UNAVAILABLE, "this server does not follow the router's log"
            )


class Unplaced:
    """For a backend that keeps no position."""

    unfit: str | None = None

    def position(self) -> Position | None:
        return None

    def check_position(self, header: str) -> None:
        _check(header, "", 0)

    def stamp(self, position: Position) -> None:
        raise StatusError(grpc.StatusCode.UNIMPLEMENTED, "this server keeps no position")

    def lag(self) -> float:
        return 0.0


class Placed(Unplaced):
    """For a backend over a folder."""

    _durable: "DurableIndex"

    def position(self) -> Position:
        mark = self._durable.replica().state.mark
        return Position(history=mark.history, sequence=mark.sequence)

    def check_position(self, header: str) -> None:
        mark = self._durable.replica().state.mark
        _check(header, mark.history, mark.sequence)

    def stamp(self, position: Position) -> None:
        from variegate.core.durable import replica_sync

        replica_sync.stamp(self._durable.replica(), position.history, position.sequence)
