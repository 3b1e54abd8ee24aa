"""Writes with a log: append each part's share to its stream, and wait for a replica to have it."""

import threading
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from variegate.common.errors import InvalidArgumentError, VariegateError
from variegate.common.info import IndexInfo
from variegate.core.durable.replica_sync import REFUSED
from variegate.core.items.changes import Change
from variegate.core.storage.records import pack
from variegate.server.replication.appender import Appender, InDoubtError, RetryBudget
from variegate.server.replication.backend import no_reload
from variegate.server.replication.connection import Connection
from variegate.server.replication.entries import Kind
from variegate.server.replication.faults import FullError, LogDownError
from variegate.server.replication.settings import LogSettings
from variegate.server.replication.stream import POLL_SECONDS, Stream
from variegate.server.router import partition
from variegate.server.router.direct_writer import with_verdict
from variegate.server.router.fleet import Fleet

MAX_SHARE_BYTES = 256 << 20
"""Well within what a replica's own log takes: one that refused a message would be stuck on it."""


class LogWriter:
    """A router that takes no writes has one too, to learn what its searches must reflect."""

    def __init__(self, fleet: Fleet, settings: LogSettings) -> None:
        self._fleet, self._connection = fleet, Connection(settings)
        self._appenders = [
            Appender(
                Stream(self._connection, settings.name, number), part.balancer.floors.note_stream
            )
            for number, part in enumerate(fleet.parts)
        ]
        self._pool = ThreadPoolExecutor(len(fleet.parts), "variegate-poll")
        self._closing = threading.Event()
        self._poll()
        threading.Thread(target=self._keep_polling, name="variegate-log", daemon=True).start()

    def write(self, change: Change, info: IndexInfo, deadline: float) -> int:
        partition.check_for_log(change, info)
        shares = partition.by_part(change, info)
        bodies = {part: pack(share) for part, share in shares.items()}
        if (size := max(map(len, bodies.values()), default=0)) > MAX_SHARE_BYTES:
            raise InvalidArgumentError(
                f"one part's share of the batch takes {size:,} bytes; "
                f"the limit with a log is {MAX_SHARE_BYTES:,}"
            )
        counts = self._append(
            Kind.SINGLE if change.needs_resolving else Kind.WRITE, bodies, deadline
        )
        if refused := [part for part, count in counts.items() if count == REFUSED]:
            raise VariegateError(
                f"{len(refused)} of {len(counts)} parts refused the write when its turn came: "
                "a field that it names has changed, or it is over the limit of a write by filter"
            )
        if change.filters is not None and None in counts.values():
            raise InDoubtError("the log has the write, but no replica has yet said what it changed")
        return sum(len(shares[part].ids) if n is None else n for part, n in counts.items())

    def compact(self, deadline: float) -> None:
        self._append(Kind.COMPACT, dict.fromkeys(range(len(self._appenders)), b""), deadline)

    def reload(self, discard_writes: bool, allow_incompatible: bool, deadline: float) -> None:
        raise no_reload()

    def take_faults(self) -> dict[str, int]:
        return self._connection.faults.take()

    def forget(self) -> None:
        for appender in self._appenders:
            appender.forget()
        self._poll()

    def close(self) -> None:
        self._closing.set()
        self._connection.close()
        for appender in self._appenders:
            appender.close()
        self._pool.shutdown(wait=False)

    def _append(
        self, kind: Kind, bodies: Mapping[int, bytes], deadline: float
    ) -> dict[int, int | None]:
        budget = RetryBudget.until(deadline)
        try:
            streams = {part: self._appenders[part].prepare(budget) for part in bodies}
            for part, stream_id in streams.items():
                self._check_followed(part, stream_id)
        except VariegateError as error:
            raise with_verdict("nothing was changed", error) from None
        writes = {
            part: self._appenders[part].submit(streams[part], kind, body, budget)
            for part, body in bodies.items()
        }
        budget = RetryBudget.until(deadline)
        counts, errors = {}, []
        for part, write in writes.items():
            try:
                counts[part] = self._appenders[part].finish(write, budget)
            except VariegateError as error:
                errors.append(error)
                self._report(part, error.cause if isinstance(error, InDoubtError) else error)
        if not errors:
            return counts
        if counts or any(isinstance(one, InDoubtError) for one in errors):
            raise with_verdict("some parts may have the write, so repeat it", errors[0])
        raise with_verdict("nothing was changed", errors[0])

    def _report(self, part: int, cause: object) -> None:
        """Count why a write failed, and ask the replicas for room if that is the cause."""
        if isinstance(cause, LogDownError):
            self._connection.faults.count(cause.kind)
        if isinstance(cause, FullError):
            for appender in self._appenders if cause.is_shared else [self._appenders[part]]:
                appender.ask_for_room()

    def _check_followed(self, part: int, stream_id: str) -> None:
        """A write is checked against the shards, so it must not go to another index's stream."""
        if stream_id not in self._fleet.histories[part]:
            self._fleet.survey()
        if stream_id not in self._fleet.histories[part]:
            raise VariegateError(
                f"no server of part {part} follows this log: give them the router's --log"
            )

    def _keep_polling(self) -> None:
        while not self._closing.wait(POLL_SECONDS):
            with suppress(RuntimeError):  # The pool is shut down.
                self._poll()

    def _poll(self) -> None:
        polls = [self._pool.submit(appender.poll) for appender in self._appenders]
        errors = [error for poll in polls if (error := poll.exception()) is not None]
        if not self._closing.is_set():
            self._connection.faults.polled(errors[0] if errors else None)
