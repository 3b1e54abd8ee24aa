"""One part's stream in JetStream: messages of writes, each read by its sequence number.

No consumer is used. The position belongs with the replica's data, and a consumer would be one more
thing that a lost NATS node could take with it.
"""

import asyncio
import secrets
from collections.abc import Iterable
from dataclasses import dataclass

from nats.js import JetStreamContext, api
from nats.js.errors import APIError, NotFoundError

from variegate.common.errors import VariegateError
from variegate.server.replication.connection import Connection, LogDownError

FORMAT = "1"
_COPIES = 3
_NOT_CLUSTERED, _NAME_IN_USE, _NO_MESSAGE = 10074, 10058, 10037
_WRONG_LAST_SEQUENCE = (10071, 10164)


class LogFaultError(VariegateError):
    """NATS answers, but what it holds cannot be trusted."""


class NoStreamError(LogDownError):
    pass


@dataclass(frozen=True, slots=True)
class StreamState:
    id: str
    """Random, so that a stream that is made again is not taken for the old one."""
    build: str
    """The items that it starts from."""
    part_count: int
    first: int
    last: int
    size: int


class Stream:
    def __init__(self, connection: Connection, index: str, part: int) -> None:
        self.connection = connection
        self.name = f"variegate-{index}-{part}"
        self._prefix = f"variegate.{index}.{part}"
        self.appended_subject = f"{self._prefix}.appended"
        """NATS itself tells of each new message here."""
        self.notice_subject = f"{self._prefix}.notice"

    def look(self, seconds: float | None = None) -> StreamState:
        async def ask(jetstream: JetStreamContext) -> api.StreamInfo:
            try:
                return await jetstream.stream_info(self.name)
            except NotFoundError:
                raise NoStreamError(f"NATS has no stream {self.name}") from None

        info = self.connection.ask(ask, seconds)
        notes, state = info.config.metadata or {}, info.state
        if notes.get("variegate.format") != FORMAT:
            raise LogFaultError(
                f"the stream {self.name} is another program's, or a newer release's"
            )
        return StreamState(
            notes["variegate.id"],
            notes["variegate.build"],
            int(notes["variegate.parts"]),
            max(state.first_seq, 1),
            state.last_seq,
            state.bytes,
        )

    def create(self, build: str, part_count: int) -> None:
        """With its bucket. Of several replicas that try at once, one wins."""
        stream_id = secrets.token_hex(8)
        subjects = f"{self._prefix}.{stream_id}.*"
        notes = {"format": FORMAT, "id": stream_id, "build": build, "parts": str(part_count)}

        async def make(jetstream: JetStreamContext, copies: int) -> None:
            try:
                await jetstream.object_store(self.name)
            except NotFoundError:
                await jetstream.create_object_store(self.name, replicas=copies)
            await jetstream.add_stream(
                name=self.name,
                subjects=[subjects],
                storage=api.StorageType.FILE,
                num_replicas=copies,
                discard=api.DiscardPolicy.NEW,
                republish=api.RePublish(subjects, self.appended_subject, headers_only=True),
                metadata={f"variegate.{name}": value for name, value in notes.items()},
            )

        async def ask(jetstream: JetStreamContext) -> None:
            for copies in (_COPIES, 1):
                try:
                    return await make(jetstream, copies)
                except APIError as error:
                    if error.err_code == _NAME_IN_USE:
                        return None
                    if error.err_code != _NOT_CLUSTERED:
                        raise

        self.connection.ask(ask)

    def append(self, stream_id: str, sequence: int, data: bytes, is_large: bool) -> bool:
        """Store `data` as number `sequence`, durably. False if that is not the next number."""

        async def ask(jetstream: JetStreamContext) -> bool:
            expected = {api.Header.EXPECTED_LAST_SEQUENCE.value: str(sequence - 1)}
            try:
                ack = await jetstream.publish(
                    self._subject(stream_id, is_large), data, headers=expected
                )
            except APIError as error:
                if error.err_code in _WRONG_LAST_SEQUENCE:
                    return False
                raise
            if ack.seq != sequence:
                raise LogFaultError(f"NATS stored message {sequence} as {ack.seq} in {self.name}")
            return True

        return self.connection.ask(ask)

    def read(self, sequences: Iterable[int]) -> list[bytes | None]:
        """None for a message that the stream does not have."""

        async def ask(jetstream: JetStreamContext) -> list[bytes | None]:
            found = await asyncio.gather(*(self._get(jetstream, one) for one in sequences))
            return [None if message is None else message.data or b"" for message in found]

        return self.connection.ask(ask)

    def large_messages(self, stream_id: str) -> dict[int, bytes]:
        """Those whose writes are in the bucket, by sequence."""

        async def ask(jetstream: JetStreamContext) -> dict[int, bytes]:
            found, subject, start = {}, self._subject(stream_id, True), 1
            while (message := await self._get(jetstream, start, subject)) and message.seq:
                found[message.seq], start = message.data or b"", message.seq + 1
            return found

        return self.connection.transfer(ask)

    def trim(self, through: int) -> None:
        self.connection.ask(lambda jetstream: jetstream.purge_stream(self.name, seq=through + 1))

    def _subject(self, stream_id: str, is_large: bool) -> str:
        return f"{self._prefix}.{stream_id}.{'large' if is_large else 'write'}"

    async def _get(
        self, jetstream: JetStreamContext, sequence: int, next_of: str | None = None
    ) -> api.RawStreamMsg | None:
        try:
            return await jetstream.get_msg(self.name, sequence, next_of, next=bool(next_of))
        except NotFoundError as error:
            if error.err_code != _NO_MESSAGE:
                raise
            return None
