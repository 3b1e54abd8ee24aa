"""Writes with a log: append each part's share to its stream, and wait for a replica to have it."""

import logging
import threading
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from contextvars import copy_context

from variegate.common.errors import VariegateError
from variegate.common.info import IndexInfo
from variegate.core.items.changes import Change
from variegate.core.storage.records import pack
from variegate.server.replication.appending import Appender, InDoubtError, Patience
from variegate.server.replication.backend import no_reload
from variegate.server.replication.connection import Connection
from variegate.server.replication.entries import Kind
from variegate.server.replication.settings import LogSettings
from variegate.server.replication.stream import Stream
from variegate.server.routing import checking
from variegate.server.routing.fleet import Fleet
from variegate.server.routing.writing import with_verdict

_logger = logging.getLogger(__name__)

LOOK_SECONDS = 0.5
_THREADS_A_PART = 8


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
        self._pool = ThreadPoolExecutor(_THREADS_A_PART * len(fleet.parts), "variegate-append")
        self._is_down, self._closing = False, threading.Event()
        self._look()
        threading.Thread(target=self._keep_looking, name="variegate-log", daemon=True).start()

    def write(self, change: Change, info: IndexInfo, deadline: float) -> int:
        checking.check_for_log(change, info)
        shares = checking.by_part(change, info)
        bodies = {part: pack(share) for part, share in shares.items()}
        counts = self._append(Kind.WRITE, bodies, deadline)
        return sum(len(shares[part].ids) if n is None else n for part, n in counts.items())

    def compact(self, deadline: float) -> None:
        self._append(Kind.COMPACT, dict.fromkeys(range(len(self._appenders)), b""), deadline)

    def reload(self, discard_writes: bool, deadline: float) -> None:
        raise no_reload()

    def forget(self) -> None:
        for appender in self._appenders:
            appender.forget()
        self._look()

    def close(self) -> None:
        self._closing.set()
        self._connection.close()
        self._pool.shutdown(wait=False)

    def _append(
        self, kind: Kind, bodies: Mapping[int, bytes], deadline: float
    ) -> dict[int, int | None]:
        patience = Patience.until(deadline)
        try:
            for part in bodies:
                self._check_followed(part, self._appenders[part].prepare(patience))
        except VariegateError as error:
            raise with_verdict("nothing was changed", error) from None

        def append(part: int) -> int | None:
            appender = self._appenders[part]
            sequence = appender.append(kind, bodies[part], Patience.until(deadline))
            return appender.settle(sequence, Patience.until(deadline))

        tasks = {part: self._pool.submit(copy_context().run, append, part) for part in bodies}
        wait(tasks.values())
        errors = list(filter(None, (task.exception() for task in tasks.values())))
        if errors and all(isinstance(error, VariegateError) for error in errors):
            untouched = sum(not isinstance(error, InDoubtError) for error in errors)
            verdict = (
                "nothing was changed"
                if untouched == len(tasks)
                else "some parts may have the write, so repeat it"
            )
            raise with_verdict(verdict, errors[0])
        return {part: task.result() for part, task in tasks.items()}

    def _check_followed(self, part: int, stream_id: str) -> None:
        """A write is checked against the shards, so it must not go to another index's stream."""
        if stream_id not in self._fleet.histories[part]:
            self._fleet.survey()
        if stream_id not in self._fleet.histories[part]:
            raise VariegateError(
                f"no server of part {part} follows this log: give them the router's --log"
            )

    def _keep_looking(self) -> None:
        while not self._closing.wait(LOOK_SECONDS):
            with suppress(RuntimeError):  # The pool is shut down.
                self._look()

    def _look(self) -> None:
        looks = [self._pool.submit(appender.look) for appender in self._appenders]
        errors = [error for look in looks if (error := look.exception()) is not None]
        if errors and not (self._is_down or self._closing.is_set()):
            _logger.warning("the log is out of reach", extra={"cause": str(errors[0])})
        elif self._is_down and not errors:
            _logger.info("the log is back")
        self._is_down = bool(errors)
