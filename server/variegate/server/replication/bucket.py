"""One part's bucket in JetStream's object store, for snapshots and for batches of any size."""

import asyncio
import base64
import io
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any, BinaryIO, cast

from nats.js import JetStreamContext, api
from nats.js.errors import DigestMismatchError, NotFoundError

from variegate.server.replication.connection import LogDownError
from variegate.server.replication.stream import LogFaultError, Stream

CHUNK_BYTES = 512 << 10
ABANDONED_AFTER = timedelta(hours=1)
"""Far longer than any upload pauses, and than clocks disagree."""
_STALL_SECONDS = 5.0


class Bucket:
    def __init__(self, stream: Stream) -> None:
        self._connection, self._name = stream.connection, stream.name
        self._stream = f"OBJ_{self._name}"

    def names(self) -> list[str]:
        """From the subjects, since the client's own listing needs a consumer."""

        async def ask(jetstream: JetStreamContext) -> list[str]:
            subjects = await self._subjects(jetstream, "M")
            return [base64.urlsafe_b64decode(one.rpartition(".")[2]).decode() for one in subjects]

        return self._connection.ask(ask)

    def put(self, name: str, pieces: Iterable[memoryview]) -> None:
        async def upload(jetstream: JetStreamContext) -> None:
            store = await jetstream.object_store(self._name)
            meta = api.ObjectMeta(options=api.ObjectMetaOptions(max_chunk_size=CHUNK_BYTES))
            info = await store.put(name, _Joined(pieces), meta)
            chunks = await self._subjects(jetstream, "C", info.nuid)
            if sum(chunks.values()) != info.chunks:  # It was frozen until taken for abandoned.
                await self._remove(jetstream, name)
                raise LogDownError(f"a part of {name} was lost")

        self._connection.transfer(upload)

    def get(self, name: str, file: BinaryIO) -> None:
        async def download(jetstream: JetStreamContext) -> bool:
            store = await jetstream.object_store(self._name)
            task = asyncio.create_task(store.get(name, cast(io.BufferedIOBase, file)))
            try:
                # The client would wait for ever for a chunk that never comes.
                size = -1
                while not task.done() and size != (size := file.tell()):
                    await asyncio.wait([task], timeout=_STALL_SECONDS)
                return task.done() and task.result().info.size == file.tell()
            except NotFoundError:
                raise LogFaultError(f"the bucket {self._name} lacks {name}") from None
            except DigestMismatchError:
                raise LogFaultError(f"{name} in {self._name} does not match its checksum") from None
            finally:
                task.cancel()

        if not self._connection.transfer(download):
            raise LogDownError(f"the download of {name} stalled")

    def remove(self, name: str) -> None:
        self._connection.ask(lambda jetstream: self._remove(jetstream, name))

    def sweep(self, unused: Iterable[str]) -> None:
        """Remove what killed uploads left, and these objects, if they are old."""

        async def is_old(jetstream: JetStreamContext, subject: str) -> bool:
            time = (await jetstream.get_last_msg(self._stream, subject)).time
            return time is not None and datetime.now(UTC) - time > ABANDONED_AFTER

        async def ask(jetstream: JetStreamContext) -> None:
            for name in unused:
                if await is_old(jetstream, self._meta_subject(name)):
                    await self._remove(jetstream, name)
            chunks = set(await self._subjects(jetstream, "C"))
            store = await jetstream.object_store(self._name)
            for subject in await self._subjects(jetstream, "M"):
                name = base64.urlsafe_b64decode(subject.rpartition(".")[2]).decode()
                info = await store.get_info(name, show_deleted=True)
                chunks.discard(f"$O.{self._name}.C.{info.nuid}")
            for subject in chunks:
                if await is_old(jetstream, subject):
                    await jetstream.purge_stream(self._stream, subject=subject)

        self._connection.transfer(ask)

    async def _remove(self, jetstream: JetStreamContext, name: str) -> None:
        """The client's own `delete` leaves a tombstone for ever."""
        with suppress(NotFoundError):
            info = await (await jetstream.object_store(self._name)).get_info(name, True)
            for subject in (self._meta_subject(name), f"$O.{self._name}.C.{info.nuid}"):
                await jetstream.purge_stream(self._stream, subject=subject)

    async def _subjects(
        self, jetstream: JetStreamContext, kind: str, which: str | None = ">"
    ) -> dict[str, int]:
        info = await jetstream.stream_info(self._stream, f"$O.{self._name}.{kind}.{which}")
        return info.state.subjects or {}

    def _meta_subject(self, name: str) -> str:
        return f"$O.{self._name}.M.{base64.urlsafe_b64encode(name.encode()).decode()}"


class _Joined(io.BufferedIOBase):
    """Reads several buffers as one file, with no copy of the whole."""

    def __init__(self, pieces: Iterable[memoryview]) -> None:
        self._pieces = deque(pieces)

    def readinto(self, buffer: Any) -> int:
        filled = 0
        while self._pieces and filled < len(buffer):
            piece = self._pieces.popleft()
            count = min(len(piece), len(buffer) - filled)
            buffer[filled : filled + count] = piece[:count]
            filled += count
            if count < len(piece):
                self._pieces.appendleft(piece[count:])
        return filled
