"""Turn a stream's messages into a folder's writes, trusting none that cannot be checked."""

import io
import time
from collections.abc import Iterator
from dataclasses import replace

import xxhash

from variegate.core.items.changes import Change
from variegate.core.storage.manifest import Mark
from variegate.core.storage.records import unpack_all
from variegate.server.replication import entries
from variegate.server.replication.bucket import Bucket
from variegate.server.replication.connection import ASK_SECONDS
from variegate.server.replication.entries import Entry, Kind, LargeBatch
from variegate.server.replication.faults import DivergedError, LogFaultError
from variegate.server.replication.stream import Stream

_MOST_MESSAGES = 32
_TRUST_SECONDS = 1.0


class Reader:
    def __init__(self, stream: Stream) -> None:
        self._stream, self._bucket = stream, Bucket(stream)
        self._trusted_until = 0.0
        self._batch = 1

    def after(self, mark: Mark, last: int) -> Iterator[tuple[Kind, list[Change], Mark]]:
        """The next few messages, up to number `last`. Those before a fault are still given."""
        if mark.sequence and time.monotonic() > self._trusted_until:
            self._check_last(mark)
        sequences = range(mark.sequence + 1, min(last, mark.sequence + self._batch) + 1)
        messages = self._read(sequences) if sequences else []
        self._trusted_until = time.monotonic() + _TRUST_SECONDS
        for sequence, data in zip(sequences, messages, strict=True):
            if data is None:
                raise LogFaultError(f"there is a gap: message {sequence} is missing")
            entry = entries.opened(data, mark.log, sequence)
            reached = replace(mark, sequence=sequence, checksum=entry.checksum)
            yield entry.kind, self._changes(entry), reached
            if entry.kind is Kind.LARGE:  # One in memory is enough.
                return

    def _read(self, sequences: range) -> list[bytes | None]:
        """One timeout covers them all, so the batch grows only while the link keeps up."""
        batch, self._batch, began = self._batch, 1, time.monotonic()
        messages = self._stream.read(sequences)
        if time.monotonic() - began < ASK_SECONDS / 4:
            self._batch = min(max(batch, 2 * len(sequences)), _MOST_MESSAGES)
        else:
            self._batch = max(1, len(sequences) // 2)
        return messages

    def _check_last(self, mark: Mark) -> None:
        """Since the last read, NATS may have lost our last message and reused its number."""
        [data] = self._stream.read([mark.sequence])
        if data is not None and entries.checksum_of(data) != mark.checksum:
            raise DivergedError(f"message {mark.sequence} is not the one that this replica applied")

    def _changes(self, entry: Entry) -> list[Change]:
        if entry.kind is not Kind.LARGE:
            return unpack_all(entry.body)
        batch, file = LargeBatch.named(bytes(entry.body).decode()), io.BytesIO()
        assert batch is not None, "the checksum held"
        self._bucket.get(batch.name, file)
        if xxhash.xxh3_64_hexdigest(file.getbuffer()) != batch.checksum:
            raise LogFaultError(f"{batch.name} does not match its checksum")
        return unpack_all(file.getbuffer())
