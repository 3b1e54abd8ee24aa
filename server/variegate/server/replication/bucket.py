"""One part's bucket in JetStream's object store, for snapshots and for batches of any size."""

import base64
import hashlib
import io
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any, BinaryIO

from nats.js import JetStreamContext, api
from nats.js.errors import NotFoundError

from variegate.server.replication.faults import FullError, LogDownError, LogFaultError
from variegate.server.replication.stream import Stream, get_message, led

ABANDONED_AFTER = timedelta(hours=1)
"""Far longer than a router takes to commit a batch, and than clocks disagree."""
_STALLED_AFTER = timedelta(minutes=2)
"""An upload that is wrongly taken to have stalled only fails."""
_TRIES = 3


class Bucket:
    def __init__(self, stream: Stream) -> None:
        self._connection, self._name = stream.connection, stream.name
        self.stream_name = f"OBJ_{self._name}"

    def names(self) -> list[str]:
        """From the subjects, since the client's own listing needs a consumer."""
        return self._connection.ask(self._names)

    def size(self, name: str) -> int:
        return self._info(name).size or 0

    def put(self, name: str, pieces: Iterable[memoryview]) -> None:
        """Makes the bucket if there is none."""
        source, chunk_bytes = _Joined(pieces), self._connection.message_bytes

        async def upload(jetstream: JetStreamContext) -> None:
            try:
                store = await jetstream.object_store(self._name)
            except NotFoundError:
                copies = (await jetstream.stream_info(self._name)).config.num_replicas
                store = await jetstream.create_object_store(self._name, replicas=copies)
            meta = api.ObjectMeta(options=api.ObjectMetaOptions(max_chunk_size=chunk_bytes))
            info = await store.put(name, source, meta)
            chunks = await self._subjects(jetstream, "C", info.nuid)
            if sum(chunks.values()) != info.chunks:  # It was frozen until `sweep` came.
                await self._remove(jetstream, name)
                raise LogDownError(f"a part of {name} was lost")

        try:
            self._connection.transfer(upload)
        except FullError as error:
            error.room = source.taken
            raise

    def get(self, name: str, file: BinaryIO) -> None:
        """Chunk by chunk from the leader.

        The client's own `get` may read from a follower, and stops early if that one lags.
        """
        info, digest, sequence = self._info(name), hashlib.sha256(), 0
        while file.tell() < (info.size or 0):
            chunk = self._chunk(f"$O.{self._name}.C.{info.nuid}", sequence + 1)
            if chunk is None or not (chunk.seq and chunk.data):
                raise LogFaultError(f"{name} in {self._name} ends at {file.tell():,} bytes")
            file.write(chunk.data)
            digest.update(chunk.data)
            sequence = chunk.seq
        if info.digest != f"SHA-256={base64.urlsafe_b64encode(digest.digest()).decode()}":
            raise LogFaultError(f"{name} in {self._name} does not match its checksum")

    def remove(self, name: str) -> None:
        self._connection.ask(lambda jetstream: self._remove(jetstream, name))

    def sweep(self, unused: Iterable[str]) -> None:
        """Remove what killed uploads left, and these objects, if they are old."""

        async def is_older(jetstream: JetStreamContext, subject: str, age: timedelta) -> bool:
            with suppress(NotFoundError):
                time = (await jetstream.get_last_msg(self.stream_name, subject)).time
                return time is not None and datetime.now(UTC) - time > age
            return False

        async def ask(jetstream: JetStreamContext) -> None:
            for name in unused:
                if await is_older(jetstream, self._meta_subject(name), ABANDONED_AFTER):
                    await self._remove(jetstream, name)
            stalled = {
                subject
                for subject in await self._subjects(jetstream, "C")
                if await is_older(jetstream, subject, _STALLED_AFTER)
            }
            for name in await self._names(jetstream):
                with suppress(NotFoundError):
                    info = await (await jetstream.object_store(self._name)).get_info(name, True)
                    stalled.discard(f"$O.{self._name}.C.{info.nuid}")
            for subject in stalled:
                await jetstream.purge_stream(self.stream_name, subject=subject)

        self._connection.transfer(ask)

    def _info(self, name: str) -> api.ObjectInfo:
        async def ask(jetstream: JetStreamContext) -> api.ObjectInfo:
            try:
                return await (await jetstream.object_store(self._name)).get_info(name)
            except NotFoundError:
                raise LogFaultError(f"the bucket {self._name} lacks {name}") from None

        return self._connection.ask(ask)

    def _chunk(self, subject: str, start: int) -> api.RawStreamMsg | None:
        """Tried again here, so that one lost answer does not restart a long download."""
        request = partial(get_message, stream=self.stream_name, sequence=start, next_of=subject)
        for _ in range(_TRIES - 1):
            with suppress(LogDownError):
                return self._connection.ask(request)
        return self._connection.ask(request)

    async def _names(self, jetstream: JetStreamContext) -> list[str]:
        subjects = await self._subjects(jetstream, "M")
        return [base64.urlsafe_b64decode(one.rpartition(".")[2]).decode() for one in subjects]

    async def _remove(self, jetstream: JetStreamContext, name: str) -> None:
        """The client's own `delete` leaves a tombstone for ever, and needs room for it."""
        with suppress(NotFoundError):
            info = await (await jetstream.object_store(self._name)).get_info(name, True)
            for subject in (self._meta_subject(name), f"$O.{self._name}.C.{info.nuid}"):
                await jetstream.purge_stream(self.stream_name, subject=subject)

    async def _subjects(
        self, jetstream: JetStreamContext, kind: str, which: str | None = ">"
    ) -> dict[str, int]:
        try:
            info = await jetstream.stream_info(self.stream_name, f"$O.{self._name}.{kind}.{which}")
        except NotFoundError:
            return {}
        return led(info).state.subjects or {}

    def _meta_subject(self, name: str) -> str:
        return f"$O.{self._name}.M.{base64.urlsafe_b64encode(name.encode()).decode()}"


class _Joined(io.BufferedIOBase):
    """Reads several buffers as one file, with no copy of the whole."""

    def __init__(self, pieces: Iterable[memoryview]) -> None:
        self._pieces = deque(pieces)
        self.taken = self._given = 0
        """`taken` is without the latest read, which the reader may have failed to use."""

    def readinto(self, buffer: Any) -> int:
        filled = 0
        while self._pieces and filled < len(buffer):
            piece = self._pieces.popleft()
            count = min(len(piece), len(buffer) - filled)
            buffer[filled : filled + count] = piece[:count]
            filled += count
            if count < len(piece):
                self._pieces.appendleft(piece[count:])
        self.taken, self._given = self._given, self._given + filled
        return filled
